"""The commands that fit a model: fit and demo."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data import Entries, locate
from .._data.convert import refuse_nan
from .._fit import factorize, factorize_implicit, factorize_tensor
from .._fit.clicks import SOLVER as CLICKS_SOLVER
from .._fit.clicks import check_wishes
from .._fit.dealing import deal
from .._fit.intake import declared_missing
from .._fit.options import check_form
from .._fit.support import IMPLICIT, refuse_unsupported
from .._io import name_of
from .._model import Model, TensorModel
from .._runtime import Reducer, cpu_share, resolve_threads, together
from .._spelling import Option
from .._synthetic import make_ratings
from .arguments import FIT_OPTIONS, SOLVERS, UsageError, given
from .features import OPTIONS as FEATURES
from .features import read_for_fit
from .holdout import (
    count,
    count_unknown,
    hold_out,
    reducer_of,
    used_ids,
    validate_on_latest,
    without_unused,
)
from .info import describe
from .inputs import naming_layout, read_data
from .model_file import save_with_seen, seen_path
from .mpi import read_share
from .output import as_text, note, print_facts
from .plot import Plot, check_image
from .scoring import held_out_scores
from .targets import check_output, check_outside, check_writable, has_array, inputs_of, is_signed

DEMO_HOLDOUT = 0.1


def fit(options: Namespace) -> None:
    with together(options.comm) as reducer:
        _fit(options, reducer)


def _fit(options: Namespace, reducer: Reducer) -> None:
    # Whatever can be refused is refused first, so that no fit is lost to it.
    solver = _choose_solver(options)
    _check_flags(options)
    _check_settings(options, solver)
    is_named, options.output = options.output is not None, options.output or "model.npz"
    if not reducer.index:
        _check_outputs(options, is_named)
    n_threads = resolve_threads(options.n_threads, most=cpu_share(reducer))

    _progress(options, f"reading {', '.join(map(name_of, options.data))}")
    cells: Any
    cells, layout, are_pairs, *_ = (
        read_share(options, reducer) if options.mpi else read_data(options.data, options)
    )
    with naming_layout(layout):
        if options.missing is None and not options.implicit:
            options.missing = declared_missing(cells, reducer)
            _check_flags(options)
        function = _choose_fit(cells, are_pairs, options)
        are_declared = reducer.any(getattr(cells, "row_ids", None) is not None)
        if not reducer.alone:
            if options.missing == "zero":
                refuse_nan(cells)
            missing = "zero" if options.implicit else options.missing or "ignore"
            cells = deal(cells, missing, reducer, n_threads)
        features, (train, held) = read_for_fit(cells, options), _split(cells, options)
        if not reducer.alone and held is not None and not are_declared:
            train = without_unused(train)
        fitted, settings = _validation(train, options)
    settings |= {} if reducer.alone else {"comm": reducer}
    with suppress(OSError):  # a closed pipe must not cost the model
        print_facts({"layout": layout})
        sys.stdout.flush()

    plot = Plot(train, held, n_threads)
    if options.plot and held is not None:
        settings["callback"] = plot.spectator()
    try:
        model = _factorize(function, fitted, options, solver=solver, **features, **settings)
    except KeyboardInterrupt as interrupt:
        if (best := getattr(interrupt, "model", None)) is not None:
            _save(best, cells, options.output)
            note(f"the best model so far is saved in {options.output}")
        raise
    _save(model, cells, options.output)
    if options.plot:
        plot.save(model, options.plot)
    facts = _describe_amounts(cells) if options.implicit else {}
    facts |= _results(model, train, held, n_threads)
    if held is not None and options.time is not None:
        facts |= _describe_latest(train, held)
    facts |= _describe_cold(model, train, features) | {"model": options.output}
    print_facts(
        facts | ({"seen cells": seen_path(options.output)} if isinstance(model, Model) else {})
    )


def demo(options: Namespace) -> None:
    _progress(options, f"generating {options.entries:,} synthetic ratings of 1 to 5 stars")
    ratings = make_ratings(options.rows, options.cols, options.entries, seed=options.random_state)
    train, held = hold_out(Entries(*ratings), DEMO_HOLDOUT, options.random_state)
    model = _factorize(factorize, train, options)
    print_facts(_results(model, train, held, resolve_threads(options.n_threads)))


def _split(cells: Any, options: Namespace) -> tuple[Any, Any]:
    if not options.holdout:
        return cells, None
    by_time = options.time is not None
    train, held = hold_out(cells, options.holdout, options.random_state, by_time=by_time)
    ranks_by_clicks = options.implicit and not given(options, *FEATURES)
    if ranks_by_clicks and count_unknown(train, held) == count(held):
        raise ValueError(
            "every held-out click is in a row or a column that has no other, so none could be "
            f"ranked; {'leave out --time' if by_time else 'choose another --holdout'}"
        )
    return train, held


def _validation(train: Any, options: Namespace) -> tuple[Any, dict[str, Any]]:
    """The entries to fit, and any to validate on in place of a random share."""
    if options.time is None or not options.validation or options.missing == "zero":
        return train, {}
    early, late = validate_on_latest(train, options)
    return early, {"validation": late}


def _describe_latest(train: Entries, held: Any) -> dict[str, object]:
    """The future has new ids, which explains why its scores are worse than a random share's."""
    ends = np.array([held.times.min(), held.times.max()])
    if ends.dtype.kind == "M":
        ends = np.datetime_as_string(ends, unit="auto")
    return {
        "held-out times": f"{ends[0]} to {ends[1]}",
        "held-out entries with an unknown id": count_unknown(train, held),
    }


