"""Features in a fit: matching them with its ids, and then the ids that have nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import Observed, Whole, locate
from .._data.features import Features, read_features
from .._data.ids import join_ids
from .._model import Model
from .._model.fold_in import feature_means, write_cold
from .._model.sides import take_rows, transposed
from .._runtime import ALONE, Reducer
from .._runtime.agreement import require_same
from .._runtime.reducer import cut
from .digests import digest_matrix
from .ridge import fit_ridge

NAMES = ("row_features", "col_features")
LEAST_DOUBT = 0.01


@dataclass(frozen=True, eq=False)
class Described:
    """One side's features, and those of the data's ids among them."""

    features: Features
    table: Any


def read_described(given: Sequence[Any], data: Observed) -> list[Described | None]:
    found: list[Described | None] = [None] * len(data.shape)
    for axis, (each, name) in enumerate(zip(given, NAMES, strict=False)):
        require_same({f"whether {name} is set": each is not None}, data.reducer)
        if each is not None:
            ids, has_entries = data.ids[axis], count_entries(data, axis) > 0
            if axis or data.reducer.alone:
                features = read_features(each, ids, has_entries, name=name, order=data.order[axis])
            else:
                features = _own_features(each, data, has_entries)
            found[axis] = Described(features, features.table[locate(features.ids, ids, name=name)])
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
    return replace(features, ids=features.ids[own], table=features.table[own])


def count_entries(data: Observed, axis: int) -> np.ndarray:
    if isinstance(data, Whole):
        counts = np.asarray((data.matrix != 0).sum(axis=1 - axis)).ravel()
    else:
        counts = np.bincount(data.indices[axis], minlength=data.shape[axis])
    return data.reducer.sum(counts) if axis else counts


def add_cold(
    model: Model, axis: int, described: Described, counts: np.ndarray, reducer: Reducer
) -> Model:
    """``counts`` has the entries of each of the model's ids on that axis."""
    if axis:
        return transposed(_add_cold_rows(transposed(model), described, counts, ALONE, reducer))
    return _add_cold_rows(model, described, counts, reducer, ALONE)


def _add_cold_rows(
    model: Model, described: Described, counts: np.ndarray, rows: Reducer, cols: Reducer
) -> Model:
    """``rows`` and ``cols`` are the processes among which each side is shared."""
    features, warm = described.features, np.flatnonzero(counts)
    terms, doubt = _learn_cold(model, described.table[warm], warm, rows, cols)
    terms = terms.astype(model.row_factors.dtype)
    positions = locate(model.row_ids, features.ids, name="features")
    model = take_rows(model, features.ids, positions)
    own = replace(model._sides[0], encoder=features.encoder, cold_terms=terms)
    own = replace(
        own, cold=np.zeros(len(positions)), cold_variance=np.array(max(doubt, LEAST_DOUBT))
    )
    if own.feature_terms is not None:
        means = feature_means(features, own.feature_terms).astype(terms.dtype)
        own = replace(own, feature_means=means)
    model._sides = own, model._sides[1]
    cold = (positions < 0) | (counts[positions] == 0)
    write_cold(model, features, cold, cols.mean(model.col_factors))
    return model


def _learn_cold(
    model: Model, table: Any, warm: np.ndarray, rows: Reducer, cols: Reducer
) -> tuple[np.ndarray, float]:
    """Regress the fitted lanes on the features, and give the share of their variance that is left.

    The prior's mean describes the average id. But the average entry is in a popular one, so here
    an id weighs by its entries.
    """
    if not rows.sum(len(warm)):
        return np.zeros((table.shape[1] + 1, model.row_factors.shape[1] + 1)), 1.0
    counts = model._sides[0].counts
    weights = np.ones(len(warm)) if counts is None else counts[warm]
    # An error in a lane matters as much as the other side's factors are large.
    sizes = np.sqrt(cols.mean_line(np.square(model.col_factors, dtype=np.float64)))
    sizes[sizes == 0] = 1
    lanes = model.row_factors[warm] * sizes, model.row_bias[warm, None].astype(np.float64)
    units = [rows.extremes(np.abs(group))[1] or 1.0 for group in lanes]
    terms, shares = fit_ridge(
        table, weights, [group / unit for group, unit in zip(lanes, units, strict=True)], rows
    )
    terms *= np.append(units[0] / sizes, units[1])
    if (own := model._sides[0]).mean_terms is not None:
        # So that features which say nothing give just what an unknown id gets.
        terms[-1] = -rows.sum((weights / rows.sum(weights.sum())) @ table) @ terms[:-1]
        terms[-1, :-1] += 0 if own.usual is None else own.usual
    variances = [
        rows.mean_line(np.square(group - rows.mean_line(group))).sum() + 1e-300 for group in lanes
    ]
    return terms, float(np.average(shares, weights=variances))
