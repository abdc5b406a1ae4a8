"""The commands that fit a model: fit and demo."""

import sys
import zlib
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._checks import check_integer
from .._data import Entries, locate
from .._data.ids import join_ids
from .._data.values import are_present
from .._evaluate import evaluate_split, seen_cells, split
from .._fit import factorize, factorize_implicit, factorize_tensor
from .._fit.support import refuse_unsupported
from .._history import RANKING_CUT, best_epoch
from .._io import Contents, name_of
from .._model import Model, TensorModel
from .._model.parts import pack_stacked
from .._model.sides import sort_ids
from .._model.stacked import Stacked, write_stacked
from .._runtime import ALONE, Reducer, cpu_share, resolve_threads, together
from .._spelling import Option
from .._synthetic import make_ratings
from .arguments import FEATURES, FIT_OPTIONS, SOLVERS, UsageError, given
from .ids import as_text
from .inputs import naming_layout, read_data, read_features
from .mpi import join_job, read_share
from .output import note, print_facts
from .overwriting import check_fit_outputs, check_outside
from .plot import check_image, save_plot
from .scoring import describe_lists
from .seen import seen_path
from .show import describe

Facts = dict[str, object]


def fit(options: Namespace) -> None:
    with together(join_job() if options.mpi else None) as reducer:
        _fit(options, reducer)


def _fit(options: Namespace, reducer: Reducer) -> None:
    # Mistakes in the command line are refused before the data is read, which may take long.
    _check_flags(options)
    if options.after is not None and options.time is None:
        options.time = True  # The reader then finds the column of times.
    settings = {"solver": _choose_solver(options)}
    threads, path = (
        resolve_threads(options.n_threads, most=cpu_share(reducer)),
        options.output or "model.npz",
    )
    if reducer.index == 0:
        check_fit_outputs(path, seen_path(path), options)
        if options.mpi:
            check_outside(path, options.data)
    if options.plot:
        check_image(options.plot)

    _progress(options, f"reading {', '.join(map(name_of, options.data))}")
    contents = read_share(options, reducer) if options.mpi else read_data(options.data, options)
    data = contents.data
    with naming_layout(contents.layout):
        function = _choose_function(contents, options)
        for name, file in given(options, *FEATURES).items():
            known = _used_ids(data, FEATURES.index(name), reducer)
            settings[name] = read_features(file, known, options)
        train, held = _hold_out(data, options, reducer)
        fitted = train
        if options.time is not None and options.validation and options.missing != "zero":
            fitted, settings["validation"] = _validate_on_latest(train, options)
    with suppress(OSError):  # A closed pipe must not cost the model.
        print_facts({"layout": contents.layout})

    curve: list[float | None] = []
    if options.plot and held is not None:
        seen = train if options.implicit else None  # Only lists need the training entries.
        settings["_watch"] = lambda model: curve.append(
            _plotted(model, seen, held, options, threads)[0]
        )
    if options.mpi:
        settings["comm"] = reducer
    try:
        model = _factorize(function, fitted, options, settings, reducer)
    except KeyboardInterrupt as interrupt:
        if (best := getattr(interrupt, "model", None)) is not None:
            _save(best, data, path, threads, reducer)
            note(f"the best model so far is saved in {path}")
        raise
    _save(model, data, path, threads, reducer)
    if options.plot:
        _plot(model, train, held, curve, options, threads)

    facts = _describe_amounts(data, reducer) if options.implicit else {}
    facts |= _describe_fit(model, train, held, threads, reducer, options.repeats)
    if held is not None and options.time is not None:
        facts |= _describe_latest(train, held)
    for name in given(options, *FEATURES):
        facts |= _describe_cold(name, settings[name][0], train, reducer)
    facts["model"] = path
    if isinstance(model, Model):
        facts["seen cells"] = seen_path(path)
    print_facts(facts)


def demo(options: Namespace) -> None:
    _progress(options, f"generating {options.n_entries:,} synthetic ratings of 1 to 5 stars")
    size = given(options, "n_rows", "n_cols", "n_entries")
    ratings = make_ratings(**size, seed=options.random_state)
    train, held = split(ratings, 0.1, random_state=_split_stream(options))
    model = _factorize(factorize, train, options, {}, ALONE)
    print_facts(_describe_fit(model, train, held, resolve_threads(options.n_threads), ALONE))