def _describe_amounts(clicks: Any) -> dict[str, object]:
    """So that it shows if a column of something else was read as amounts."""
    low, high = reducer_of(clicks).extremes(
        np.array([np.nanmin(clicks.values), np.nanmax(clicks.values)])
    )
    return {"amounts": f"all {low:g}" if low == high else f"{low:g} to {high:g}"}


def _describe_cold(model: Any, train: Any, features: dict[str, Any]) -> dict[str, object]:
    """So that it shows if a header was read as an id."""
    facts: dict[str, object] = {}
    for side in (name[:3] for name in features):
        ids, reducer = getattr(model, f"{side}_ids"), reducer_of(train if side == "row" else None)
        cold = ids[locate(used_ids(train, side == "col"), ids, name=side) < 0]
        firsts = [first for own in reducer.each(cold[:1]) for first in own]
        example = f", such as {as_text(firsts[0])!r:.60}" if firsts else ""
        facts[f"{side}s with only features"] = f"{reducer.sum(len(cold))}{example}"
    return facts


def _choose_solver(options: Namespace) -> Any:
    settings = given(options, "scheme", "schedule", "n_subsets", "eta")
    if options.implicit and options.solver == "hamsi":
        return replace(CLICKS_SOLVER, **settings)
    return SOLVERS[options.solver](**settings)


def _check_flags(options: Namespace) -> None:
    flags = options.holdout and "--holdout", Option("missing", options.missing)
    shared = (
        options.mpi and "--mpi",
        options.plot and "--plot",
        options.time is not None and "--time",
    )
    refuse_unsupported(*flags, *shared, error=UsageError)
    if not options.implicit and (lone := given(options, "missing_weight", "popularity")):
        raise UsageError(f"--{next(iter(lone)).replace('_', '-')} is for clicks; add --implicit")
    if options.pairs and not options.implicit and options.missing != "zero":
        raise UsageError(f"with --pairs every value is 1, {_advice_on_pairs(options)}")
    fixed = given(options, "loss", "pattern", "bias", "nonnegative", "missing")
    if options.implicit and fixed:
        raise UsageError(f"--implicit has a loss of its own, so leave out --{next(iter(fixed))}")


def _advice_on_pairs(options: Namespace) -> str:
    advice = "which leaves nothing to learn; add --implicit if these are clicks"
    if options.holdout or options.validation:  # which --missing zero would refuse
        return advice
    return f"{advice}, or --missing zero to fit the other cells as zeros"


def _check_settings(options: Namespace, solver: Any) -> None:
    """The fit would refuse these too, but only after a long read."""
    check_form(options.rank, False, False, "float32")
    if options.implicit:
        refuse_unsupported(IMPLICIT, type(solver).__name__)
        wishes = dict.fromkeys(("missing_weight", "penalty", "popularity"), "auto")
        check_wishes(**wishes | given(options, *wishes))


def _check_outputs(options: Namespace, is_named: bool) -> None:
    outputs = [options.output, seen_path(options.output)]
    if options.checkpoint is not None:
        others = *inputs_of(options), *outputs, *filter(None, [options.plot])
        check_writable(options.checkpoint, *others)
    for path, mark in zip(outputs, ("hamsi_format", "seen_key"), strict=True):
        check_output(path, options, partial(has_array, mark), named=is_named)
    if options.plot:
        check_writable(options.plot, *outputs)
        check_output(options.plot, options, is_signed, named=True)
        check_image(options.plot)
    for path in filter(None, [options.mpi and options.output, options.checkpoint]):
        for folder in options.data:
            check_outside(path, folder)


def _choose_fit(data: Any, are_pairs: bool, options: Namespace) -> Callable[..., Any]:
    if are_pairs and not options.implicit and options.missing != "zero":
        raise ValueError(
            "the data was read as pairs, each with the value 1, "
            f"{_advice_on_pairs(options)}. If a column does hold values, choose it with --value"
        )
    if isinstance(data, Entries):
        return factorize_implicit if options.implicit else factorize
    if options.implicit:
        raise ValueError(f"--implicit needs two ids an entry, but the file has {len(data[0])}")
    refuse_unsupported("a tensor", *(f"--{name}" for name in given(options, *FIT_OPTIONS)))
    return factorize_tensor


def _factorize(
    function: Callable[..., Any], train: Any, options: Namespace, **settings: Any
) -> Any:
    settings = given(options, *FIT_OPTIONS) | settings
    settings["progress"] = not options.quiet and sys.stderr.isatty()
    _progress(options, f"fitting rank {options.rank} to {count(train):,} entries")
    return function(train, options.rank, **settings)


def _results(
    model: Model | TensorModel, train: Any, held: Any, n_threads: int
) -> dict[str, object]:
    scores = {} if held is None else held_out_scores(model, train, held, n_threads)
    facts = describe(model)
    if isinstance(model, Model) and facts.pop("part", None):
        facts["shape"] = f"{reducer_of(train).sum(len(model.row_ids))} x {len(model.col_ids)}"
    return {"entries": count(train), **facts, **scores}


def _save(model: Model | TensorModel, data: Any, path: str) -> None:
    if isinstance(model, Model):
        save_with_seen(path, model, data)
    else:
        model.save(path)


def _progress(options: Namespace, text: str) -> None:
    if not options.quiet:
        note(text)
