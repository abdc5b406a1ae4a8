"""The commands that fit a model: fit and demo."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._data import Entries, locate
from .._data.ids import encode
from .._data.values import are_present
from .._evaluate import split
from .._fit import factorize, factorize_implicit, factorize_tensor
from .._fit.implicit import SOLVER as CLICKS_SOLVER
from .._fit.support import refuse_unsupported
from .._model import Model, TensorModel
from .._model.fitted import require_matplotlib
from .._readers import read_entries
from .._synthetic import make_ratings
from .arguments import FILE_OPTIONS, SOLVERS, UsageError, given
from .features import OPTIONS as FEATURES
from .features import read_for_fit
from .info import describe
from .model_file import save_with_seen
from .output import as_text, note, print_facts
from .scoring import columns_of, held_out_scores

FIT_OPTIONS = (
    *("loss", "penalty", "pattern", "bias", "nonnegative", "missing", "dtype", "validation"),
    *("missing_weight", "popularity"),
    *("max_epochs", "max_time", "tol", "n_threads", "random_state"),
)
DEMO_HOLDOUT = 0.1


def fit(options: Namespace) -> None:
    # Whatever can be refused is refused first, so that no fit is lost to it.
    solver = _choose_solver(options)
    _check_flags(options)
    inputs = options.data, *given(options, *FEATURES).values()
    _check_writable(options.output, *inputs)
    if options.plot:
        _check_writable(options.plot, *inputs, options.output)
        _check_image(options.plot)

    _progress(options, f"reading {options.data}")
    cells = _read(options)
    function, train, held = _choose_fit(cells, options), cells, None
    features = read_for_fit(cells, options)
    if options.holdout:
        train, held = _hold_out(cells, options.holdout, options.random_state)
    try:
        model = _factorize(function, train, options, solver=solver, **features)
    except KeyboardInterrupt as interrupt:
        if (best := getattr(interrupt, "model", None)) is not None:
            _save(best, cells, options.output)
            note(f"the best model so far is saved in {options.output}")
        raise
    _save(model, cells, options.output)
    if options.plot:
        _plot(model, options.plot)
    amounts = _describe_amounts(cells) if options.implicit else {}
    facts = {**amounts, **_results(model, train, held), **_describe_cold(model, train, features)}
    print_facts({**facts, "model": options.output})


def demo(options: Namespace) -> None:
    _progress(options, f"generating {options.entries:,} synthetic ratings of 1 to 5 stars")
    ratings = make_ratings(options.rows, options.cols, options.entries, seed=options.random_state)
    train, held = _hold_out(Entries(*ratings), DEMO_HOLDOUT, options.random_state)
    print_facts(_results(_factorize(factorize, train, options), train, held))


def _read(options: Namespace) -> Any:
    reading = {"pairs": None if options.implicit else False, **given(options, *FILE_OPTIONS)}
    try:
        return read_entries(options.data, **reading)
    except ValueError as error:
        raise ValueError(str(error).replace("pairs=True if", "--implicit if")) from None


def _describe_amounts(clicks: Entries) -> dict[str, object]:
    """So that it shows if a column of something else was read as amounts."""
    low, high = np.nanmin(clicks.values), np.nanmax(clicks.values)
    return {"amounts": f"all {low:g}" if low == high else f"{low:g} to {high:g}"}


def _describe_cold(model: Any, train: Any, features: dict[str, Any]) -> dict[str, object]:
    """So that it shows if a header was read as an id."""
    facts: dict[str, object] = {}
    for side in (name[:3] for name in features):
        ids = getattr(model, f"{side}_ids")
        cold = ids[locate(encode(getattr(train, f"{side}s"))[0], ids, name=side) < 0]
        example = f", such as {as_text(cold[0])!r:.60}" if len(cold) else ""
        facts[f"{side}s with only features"] = f"{len(cold)}{example}"
    return facts


def _choose_solver(options: Namespace) -> Any:
    settings = given(options, "scheme", "schedule", "n_subsets", "eta")
    if options.implicit and options.solver == "hamsi":
        return replace(CLICKS_SOLVER, **settings)
    return SOLVERS[options.solver](**settings)


def _check_flags(options: Namespace) -> None:
    flags = options.holdout and "--holdout", f"--missing {options.missing}"
    refuse_unsupported(*flags, error=UsageError)
    if not options.implicit and (lone := given(options, "missing_weight", "popularity")):
        raise UsageError(f"--{next(iter(lone)).replace('_', '-')} is for clicks; add --implicit")
    if options.pairs and not options.implicit and options.missing != "zero":
        raise UsageError(
            "with --pairs every value is 1, which leaves nothing to learn; "
            "add --implicit, or --missing zero"
        )
    fixed = given(options, "loss", "pattern", "bias", "nonnegative", "missing")
    if options.implicit and fixed:
        raise UsageError(f"--implicit has a loss of its own, so leave out --{next(iter(fixed))}")


def _choose_fit(data: Any, options: Namespace) -> Callable[..., Any]:
    if isinstance(data, Entries):
        return factorize_implicit if options.implicit else factorize
    if options.implicit:
        raise ValueError(f"--implicit needs two ids an entry, but the file has {len(data[0])}")
    refuse_unsupported("a tensor", *(f"--{name}" for name in given(options, *FIT_OPTIONS)))
    return factorize_tensor


def _hold_out(data: Any, fraction: float, seed: int) -> tuple[Any, Any]:
    count = _count(data)
    if not 0.5 <= fraction * count < count - 0.5:
        raise ValueError(
            f"--holdout {fraction} of {count:,} entries leaves none to "
            f"{'fit' if fraction * count >= 0.5 else 'test'} on; choose another fraction"
        )
    # A stream of its own, so that the split is unrelated to what the fit draws from this seed.
    return split(data, fraction, random_state=np.random.default_rng([seed, 1]))


def _count(data: Any) -> int:
    """The entries that are not missing."""
    _, values, weights = columns_of(data)
    return int(np.count_nonzero(are_present(values, weights)))


def _factorize(
    function: Callable[..., Any], train: Any, options: Namespace, **settings: Any
) -> Any:
    settings |= given(options, *FIT_OPTIONS)
    settings["progress"] = not options.quiet and sys.stderr.isatty()
    _progress(options, f"fitting rank {options.rank} to {_count(train):,} entries")
    return function(train, options.rank, **settings)


def _results(model: Model | TensorModel, train: Any, held: Any) -> dict[str, object]:
    scores = {} if held is None else held_out_scores(model, train, held)
    return {"entries": _count(train), **describe(model), **scores}


def _save(model: Model | TensorModel, data: Any, path: str) -> None:
    if isinstance(model, Model):
        save_with_seen(path, model, data)
    else:
        model.save(path)


def _progress(options: Namespace, text: str) -> None:
    if not options.quiet:
        note(text)


def _check_writable(path: str, *others: str) -> None:
    target = _resolved(path)
    if target in map(_resolved, others):
        raise UsageError(f"{path} would be overwritten; give each file its own name")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only")


def _resolved(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _check_image(path: str) -> None:
    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise UsageError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path}")


def _plot(model: Model | TensorModel, path: str) -> None:
    from matplotlib.figure import Figure  # without pyplot, no display is needed

    figure = Figure(layout="constrained")
    model.plot_history(ax=figure.subplots())
    figure.savefig(os.path.expanduser(path))