def _check_flags(options: Namespace) -> None:
    check_integer("rank", options.rank, 1)
    flags = [f"--{name}" for name in given(options, "holdout", "mpi", "plot", "time")]
    if options.after is not None:
        if options.holdout:
            raise UsageError("--after and --holdout each choose the test set; give one of them")
        flags += ["--holdout", "--time"]  # It stands for both.
    if options.repeats and not (options.implicit and {"--holdout", "--time"} <= set(flags)):
        raise UsageError("--repeats is for --implicit with --after, or with --holdout and --time")
    refuse_unsupported(*flags, Option("missing", options.missing), error=UsageError)
    fixed = list(given(options, "loss", "pattern", "bias", "nonnegative", "missing"))
    if options.implicit and fixed:
        raise UsageError(f"--implicit has a loss of its own, so leave out --{fixed[0]}")
    if not options.implicit and given(options, "missing_weight", "popularity"):
        raise UsageError("--missing-weight and --popularity are for clicks; add --implicit")
    if options.pairs and not options.implicit and options.missing != "zero":
        raise UsageError(f"with --pairs every value is 1, {_advice_on_pairs(options)}")


def _advice_on_pairs(options: Namespace) -> str:
    advice = "which leaves nothing to learn; add --implicit if these are clicks"
    if options.holdout or options.after or options.validation:
        return advice  # --missing zero cannot go with those.
    return f"{advice}, or --missing zero to fit the other cells as zeros"


def _choose_solver(options: Namespace) -> Any:
    settings = given(options, "scheme", "schedule", "n_subsets", "eta")
    return SOLVERS[options.solver](**settings)


def _choose_function(contents: Contents, options: Namespace) -> Callable[..., Any]:
    """The fit for this data. A file that says what its absent cells are also sets --missing."""
    data = contents.data
    if not isinstance(data, Entries):
        if options.implicit:
            raise ValueError(f"--implicit needs two ids an entry, but the file has {len(data[0])}")
        if given(options, *FEATURES):
            raise UsageError("features are for matrices, and the file has a tensor")
        refuse_unsupported("a tensor", *(f"--{name}" for name in given(options, *FIT_OPTIONS)))
        return factorize_tensor
    if options.implicit:
        return factorize_implicit
    options.missing = options.missing or data.missing
    _check_flags(options)
    if contents.are_pairs and options.missing != "zero":
        raise ValueError(
            "the data was read as pairs, each with the value 1, "
            f"{_advice_on_pairs(options)}. If a column does hold values, choose it with --value"
        )
    return factorize


def _split_stream(options: Namespace) -> np.random.Generator:
    """Random numbers for a split, which are unrelated to those that the fit draws from the seed."""
    return np.random.default_rng([options.random_state, 1])


def _hold_out(data: Any, options: Namespace, reducer: Reducer) -> tuple[Any, Any]:
    if options.holdout is None and options.after is None:
        return data, None
    by_time, rng = options.time is not None, _split_stream(options)
    train, held = split(
        data, options.holdout, time=by_time, after=options.after, random_state=rng, comm=reducer
    )
    needs_clicks = options.implicit and not given(options, *FEATURES)
    if by_time and needs_clicks and _count_new(train, held) == len(held):
        raise ValueError(
            "every held-out click is in a row or a column that has no earlier one, so none could "
            f"be ranked; {'leave out --time' if options.holdout else 'pass a later --after'}"
        )
    return train, held


def _validate_on_latest(train: Entries, options: Namespace) -> tuple[Entries, Entries]:
    early, late = split(train, options.validation, time=True)
    # As under a random fraction, the model also gets the ids that only the late entries have.
    early.row_ids = _used_ids(train, 0) if train.row_ids is None else train.row_ids
    early.col_ids = _used_ids(train, 1) if train.col_ids is None else train.col_ids
    return early, late


def _factorize(
    function: Callable[..., Any], train: Any, options: Namespace, settings: Facts, reducer: Reducer
) -> Any:
    _progress(options, f"fitting rank {options.rank} to {_count(train, reducer):,} entries")
    settings = given(options, *FIT_OPTIONS) | settings
    progress = not options.quiet and sys.stderr.isatty()
    return function(train, options.rank, progress=progress, **settings)


def _save(model: Model | TensorModel, data: Any, path: str, threads: int, reducer: Reducer) -> None:
    """Write one whole model from the processes' parts, and beside it the cells of the data."""
    if not isinstance(model, Model):
        model.save(path)
        return
    whole, order = sort_ids(model) if model._part is None else (model, model._part.order)
    seen = seen_cells(whole, data, threads, reducer)
    # Both files have this number, so that neither is ever paired with that of another fit.
    factors = np.ascontiguousarray(whole.col_factors)
    key = {"seen_key": zlib.crc32(factors.data, reducer.sum(seen.nnz) % 2**32)}
    write_stacked(path, pack_stacked(whole, order, reducer) | key, reducer)
    # A process's first start is the last of the one before it, so it is written only once.
    starts = seen.indptr[1 if reducer.index else 0 :].astype(np.int64) + reducer.before(seen.nnz)
    cols = seen.indices.astype(np.min_scalar_type(len(whole.col_ids)))
    record = {"seen_starts": Stacked(starts), "seen_cols": Stacked(cols)}
    write_stacked(seen_path(path), key | record, reducer, private=True)


