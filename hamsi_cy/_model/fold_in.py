"""Folding in: from a model and new entries or features to a model of the new rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Observed, locate, observe
from .._data.clicks import confidences, read_clicks
from .._data.convert import refuse_nan
from .._data.features import Features, read_features, with_ids
from .._data.ids import join_ids, sorting
from .._data.matching import match_cells
from .._errors import warn
from .._objective.pattern import relative_variances
from .row_solver import RowObjective, RowPriors, RowSolver, by_rows, solve_clicks, sum_rows
from .sides import Side, in_order, put_rows, take_rows

# A Poisson rate of 0 would rule out every positive count. So the factors that features predict
# for such a model are at least this share of the other side's mean factor.
LEAST_SHARE = 0.01


def read_new_entries(model: Any, data: Any, axis: int, keep: bool, n_threads: int) -> Observed:
    """The entries of new rows, or of new columns if ``axis`` is 1, treated as in the fit."""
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
    if (limits := objective.limits) is not None:
        if n_beyond := limits.count_beyond(new.values):
            warn(
                f"{n_beyond:,} of the new values were cut back to between {limits.low:.4g} and "
                f"{limits.high:.4g}, as those of the fit were"
            )
        new = replace(new, values=limits.apply(new.values))
    return new


def fold_rows(
    model: Any, new: Observed | None, given_features: Any, keep: bool, side: str, n_threads: int
) -> Any:
    """A model of the new rows. ``side`` is "col" if the model and the entries are transposed."""
    features = _read_features(model, new, given_features, f"{side}_features")
    ids = features.ids if features else new.ids[0]  # type: ignore[union-attr]
    earlier = locate(model.row_ids, ids, name="data") if keep else np.full(len(ids), -1)
    folded, has_entries = take_rows(model, ids, earlier), np.zeros(len(ids), bool)
    own = folded._sides[0]
    if features and own.feature_terms is not None:
        own.feature_means[:] = feature_means(features, own.feature_terms)
    if new is not None:
        fixed = "column" if side == "row" else "row"
        rows, weights = by_rows(_in_known_columns(with_ids(new, 0, ids), model.col_ids, fixed))
        if model._objective.missing == "zero" and model._loss.name == "beta":
            _refuse_zeros(folded, rows, fixed)
        has_entries = np.diff(rows.indptr) > 0
        _solve(folded, rows, weights, n_threads)
        if own.cold is not None:
            own.cold[has_entries] = 0
    if features:
        write_cold(folded, features, ~has_entries, float(model.col_factors.mean()))
    if not keep:
        return in_order(folded, (None if new is None else new.order[0], None))

    # A known row is replaced only if it has new entries, or new features and never had entries.
    taken = has_entries | (earlier < 0)
    if features:
        taken |= _lacks_entries(model)[earlier]
    ids = join_ids([model.row_ids, ids[taken]], "data")
    merged = take_rows(model, ids, locate(model.row_ids, ids, name="data"))
    put_rows(merged, locate(ids, folded.row_ids[taken], name="data"), folded, taken)
    was_sorted = sorting(model.row_ids)[1] is None
    return merged if was_sorted else in_order(merged, (model.row_ids, None))


def write_cold(model: Any, features: Features, cold: np.ndarray, mean_col_factor: float) -> None:
    """Give the rows in the mask ``cold`` the factors and bias that their features predict."""
    own = model._sides[0]
    parameters = _affine(features.table[np.flatnonzero(cold)], own.cold_terms)
    factors, bias = parameters[:, :-1], parameters[:, -1]
    if model._objective.nonnegative:
        factors = np.maximum(factors, LEAST_SHARE * mean_col_factor if model._loss.positive else 0)
    _write(model, cold, factors, bias)
    own.cold[cold] = own.cold_variance


def feature_means(features: Features, terms: np.ndarray) -> np.ndarray:
    """What the features add to each id's prior mean. If all of an id's are missing, nothing."""
    means = _affine(features.table, terms)
    means[(means == _affine(features.encoder.gaps(), terms)).all(axis=1)] = 0
    return means


def row_solver(model: Any, n_threads: int, objective: RowObjective | None = None) -> RowSolver:
    """The solver for a model's rows, under its own objective unless another is given."""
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


def _in_known_columns(new: Observed, col_ids: np.ndarray, kind: str) -> Observed:
    """The entries in a model's columns, in float64 and at those columns' positions.

    ``kind`` is the user's word for the columns: "row" if the model is transposed.
    """
    cols = locate(col_ids, new.ids[1], name=f"{kind[:3]}s").astype(np.int32)[new.indices[1]]
    known, values = cols >= 0, new.values.astype(np.float64)
    shape, ids = (new.shape[0], len(col_ids)), (new.ids[0], col_ids)
    moved = Observed((new.indices[0], cols), values, new.weights, shape, ids)
    if known.all():
        return moved
    example = new.ids[1].item(new.indices[1][np.argmin(known)])
    if not known.any():
        raise ValueError(
            f"none of the new entries is in a {kind} that the model knows (one is in {example!r}); "
            f"use the {kind} ids that it was fitted on"
        )
    warn(
        f"{np.count_nonzero(~known):,} of the new entries were left out, because the model does "
        f"not know their {kind}s, such as {example!r}"
    )
    return moved.take(known)


