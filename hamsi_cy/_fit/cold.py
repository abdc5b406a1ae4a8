"""Features in a fit: matching them with its ids, and then the ids that have nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import Observed, Whole, locate
from .._data.features import Features, read_features
from .._model import Model
from .._model.newcomers import feature_means, write_cold
from .._model.rows import take_rows, transposed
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
        if each is not None:
            ids = data.ids[axis]
            features = read_features(each, ids, count_entries(data, axis) > 0, name=name)
            found[axis] = Described(features, features.table[locate(features.ids, ids, name=name)])
    return found


def count_entries(data: Observed, axis: int) -> np.ndarray:
    if isinstance(data, Whole):
        return np.asarray((data.matrix != 0).sum(axis=1 - axis)).ravel()
    return np.bincount(data.indices[axis], minlength=data.shape[axis])


def add_cold(model: Model, axis: int, described: Described, counts: np.ndarray) -> Model:
    """``counts`` has the entries of each of the model's ids on that axis."""
    if axis:
        return transposed(add_cold(transposed(model), 0, described, counts))
    features, warm = described.features, np.flatnonzero(counts)
    terms, doubt = _learn_cold(model, described.table[warm], warm)
    terms = terms.astype(model.row_factors.dtype)
    positions = locate(model.row_ids, features.ids, name="features")
    model = take_rows(model, features.ids, positions)
    own = replace(model._sides[0], encoder=features.encoder, cold_terms=terms)
    own = replace(own, cold=np.zeros(len(positions)), cold_doubt=np.array(max(doubt, LEAST_DOUBT)))
    if own.feature_terms is not None:
        means = feature_means(features, own.feature_terms).astype(terms.dtype)
        own = replace(own, feature_means=means)
    model._sides = own, model._sides[1]
    write_cold(model, features, (positions < 0) | (counts[positions] == 0))
    return model


def _learn_cold(model: Model, table: Any, warm: np.ndarray) -> tuple[np.ndarray, float]:
    """Regress the fitted lanes on the features, and give the share of their variance that is left.

    The prior's mean describes the average id. But the average entry is in a popular one, so here
    an id weighs by its entries.
    """
    if not len(warm):
        return np.zeros((table.shape[1] + 1, model.row_factors.shape[1] + 1)), 1.0
    counts = model._sides[0].counts
    weights = np.ones(len(warm)) if counts is None else counts[warm]
    # An error in a lane matters as much as the other side's factors are large.
    sizes = np.sqrt(np.square(model.col_factors, dtype=np.float64).mean(axis=0))
    sizes[sizes == 0] = 1
    lanes = model.row_factors[warm] * sizes, model.row_bias[warm, None].astype(np.float64)
    units = [np.abs(group).max() or 1.0 for group in lanes]
    terms, shares = fit_ridge(
        table, weights, [group / unit for group, unit in zip(lanes, units, strict=True)]
    )
    terms *= np.append(units[0] / sizes, units[1])
    if (own := model._sides[0]).mean_terms is not None:
        # So that features which say nothing give just what an unknown id gets.
        terms[-1] = -(weights / weights.sum()) @ table @ terms[:-1]
        terms[-1, :-1] += 0 if own.usual is None else own.usual
    variances = [group.var(axis=0).sum() + 1e-300 for group in lanes]
    return terms, float(np.average(shares, weights=variances))
