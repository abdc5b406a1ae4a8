"""Features in a fit: matching them with its ids, and predicting the ids without entries (cold)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Observed, locate
from .._data.features import Features, read_features
from .._data.ids import join_ids
from .._model import Model
from .._model.fold_in import feature_means, write_cold
from .._model.sides import take_rows, transposed
from .._runtime import ALONE, Reducer
from .._runtime.reducer import cut
from .._runtime.together import require_same
from .digests import digest_matrix
from .ridge import fit_ridge

NAMES = ("row_features", "col_features")
MIN_UNEXPLAINED = 0.01  # A cold id keeps some variance, however well the features predict.


@dataclass(frozen=True, eq=False)
class SideFeatures:
    """One side's features. ``table`` has their lines for the data's ids, in the data's order."""

    features: Features
    table: Any
    reducer: Reducer  # of the processes that share the fit

    def at_full_width(self) -> Any:
        """``table`` with its columns where they were given, as a checkpoint's checksum has it."""
        encoder, table = self.features.encoder, self.table
        if encoder.columns is None:
            return table
        places = np.append(encoder.columns, encoder.full_width + np.arange(encoder.width))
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
            table = features.table[locate(features.ids, ids, name=name)]
            found[axis] = SideFeatures(features, table, data.reducer)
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


def add_cold(model: Model, axis: int, side: SideFeatures, counts: np.ndarray) -> Model:
    """The model with all the ids that have features, and with predicted factors for the cold ones.

    ``counts`` has the number of entries of each of the model's ids on that axis.
    """
    reducer = side.reducer
    if axis:
        return transposed(_add_cold_rows(transposed(model), side, counts, ALONE, reducer))
    return _add_cold_rows(model, side, counts, reducer, ALONE)


def _add_cold_rows(
    model: Model, side: SideFeatures, counts: np.ndarray, rows: Reducer, cols: Reducer
) -> Model:
    """``rows`` and ``cols`` are the processes among which each side is shared."""
    features, warm = side.features, np.flatnonzero(counts)
    terms, unexplained = _learn_cold(model, side.table[warm], warm, rows, cols)
    terms = terms.astype(model.row_factors.dtype)
    positions = locate(model.row_ids, features.ids, name="features")
    model = take_rows(model, features.ids, positions)
    own = replace(model._sides[0], encoder=features.encoder, cold_terms=terms)
    own = replace(
        own,
        cold=np.zeros(len(positions)),
        cold_variance=np.array(max(unexplained, MIN_UNEXPLAINED)),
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

    This is the attribute-to-feature mapping of Gantner and others (2010). The prior's mean
    describes the average id. But the average entry is in a popular one, so here an id weighs by its
    entries.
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
