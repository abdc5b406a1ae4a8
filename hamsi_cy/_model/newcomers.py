"""From a model and new entries or features to a model of the new rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Observed, locate, observe
from .._data.clicks import confidences, read_clicks
from .._data.convert import refuse_nan
from .._data.features import Features, read_features, with_ids
from .._data.ids import join_ids, sorting
from .._data.matching import match_cells
from .._errors import warn
from .._runtime import ALONE, Reducer
from .folding import RowSolver, by_rows, in_known_columns, solve_clicks
from .means import RowPriors, affine, find_priors
from .rows import in_order, put_rows, take_rows

LEAST_SHARE = 0.01  # of the mean factor, for those of a rate, which must not be 0


def read_newcomers(model: Any, data: Any, axis: int, keep: bool, n_threads: int) -> Observed:
    """The entries of new rows, or of new columns if ``axis`` is 1."""
    data, objective = match_cells(data, model._target("data", axis, keep)), model._objective
    if model._cell_weights is not None:
        clicks = read_clicks(data, n_threads=n_threads)
        return replace(clicks, values=confidences(clicks.values, objective.weight_unit))
    if objective.missing == "zero":
        refuse_nan(data)
    new = observe(data, missing=objective.missing, n_threads=n_threads)
    model._loss.check(new)
    if new.weights is not None and objective.missing == "zero":
        raise ValueError('a model with missing="zero" cannot fold in weighted entries')
    if objective.limits is not None:
        low, high, _ = objective.limits
        if n_beyond := objective.limits.count_beyond(new.values):
            warn(
                f"{n_beyond:,} of the new values were cut back to between {low:.4g} and "
                f"{high:.4g}, as those of the fit were"
            )
        new = replace(new, values=objective.limits.apply(new.values))
    return new


def fold_rows(
    model: Any, new: Observed | None, given: Any, keep: bool, side: str, n_threads: int
) -> Any:
    """``given`` is the rows' features or None, and ``side`` what the user calls them."""
    features = _read_features(model, new, given, f"{side}_features")
    ids = features.ids if features else new.ids[0]  # type: ignore[union-attr]
    earlier = locate(model.row_ids, ids, name="data") if keep else np.full(len(ids), -1)
    folded, has_entries = take_rows(model, ids, earlier), np.zeros(len(ids), bool)
    if features and (own := folded._sides[0]).feature_terms is not None:
        own.feature_means[:] = feature_means(features, own.feature_terms)
    if new is not None:
        fixed = "column" if side == "row" else "row"
        rows, weights = by_rows(in_known_columns(with_ids(new, 0, ids), model.col_ids, fixed))
        has_entries = np.diff(rows.indptr) > 0
        _solve(folded, rows, weights, has_entries, n_threads)
        if (cold := folded._sides[0].cold) is not None:
            cold[has_entries] = 0
    if features:
        write_cold(folded, features, ~has_entries)
    order = None if new is None else new.order[0]
    if not keep:
        return in_order(folded, (order, None))
    taken = has_entries | (earlier < 0)
    if features:
        taken |= _lacks_entries(model)[earlier]
    ids = join_ids([model.row_ids, ids[taken]], "data")
    merged = take_rows(model, ids, locate(model.row_ids, ids, name="data"))
    put_rows(merged, locate(ids, folded.row_ids[taken], name="data"), folded, taken)
    return in_order(merged, (None if sorting(model.row_ids)[1] is None else model.row_ids, None))


def write_cold(model: Any, features: Features, cold: np.ndarray, cols: Reducer = ALONE) -> None:
    """Give some rows the lanes that their features suggest. ``cols`` shares out the columns."""
    lanes = affine(features.table[np.flatnonzero(cold)], model._sides[0].cold_terms)
    if model._objective.nonnegative:
        least = LEAST_SHARE * cols.mean(model.col_factors) if model._loss.positive else 0
        lanes[:, :-1] = np.maximum(lanes[:, :-1], least)
    _write(model, cold, lanes[:, :-1], lanes[:, -1])
    model._sides[0].cold[cold] = model._sides[0].cold_doubt


def feature_means(features: Features, terms: np.ndarray) -> np.ndarray:
    """A line of gaps gets zeros, as does an id that came without features."""
    means = affine(features.table, terms)
    means[(means == affine(features.encoder.gaps(), terms)).all(axis=1)] = 0
    return means


def row_solver(model: Any, n_threads: int, objective: Any = None) -> RowSolver:
    baseline = model.offset + model.col_bias.astype(np.float64)
    return RowSolver(
        model._loss, objective or model._objective, model.col_factors, baseline, n_threads
    )


def _read_features(model: Any, new: Observed | None, given: Any, name: str) -> Features | None:
    if given is None:
        if new is None:
            raise ValueError(f"there is nothing to fold in; pass data, {name} or both")
        return None
    if (encoder := model._sides[0].encoder) is None:
        raise ValueError(
            f"the model was fitted without {name}, so it cannot tell what they mean; "
            "leave them out, or fit it again with them"
        )
    if new is None:
        return read_features(given, None, None, name=name, encoder=encoder)
    has_entries = np.bincount(new.indices[0], minlength=new.shape[0]) > 0
    return read_features(
        given, new.ids[0], has_entries, name=name, encoder=encoder, order=new.order[0]
    )


def _lacks_entries(model: Any) -> np.ndarray:
    own = model._sides[0]
    counts = own.counts if model._cell_weights is None else model._cell_weights.counts[0]
    return (own.cold > 0) | (counts is not None and counts == 0)


def _solve(
    model: Any, rows: Any, weights: np.ndarray | None, has_entries: np.ndarray, n_threads: int
) -> None:
    """Fit the rows of what ``take_rows`` gave, in place."""
    objective, (own, other) = model._objective, model._sides
    if model._cell_weights is not None:
        model._cell_weights = model._cell_weights.with_rows(np.diff(rows.indptr).astype(float))
        penalty = model.settings["penalty"]
        factors = solve_clicks(model._cell_weights, penalty, model.col_factors, rows, n_threads)
        _write(model, slice(None), factors, np.zeros(len(factors)))
        return
    weights = None if weights is None else weights / objective.weight_unit
    if own.counts is not None:
        own.counts[:] = objective.counts(rows, weights)
    if (priors := find_priors(own, other, rows, weights)) is None:
        _write(model, slice(None), *row_solver(model, n_threads).solve(rows, weights))
        return
    # The regression on a row's cells says nothing of a row that has none. And one without features
    # is less sure of its mean than those of the fit were.
    vague = (
        np.zeros_like(has_entries) if own.feature_gains is None else ~own.feature_means.any(axis=1)
    )
    for part, gains in ((has_entries & ~vague, 1), (has_entries & vague, own.feature_gains)):
        if part.any():
            solver = row_solver(model, n_threads, replace(objective, flat=objective.flat / gains))
            chosen = None if weights is None else weights[part.repeat(np.diff(rows.indptr))]
            found = solver.solve(rows[part], chosen, RowPriors(*(each[part] for each in priors)))
            _write(model, part, *found)


def _write(model: Any, rows: Any, factors: np.ndarray, bias: np.ndarray) -> None:
    dtype = model.col_factors.dtype
    if not all(np.abs(part).max(initial=0) <= np.finfo(dtype).max for part in (factors, bias)):
        raise ValueError(
            f"the new factors overflow {dtype}; give the values and weights in the unit that the "
            "model was fitted on"
        )
    model.row_factors[rows], model.row_bias[rows] = factors, bias
