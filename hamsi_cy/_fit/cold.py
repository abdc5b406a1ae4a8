"""Features in a fit: matching them with its ids, and learning what they say of each.

Once the fit has ended, a regression predicts each id's parameters from its features. An id without
entries (a cold one) gets that prediction. For the others it is a prior, which fades as they get
more entries. ``_model/fold_in.py`` applies it, to the fit's ids as to later ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Observed, locate
from .._data.features import Features, read_features
from .._data.ids import join_ids
from .._errors import warn
from .._model import Model
from .._model.fold_in import blend, describe, is_guided, solve_rows
from .._model.sides import take_rows, transposed
from .._runtime import ALONE, Reducer
from .._runtime.reducer import cut
from .._runtime.together import require_same
from .._spelling import spelt
from .digests import digest_matrix
from .ridge import Regressed, fit_ridge

NAMES = ("row_features", "col_features")
MIN_UNEXPLAINED = 0.01  # A cold id keeps some variance, however well the features predict.
LEAST_VARIANCE = 1e-9  # of a parameter's prior or of the noise, as a share of the scores' variance
# Scales the number of clicks that features count for. With half of it, the first clicks of an id
# with good features can lower its NDCG. With more, weak features hold on for too long.
WORTH = 20.0
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class SideFeatures:
    """One side's features. ``own`` has only those of the data's ids."""

    features: Features
    own: Features

    def at_full_width(self) -> Any:
        """The table of ``own`` with its columns in their given places, for a checksum."""
        encoder, table = self.own.encoder, self.own.table
        if encoder.columns is None or encoder.full_width is None:
            return table
        places = np.append(encoder.columns, np.arange(encoder.width) + encoder.full_width)
        cells = table.data, places[table.indices], table.indptr
        return csr_array(cells, (table.shape[0], places[-1] + 1))


def read_side_features(given: Sequence[Any], data: Observed) -> list[SideFeatures | None]:
    found: list[SideFeatures | None] = [None] * len(data.shape)
    for axis, (each, name) in enumerate(zip(given, NAMES, strict=False)):
        require_same({f"whether {name} is set": each is not None}, data.reducer)
        if each is not None:
            ids, has_entries = data.ids[axis], data.counts_by_id(axis) > 0
            if axis or data.reducer.alone:
                features = read_features(each, ids, has_entries, name=name, order=data.order[axis])
            else:
                features = _own_features(each, data, has_entries)
            found[axis] = SideFeatures(
                features, features.take(locate(features.ids, ids, name=name))
            )
    return found


def _own_features(given: Any, data: Observed, has_entries: np.ndarray) -> Features:
    """Each process is given those of all the rows, and keeps those up to the next one's first."""
    ids, reducer = data.ids[0], data.reducer
    name, every = NAMES[0], join_ids(reducer.each(ids), "rows")
    features = read_features(
        given, every, reducer.join(has_entries), name=name, order=data.order[0]
    )
    require_same({name: f"the checksum {digest_matrix(features.table)}"}, reducer)
    inner = locate(features.ids, every[reducer.edges(len(ids))[1:-1]], name=name)
    own = cut(np.arange(len(features.ids)), [0, *inner, len(features.ids)])[reducer.index]
    return features.take(own)


def add_features(
    model: Model, sides: Sequence[SideFeatures | None], entries: Observed, n_threads: int
) -> Model:
    """The model with all the ids that have features, and with those as a prior for each."""
    given = [(axis, side) for axis, side in enumerate(sides) if side is not None]
    counts = {axis: entries.counts_by_id(axis) for axis, _ in given}
    for axis, side in given:
        view = _facing(model, axis)
        _learn(view, side, counts[axis], entries, axis)
        if view._sides[0].predicted is not None:
            _revise(view, counts[axis], entries, axis, n_threads)
        model = _facing(view, axis)
    for axis, side in given:  # Only now, since the entries' positions do not hold after this.
        others = entries.reducer if axis else ALONE
        model = _facing(_add_cold(_facing(model, axis), side.features, counts[axis], others), axis)
    return model


def _facing(model: Model, axis: int) -> Model:
    """The model with that axis as its rows, or back."""
    return transposed(model) if axis else model