def _refuse_zeros(model: Any, rows: Any, kind: str) -> None:
    """Under a beta of 0 or less the loss of a zero is infinite, whatever the factors."""
    if model._loss.parameter > 0:
        return
    totals = rows.copy()
    totals.sum_duplicates()
    has_zero = sum_rows(totals, totals.data > 0) < rows.shape[1]
    if has_zero.any():
        raise ValueError(
            f"the new id {model.row_ids.item(has_zero.argmax())!r:.60} has a zero, whose loss is "
            f"infinite for beta = {model._loss.parameter:g}; give it a positive value in every "
            f"{kind}, since absent cells are zeros"
        )


def _lacks_entries(model: Any) -> np.ndarray:
    cold, counts = model._sides[0].cold > 0, model._counts()[0]
    return cold if counts is None else cold | (counts == 0)


def _solve(model: Any, rows: Any, weights: np.ndarray | None, n_threads: int) -> None:
    """Fit the rows of a model that ``take_rows`` made to those of a CSR array, in place."""
    objective, (own, other), lengths = model._objective, model._sides, np.diff(rows.indptr)
    if model._cell_weights is not None:
        model._cell_weights = model._cell_weights.with_rows(lengths.astype(float))
        penalty = model.settings["penalty"]
        factors = solve_clicks(model._cell_weights, penalty, model.col_factors, rows, n_threads)
        _write(model, slice(None), factors, np.zeros(len(factors)))
        return
    weights = None if weights is None else weights / objective.weight_unit
    if own.counts is not None:
        own.counts[:] = objective.counts(rows, weights)
    if own.mean_terms is None:
        _write(model, slice(None), *row_solver(model, n_threads).solve(rows, weights))
        return

    # Rows without entries keep what take_rows gave them, since the prior mean is predicted from
    # the entries. Rows without features get a wider prior, if those of the fit had features.
    priors = _find_priors(own, other, rows, weights)
    groups = [(lengths > 0, objective)]
    if own.feature_gains is not None:
        described = own.feature_means.any(axis=1)
        wider = replace(objective, flat=objective.flat / own.feature_gains)
        groups = [((lengths > 0) & described, objective), ((lengths > 0) & ~described, wider)]
    for chosen, group_objective in groups:
        if chosen.any():
            factors, bias = row_solver(model, n_threads, group_objective).solve(
                rows[chosen],
                None if weights is None else weights[chosen.repeat(lengths)],
                RowPriors(priors.means[chosen], priors.counts[chosen]),
            )
            _write(model, chosen, factors, bias)


def _find_priors(own: Any, other: Side, rows: Any, weights: np.ndarray | None) -> RowPriors:
    """Predict each row's prior mean from the number and pattern of its entries, as the fit did."""
    weights = np.ones(rows.nnz) if weights is None else weights
    sizes = sum_rows(rows, weights)
    inputs = np.log1p(sizes)[:, None]
    sizes[sizes == 0] = 1
    if other.places is not None:
        pattern = csr_array((weights, rows.indices, rows.indptr), rows.shape)
        inputs = np.hstack([inputs, pattern @ other.places / np.sqrt(sizes[:, None])])
    inputs -= own.mean_centre
    # The regression must not extrapolate, so a row unlike those of the fit is drawn to the centre.
    inputs /= np.square(_product(inputs, own.mean_gauge)).sum(axis=1, keepdims=True).clip(1)
    means = _affine(inputs, own.mean_terms)
    if own.feature_means is not None:
        means += own.feature_means
    if other.usual_variance is None or other.counts is None:
        return RowPriors(means, own.counts)
    # The penalty per entry stands for the columns' variances, so entries in rare ones count more.
    variances = (
        sum_rows(rows, weights * relative_variances(other.counts[rows.indices]))
        / other.usual_variance
    )
    return RowPriors(means, own.counts * variances / sizes)


def _affine(table: Any, terms: np.ndarray) -> np.ndarray:
    return _product(table, terms[:-1]) + terms[-1]


def _product(table: Any, terms: np.ndarray) -> np.ndarray:
    """``table @ terms``. Unlike BLAS, it gives a row the same bits in any batch."""
    if isinstance(table, np.ndarray):
        return np.einsum("ij,jk->ik", table, terms.astype(np.float64))
    return table @ terms


def _write(model: Any, rows: Any, factors: np.ndarray, bias: np.ndarray) -> None:
    dtype = model.col_factors.dtype
    if not all(np.abs(part).max(initial=0) <= np.finfo(dtype).max for part in (factors, bias)):
        raise ValueError(
            f"the new factors overflow {dtype}; give the values and weights in the unit that the "
            "model was fitted on"
        )
    model.row_factors[rows], model.row_bias[rows] = factors, bias