def _plotted(
    model: Any, train: Any, test: Any, options: Namespace, threads: int
) -> tuple[float, float]:
    """The score that the model's history has too, and that of the baseline."""
    key, n = ("ndcg", RANKING_CUT) if options.implicit else ("loss", None)
    scores = evaluate_split(model, train, test, n, threads, repeats=options.repeats)
    return scores[key], scores[f"baseline_{key}"]


def _plot(
    model: Any, train: Any, held: Any, curve: list[float | None], options: Namespace, threads: int
) -> None:
    baseline = None
    if held is not None:
        # A resumed fit has no scores for the epochs before its checkpoint.
        curve[:0] = [None] * (len(model.history) - len(curve))
        # What an unknown id gets is settled only when the fit ends, so that point is scored again.
        score, baseline = _plotted(model, train, held, options, threads)
        curve[best_epoch(model.history).epoch - 1] = score
    elif not options.implicit and options.missing != "zero":
        baseline = _plotted(model, None, train, options, threads)[1]
    save_plot(options.plot, model, curve, baseline)


def _describe_fit(
    model: Any, train: Any, held: Any, threads: int, reducer: Reducer, repeats: bool = False
) -> Facts:
    facts = {"entries": _count(train, reducer)} | describe(model)
    if facts.pop("part", None):
        facts["shape"] = f"{reducer.sum(len(model.row_ids))} x {len(model.col_ids)}"
    if held is None:
        return facts
    if isinstance(model, Model) and model.settings:
        scores = evaluate_split(model, train, held, RANKING_CUT, threads, reducer, repeats=repeats)
        shown = describe_lists(scores, RANKING_CUT, repeats, ("recall", "ndcg"))
    else:
        scores = evaluate_split(model, train, held, None, threads, reducer)
        keys = {"RMSE": "rmse", "RMSE of the mean": "baseline_rmse", model._loss.score_name: "loss"}
        shown = {name: scores[key] for name, key in keys.items()}
    facts["held-out entries"] = _count(held, reducer)
    return facts | {f"held-out {name}": value for name, value in shown.items()}


def _describe_amounts(clicks: Entries, reducer: Reducer) -> Facts:
    """The range shows if a column of something else was read as amounts."""
    low, high = reducer.extremes(clicks.values[~np.isnan(clicks.values)])
    return {"amounts": f"all {low:g}" if low == high else f"{low:g} to {high:g}"}


def _describe_latest(train: Entries, held: Any) -> Facts:
    """The latest entries have new ids, which explains why they score worse than random ones."""
    ends = np.array([held.times.min(), held.times.max()])
    if ends.dtype.kind == "M":
        ends = np.datetime_as_string(ends, unit="auto")
    return {
        "held-out times": f"{ends[0]} to {ends[1]}",
        "held-out entries with an unknown id": _count_new(train, held),
    }


def _describe_cold(name: str, ids: np.ndarray, train: Entries, reducer: Reducer) -> Facts:
    """The count shows if the header of a file of features was read as an id."""
    axis = FEATURES.index(name)
    cold = ids[locate(_used_ids(train, axis, reducer), ids, name=name) < 0]
    example = f", such as {as_text(cold[0])!r:.60}" if len(cold) else ""
    return {f"{'cols' if axis else 'rows'} with only features": f"{len(cold)}{example}"}


def _count(data: Any, reducer: Reducer) -> int:
    """The number of entries that are not missing."""
    values, weights = (data.values, data.weights) if isinstance(data, Entries) else (data[1], None)
    return reducer.sum(int(np.count_nonzero(are_present(values, weights))))


def _count_new(train: Entries, held: Entries) -> int:
    """The number of held-out entries whose row or column has nothing to train on."""
    rows = locate(_used_ids(train, 0), held.rows, name="rows")
    cols = locate(_used_ids(train, 1), held.cols, name="cols")
    return int(np.count_nonzero((rows < 0) | (cols < 0)))


def _used_ids(data: Entries, axis: int, reducer: Reducer = ALONE) -> np.ndarray:
    """The distinct ids on one side of the entries that are not missing, in any process."""
    ids = (data.cols if axis else data.rows)[are_present(data.values, data.weights)]
    return join_ids(reducer.each(join_ids([ids], "ids")), "ids")


def _progress(options: Namespace, text: str) -> None:
    if not options.quiet:
        note(text)