def _learn(model: Model, side: SideFeatures, counts: Any, entries: Observed, axis: int) -> None:
    """Regress the rows' parameters on their features, and give the model's side the results.

    This is the attribute-to-feature mapping of Gantner and others (2010).
    """
    rows, cols = (ALONE, entries.reducer) if axis else (entries.reducer, ALONE)
    (own, other), features, dtype = model._sides, side.own, model.row_factors.dtype
    parameters = np.column_stack([model.row_factors, model.row_bias]).astype(np.float64)
    is_observed, has_mean = model._objective.missing == "ignore", own.mean_terms is not None
    sizes = own.counts if is_observed and own.counts is not None else counts
    # An error in a factor matters as much as the other side's are large.
    scales = np.append(np.sqrt(cols.mean_line(np.square(model.col_factors, dtype=np.float64))), 1)
    scales[scales == 0] = 1
    warm = np.flatnonzero(is_warm := (counts > 0) & features.known)
    table = features.table[warm]
    (terms, shares, shifts), variances = _regress(
        table, parameters[warm] * scales, sizes[warm], rows
    )
    terms /= scales
    misses = parameters - features.table @ terms[:-1] - terms[-1]
    unexplained = max(float(np.average(shares, weights=variances + TINY)), MIN_UNEXPLAINED)

    fields: dict[str, Any] = {"cold": np.zeros(len(counts)), "cold_variance": np.array(unexplained)}
    if own.feature_terms is not None:
        fields["feature_means"] = np.zeros(parameters.shape, dtype)
    if not (is_useful := shares.min() < 1):
        adds_ids = rows.any(np.count_nonzero(counts) < len(side.features.ids))
        _warn_if_unused(table, has_mean or adds_ids, NAMES[axis], rows)
    elif model.history:
        fields["predicted"] = np.zeros(parameters.shape, dtype)
        if not is_observed:
            density = rows.mean(counts[warm]) / cols.sum(len(model.col_ids))
            worth = _worth(model, unexplained, variances.sum(), density)
            fields |= {"worth": worth, "scales": scales}
        elif not has_mean:
            left = (
                variances
                * shares
                * _overlap(model, misses[warm] * sizes[warm, None] ** 0.5, rows, cols)
            )
            fields["feature_flat"] = _flat(model, left) * scales**2

    if has_mean and not is_useful:  # Then a cold id gets just what an unknown one does.
        terms[-1] = 0 if own.usual is None else np.append(own.usual, 0)
    elif is_observed:
        terms[-1] += _level(model, misses, sizes, entries, axis)
    own = replace(own, encoder=features.encoder, cold_terms=terms.astype(dtype), **fields)
    model._sides = own, other
    # The shifts keep an id's own entries out of its prior. Wide features would let them in.
    describe(model, features, is_warm, cols.mean(model.col_factors), shifts=shifts / scales)


def _warn_if_unused(table: Any, has_other_use: bool, name: str, rows: Reducer) -> None:
    """``table`` has the lines of the ids with entries, and predicts no better than chance."""
    n_lines, powers = rows.sum(table.shape[0]), (table != 0, table, table * table)
    nonzeros, sums, squares = (rows.sum(np.asarray(each.sum(axis=0)).ravel()) for each in powers)
    if not ((nonzeros > 1) & (sums**2 < (1 - LEAST_VARIANCE) * n_lines * squares)).any():
        reason = "among the ids with entries, each feature is missing, constant or of one id only"
    elif not has_other_use:
        reason = "they predict the fitted factors no better than chance"
    else:
        return
    warn(f"nothing was learnt from {spelt(name)}: {reason}; check them, or leave them out")


def _regress(
    table: Any, targets: np.ndarray, counts: np.ndarray, rows: Reducer
) -> tuple[Regressed, np.ndarray]:
    """Also gives each target's variance. The factors share a penalty, and the bias has its own."""
    width = targets.shape[1]
    if not rows.sum(len(counts)):
        nothing = Regressed(np.zeros((table.shape[1] + 1, width)), np.ones(width), targets)
        return nothing, np.zeros(width)
    # The parameters of an id with few entries are mostly noise and prior. But with weights in
    # proportion to the entries, a few popular ids would decide everything.
    weights = np.sqrt(counts)
    groups = np.hsplit(targets, [width - 1])
    units = [rows.extremes(np.abs(group))[1] or 1.0 for group in groups]
    groups = [group / unit for group, unit in zip(groups, units, strict=True)]
    terms, shares, shifts = fit_ridge(table, weights, groups, rows)
    weights, each = weights / rows.sum(weights.sum()), np.repeat(units, [width - 1, 1])
    variances = rows.sum(weights @ np.square(targets - rows.sum(weights @ targets)))
    return Regressed(terms * each, shares, shifts * each), variances


