"""Folding in: from a model and new entries or features to a model of the new rows."""

import copy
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
from .._spelling import spelt
from .row_solver import RowObjective, RowPriors, RowSolver, by_rows, solve_clicks, sum_rows
from .schema import PENALTIES
from .sides import Side, in_order, put_rows, take_rows

# A Poisson rate of 0 would rule out every positive count. So the factors that features predict
# for such a model are at least this share of the other side's mean factor.
LEAST_SHARE = 0.01
# From so many entries on, what features predict is no longer a row's prior. The second number is
# for a model that has learnt a prior mean from the pattern of the entries, which takes over sooner.
FEW, FEW_FOR_PATTERN = 100, 16
GAMMA_LEFT = 0.03  # of a gamma prior that features replace: enough to keep the rates above 0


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
    own, mean_col_factor = folded._sides[0], float(model.col_factors.mean()) if features else 0
    if new is not None:
        fixed = "column" if side == "row" else "row"
        rows, weights = by_rows(_in_known_columns(with_ids(new, 0, ids), model.col_ids, fixed))
        if model._objective.missing == "zero" and model._loss.name == "beta":
            _refuse_zeros(folded, rows, fixed)
        has_entries = np.diff(rows.indptr) > 0
        if features:
            describe(folded, features, has_entries, mean_col_factor)
        solve_rows(folded, rows, weights, n_threads)
        if own.cold is not None:
            own.cold[has_entries] = 0
    if features:
        describe(folded, features, ~has_entries, mean_col_factor, cold=True)
    if not keep:
        return in_order(folded, (None if new is None else new.order[0], None))

    # A known row is replaced only if it has new entries, or new features and never had entries.
    taken = has_entries | (earlier < 0)
    if features:
        taken |= _lacks_entries(model)[earlier]
        if not taken.any():
            warn(
                f"{spelt(side + '_features')} changes nothing: the model has fitted all its ids "
                "from their entries; to update those, pass their entries too"
            )
    ids = join_ids([model.row_ids, ids[taken]], "data")
    merged = take_rows(model, ids, locate(model.row_ids, ids, name="data"))
    put_rows(merged, locate(ids, folded.row_ids[taken], name="data"), folded, taken)
    was_sorted = sorting(model.row_ids)[1] is None
    return merged if was_sorted else in_order(merged, (model.row_ids, None))


def describe(
    model: Any,
    features: Features,
    rows: np.ndarray,
    mean_col_factor: float,
    *,
    cold: bool = False,
    shifts: Any = 0,
) -> None:
    """Keep what the features of the rows in a mask predict. ``cold`` ones get it as parameters."""
    own, features = model._sides[0], features.take(np.flatnonzero(rows))
    parameters, known = _affine(features.table, own.cold_terms) + shifts, features.known[:, None]
    if model._objective.nonnegative:
        least = LEAST_SHARE * mean_col_factor if model._loss.positive else 0
        parameters[:, :-1] = np.maximum(parameters[:, :-1], least * _live(model))
    if own.predicted is not None:
        own.predicted[rows] = np.where(known, parameters, 0)
    if own.feature_terms is not None:
        own.feature_means[rows] = np.where(known, _affine(features.table, own.feature_terms), 0)
    if cold:
        _write(model, rows, parameters[:, :-1], parameters[:, -1])
    own.cold[rows] = cold * np.where(features.known, own.cold_variance, 1)


def _live(model: Any) -> np.ndarray | bool:
    """The components that are not spare. Under a gamma prior, only they have pseudo-counts."""
    shape = model._objective.shape
    return shape[:-1] > 0 if np.any(shape) else True


def blend(model: Any, counts: np.ndarray) -> None:
    """Where absent cells are zeros: average the rows' parameters with those that were predicted.

    A penalty about the prediction would not do. The zeros of a new row are no evidence, but would
    take it to 0 all the same. So the weights follow the ``counts`` of the other cells. A row's
    direction is its taste, and its length its popularity, and each is averaged on its own.
    """
    own = model._sides[0]
    if own.worth is None:
        return
    rows = np.flatnonzero(own.predicted.any(axis=1))
    share = own.worth / (own.worth + counts[rows, None])
    fitted, length = _polar(np.c_[model.row_factors[rows], model.row_bias[rows]], own.scales)
    predicted, usual = _polar(own.predicted[rows], own.scales)
    blended = _polar(share * predicted + (1 - share) * fitted, own.scales)[0]
    # Few entries may mean only that a row is new, but many do show that it is popular.
    blended *= np.sqrt(length**2 + share * np.maximum(usual**2 - length**2, 0))
    _write(model, rows, blended[:, :-1], blended[:, -1])


def _polar(parameters: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's direction, and its length: about the root mean square of its scores."""
    lengths = np.linalg.norm(parameters * scales, axis=1, keepdims=True)
    return parameters / np.where(lengths > 0, lengths, 1), lengths


def is_guided(model: Any, lengths: np.ndarray) -> np.ndarray:
    """Where absent cells are unknown: the rows whose prior is centred on what was predicted."""
    own = model._sides[0]
    if own.predicted is None:
        return np.zeros(len(lengths), bool)
    few = FEW if own.mean_terms is None else FEW_FOR_PATTERN
    return (lengths > 0) & (lengths < few) & own.predicted.any(axis=1)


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
    has_zero = _count_nonzero(rows) < rows.shape[1]
    if has_zero.any():
        raise ValueError(
            f"the new id {model.row_ids.item(has_zero.argmax())!r:.60} has a zero, whose loss is "
            f"infinite for beta = {model._loss.parameter:g}; give it a positive value in every "
            f"{kind}, since absent cells are zeros"
        )


def _count_nonzero(rows: Any) -> np.ndarray:
    totals = rows.copy()
    totals.sum_duplicates()
    return sum_rows(totals, totals.data != 0)


def _lacks_entries(model: Any) -> np.ndarray:
    cold, counts = model._sides[0].cold > 0, model._counts()[0]
    return cold if counts is None else cold | (counts == 0)


def solve_rows(model: Any, rows: Any, weights: np.ndarray | None, n_threads: int) -> None:
    """Fit the rows of a model that ``take_rows`` made to those of a CSR array, in place."""
    objective, (own, other), lengths = model._objective, model._sides, np.diff(rows.indptr)
    if model._cell_weights is not None:
        model._cell_weights = model._cell_weights.with_rows(lengths.astype(float))
        penalty = model.settings["penalty"]
        factors = solve_clicks(model._cell_weights, penalty, model.col_factors, rows, n_threads)
        _write(model, slice(None), factors, np.zeros(len(factors)))
        blend(model, lengths)
        return
    given = weights = None if weights is None else weights / objective.weight_unit
    if other.precisions is not None:
        weights = own.precisions.repeat(lengths) * other.precisions[rows.indices]
        weights *= 1 if given is None else given
    if own.counts is not None:
        own.counts[:] = objective.counts(rows, given)
    if own.mean_terms is None and own.feature_flat is None:
        _write(model, slice(None), *row_solver(model, n_threads).solve(rows, weights))
        if own.worth is not None:
            blend(model, _count_nonzero(rows))
        return

    def solve(chosen: np.ndarray, objective: RowObjective, priors: RowPriors | None) -> None:
        if chosen.any():
            own_weights = None if weights is None else weights[chosen.repeat(lengths)]
            priors = priors and RowPriors(*(part[chosen] for part in priors))
            found = _solve_live(model, objective, rows[chosen], own_weights, priors, n_threads)
            _write(model, chosen, *found)

    guided = is_guided(model, lengths)
    if own.mean_terms is None:
        centred = replace(objective, flat=np.maximum(objective.flat, own.feature_flat))
        if np.any(objective.shape):
            centred = replace(centred, l1=0.0, shape=GAMMA_LEFT * objective.shape)
        # The solver centres only the flat term. A mean that is further out centres both.
        means = own.predicted * (1 + np.outer(own.counts, objective.per_entry / centred.flat))
        solve(guided, centred, RowPriors(means, own.counts))
        solve(~guided, objective, None)
        return

    # Rows without entries keep what take_rows gave them, since the prior mean is predicted from
    # the entries. Rows without features get a wider prior, if those of the fit had features.
    priors = _find_priors(own, other, rows, given)
    if weights is not given:
        ratios = objective.counts(rows, weights) / np.where(lengths > 0, own.counts, 1)
        priors = priors._replace(counts=priors.counts * ratios)
    if guided.any():
        # An id with an entry or two looks like a rare one, but may be only new.
        shares = np.square(1 - lengths[guided, None] / FEW_FOR_PATTERN)
        priors.means[guided] += shares * (own.predicted[guided] - priors.means[guided])
    plain = lengths > 0
    if own.feature_gains is not None:
        wider = plain & ~own.feature_means.any(axis=1)
        solve(wider, replace(objective, flat=objective.flat / own.feature_gains), priors)
        plain &= ~wider
    solve(plain, objective, priors)


def _solve_live(
    model: Any, objective: RowObjective, rows: Any, weights: Any, priors: Any, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The time grows as the cube of the rank, so spare components at the end are left at 0."""
    rank = np.flatnonzero(model.col_factors.any(axis=0)).max(initial=0) + 1
    live, size = np.append(np.arange(rank), -1), len(objective.flat)
    costs = {name: np.resize(getattr(objective, name), size)[live] for name in PENALTIES}
    narrow = copy.copy(model)
    narrow.col_factors = model.col_factors[:, :rank]
    factors, bias = row_solver(narrow, n_threads, replace(objective, **costs)).solve(
        rows, weights, priors and priors._replace(means=priors.means.take(live, axis=1))
    )
    return np.pad(factors, [(0, 0), (0, size - 1 - rank)]), bias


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