def _level(model: Model, misses: np.ndarray, sizes: Any, entries: Observed, axis: int) -> Any:
    """What to add to the predicted parameters, so that they are right for the average entry.

    That entry is in a popular id, which is not the average one. And people rate what they like, so
    what the features miss of the factors adds more to the entries than to other cells.
    """
    rows = ALONE if axis else entries.reducer
    level = rows.sum(sizes @ misses) / (rows.sum(sizes.sum()) or 1)
    if model._objective.bias:
        factors = (misses - level)[:, :-1], model.col_factors
        cells, weights = [entries.indices[axis], entries.indices[1 - axis]], entries.weights
        if weights is None:
            weights = np.ones(len(entries.values), np.float32)
        else:  # those of a repeated cell are added up
            *cells, weights = _sorted([*cells, weights])
        matrix = csr_array((weights, tuple(cells)), tuple(map(len, factors)))
        gained = np.vdot(factors[0], matrix @ factors[1])
        level[-1] += entries.total(gained) / entries.total(weights.sum(dtype=np.float64))
    return level


def _overlap(model: Model, misses: np.ndarray, rows: Reducer, cols: Reducer) -> float:
    """What the rows' misses add to the scores' variance, over what they would if independent.

    Non-negative components make up for each other, so a prior for each alone would be too wide.
    """
    design = np.c_[model.col_factors, np.ones(len(model.col_ids))]
    products = rows.sum(misses.T @ misses) * cols.sum(design.T @ design)
    return min(products.sum() / (products.trace() + TINY), 1)


def _flat(model: Model, variances: np.ndarray) -> np.ndarray:
    """The penalty that stands for a prior: the noise over the prior's variance."""
    least = LEAST_VARIANCE * variances.sum() + TINY
    if model._loss.name == "beta":  # It has no estimate of the noise but its mean deviance.
        noise = max(model.history[-1].train_score or 0, LEAST_VARIANCE)
    else:
        noise = max(float(model._sides[0].noise or 0), least)
    return noise / (variances + least)


def _worth(model: Model, unexplained: float, variance: float, density: float) -> float:
    """How many entries the features count for, where absent cells are zeros.

    It is like the credibility constant of Bühlmann (1967): the noise over the variance that the
    features leave. Clicks are nearly all noise. In a matrix without zeros, no id is unseen.
    """
    error = model.history[-1].train_rmse
    noise = 1.0 if error is None else min(2 * error**2 / variance, 1) * (1 - density)
    return WORTH * noise * (1 - unexplained) ** 0.5 / max(unexplained, MIN_UNEXPLAINED) + TINY


def _revise(model: Model, counts: Any, entries: Observed, axis: int, n_threads: int) -> None:
    """Give the rows with entries what ``fold_in`` would, now that their features are a prior."""
    if model._objective.missing == "zero":
        blend(model, counts)
        return
    reducer = entries.reducer if axis else ALONE
    chosen = np.flatnonzero(is_guided(model, counts)[entries.indices[axis]])
    own, other = (entries.indices[at][chosen] for at in (axis, 1 - axis))
    values = entries.values[chosen].astype(np.float64)
    if (limits := model._objective.limits) is not None:
        values = limits.apply(values)
    parts = [own, other + reducer.before(len(model.col_ids)), values]
    parts += [] if entries.weights is None else [entries.weights[chosen]]
    # A column's entries may be in every process. One of them collects those, and solves for it.
    dealt = [[part[own % reducer.size == at] for part in parts] for at in range(reducer.size)]
    received = zip(*reducer.trade(dealt), strict=True)
    own, other, values, *weights = _sorted([np.concatenate(part) for part in received])
    places, starts = np.unique(own, return_index=True)
    few = _with_all_columns(take_rows(model, model.row_ids[places], places), reducer)
    shape = len(places), len(few.col_factors)
    cells = csr_array((values, other, np.append(starts, len(values))), shape)
    if len(places):
        solve_rows(few, cells, weights[0] if weights else None, n_threads)
    places = reducer.join(places)
    model.row_factors[places] = reducer.join(few.row_factors)
    model.row_bias[places] = reducer.join(few.row_bias)


def _sorted(keys: list[np.ndarray]) -> list[np.ndarray]:
    """By the first, then the second and so on, so that the order of the entries changes no bit."""
    order = np.lexsort(keys[::-1])
    return [key[order] for key in keys]


def _with_all_columns(model: Model, reducer: Reducer) -> Model:
    """Give a transposed part, in place, the columns that the other processes have."""
    model.col_factors, model.col_bias = map(reducer.join, (model.col_factors, model.col_bias))
    own, other = model._sides
    arrays = {name: reducer.join(array) for name, array in other.per_id().items()}
    model._sides = own, replace(other, **arrays)
    return model


def _add_cold(model: Model, features: Features, counts: np.ndarray, cols: Reducer) -> Model:
    positions = locate(model.row_ids, features.ids, name="features")
    model = take_rows(model, features.ids, positions)
    cold = (positions < 0) | (counts[positions] == 0)
    describe(model, features, cold, cols.mean(model.col_factors), cold=True)
    return model
