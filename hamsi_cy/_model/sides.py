"""What a model keeps about each dimension, and models with other rows or in another order.

The functions work on rows. For columns, apply them to the ``transposed`` model.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.feature_encoding import Encoder
from .._data.ids import locate, sorting

# The counts of entries at which ``Side.leverages`` is tabulated. Model files depend on them.
GRID = np.expm1(np.arange(80) / 4)
# The fields of ``Side`` that have a value or a row for each id.
PER_ID = ("counts", "noises", "precisions", "places", "feature_means", "cold", "predicted")


@dataclass(frozen=True, eq=False, kw_only=True)
class Side:
    """What a model knows of one dimension beside its factors, in the user's units.

    Any field may be None. An id's *parameters* are its factors and then its bias. A field that
    ends in ``_terms`` is an affine map, which takes v to ``v @ terms[:-1] + terms[-1]``.
    docs/saved-files.rst gives the formulas.

    Attributes:
        usual: The factors of an id without entries or features, if they are not zeros.
        counts: Each id's number of entries, counted as ``RowObjective`` does.
        noise: The noise variance of a typical entry, relative to that which the loss implies.
        noises: Each id's own noise variance, as a multiple of ``noise``.
        precisions: What the fit multiplied the weights of each id's entries by, if it did.
        leverages: The variance of an id's scores as a multiple of ``noise``, by count in ``GRID``.
        places: An embedding of each id. The *pattern* of an id of the other side is the sum of
            these over its entries, divided by the root of their number.
        mean_centre: The average of an id's inputs, which are log(1 + count) and its pattern.
        mean_gauge: Maps centred inputs to a vector, of length at most 1 for the ids of the fit.
        mean_terms: Maps centred inputs to the prior mean of an id's parameters.
        usual_variance: An id's posterior variance up to a factor, averaged over the entries.
        encoder: Turns a table of features into numbers.
        feature_terms: Maps those numbers to an addition to the prior mean.
        feature_means: That addition for each id.
        feature_gains: For each parameter, the factor by which features reduce the prior variance.
        cold_terms: Maps those numbers to the parameters of a *cold* id, which has no entries.
        cold_variance: The share of a cold id's variance that its features do not explain.
        cold: That share for each cold id with features, and 0 for any other id.
        predicted: What ``cold_terms`` gives for each id, or zeros if it has no features. It is None
            if the features predict no better than chance.
        feature_flat: The flat penalty about ``predicted``, if the fit learnt no prior mean.
        worth: Where absent cells are zeros, the number of entries that ``predicted`` counts for.
        scales: With ``worth``, the root mean square of what each parameter is multiplied by.
    """

    usual: np.ndarray | None = None
    counts: np.ndarray | None = None
    noise: np.ndarray | float | None = None
    noises: np.ndarray | None = None
    precisions: np.ndarray | None = None
    leverages: np.ndarray | None = None
    places: np.ndarray | None = None
    mean_centre: np.ndarray | None = None
    mean_gauge: np.ndarray | None = None
    mean_terms: np.ndarray | None = None
    usual_variance: np.ndarray | float | None = None
    encoder: Encoder | None = None
    feature_terms: np.ndarray | None = None
    feature_means: np.ndarray | None = None
    feature_gains: np.ndarray | None = None
    cold_terms: np.ndarray | None = None
    cold_variance: np.ndarray | float | None = None
    cold: np.ndarray | None = None
    predicted: np.ndarray | None = None
    feature_flat: np.ndarray | None = None
    worth: float | None = None
    scales: np.ndarray | None = None

    def per_id(self) -> dict[str, Any]:
        """The arrays that follow the ids, by name."""
        return {name: getattr(self, name) for name in PER_ID if getattr(self, name) is not None}

    def take(self, positions: np.ndarray) -> "Side":
        """The side of the ids at these positions. Position -1 gives an id without entries."""
        places = 0 if self.places is None else self.places.mean(axis=0)
        blanks = {"noises": 1, "precisions": 1, "places": places}
        arrays = self.per_id()
        for name, array in arrays.items():
            arrays[name] = take(array, positions, blanks.get(name))
        return replace(self, **arrays)


def take(array: np.ndarray, positions: np.ndarray, blank: np.ndarray | float | None) -> np.ndarray:
    """A copy of some rows. Position -1 gets ``blank``, where None stands for zeros."""
    taken = array[positions]
    taken[positions < 0] = 0 if blank is None else blank
    return taken


def transposed(model: Any) -> Any:
    """The model with rows and columns exchanged. It shares its arrays with the given one."""
    twin = copy.copy(model)
    twin.row_ids, twin.col_ids = model.col_ids, model.row_ids
    twin.row_factors, twin.col_factors = model.col_factors, model.row_factors
    twin.row_bias, twin.col_bias = model.col_bias, model.row_bias
    twin._objective, twin._col_objective = model._col_objective, model._objective
    twin._sides = model._sides[::-1]
    if model._cell_weights is not None:
        twin._cell_weights = model._cell_weights.transposed()
    return twin


def take_rows(model: Any, ids: np.ndarray, positions: np.ndarray) -> Any:
    """A model of ``ids``, with copies of the rows at ``positions``. -1 gives an empty row."""
    twin, (own, other) = copy.copy(model), model._sides
    twin.row_ids, twin._sides = ids, (own.take(positions), other)
    twin.row_factors = take(model.row_factors, positions, own.usual)
    twin.row_bias = take(model.row_bias, positions, 0)
    if (cell_weights := model._cell_weights) is not None:
        twin._cell_weights = cell_weights.with_rows(take(cell_weights.counts[0], positions, 0))
    return twin


def put_rows(model: Any, positions: np.ndarray, source: Any, chosen: np.ndarray) -> None:
    """Overwrite rows of a model that ``take_rows`` made with the ``chosen`` rows of ``source``."""
    model.row_factors[positions] = source.row_factors[chosen]
    model.row_bias[positions] = source.row_bias[chosen]
    if model._cell_weights is not None:
        model._cell_weights.counts[0][positions] = source._cell_weights.counts[0][chosen]
    for name, array in model._sides[0].per_id().items():
        if name != "places":  # the prior mean of the columns was learnt from the earlier ones
            array[positions] = getattr(source._sides[0], name)[chosen]


def in_order(model: Any, order: Sequence[np.ndarray | None]) -> Any:
    """The model with each side's ids in the order given, if one is. Unlisted ids come last."""
    for ids in order:
        if ids is not None:
            listed = locate(model.row_ids, ids, name="ids")
            places = np.append(listed, np.delete(np.arange(len(model.row_ids)), listed))
            model = take_rows(model, model.row_ids[places], places)
        model = transposed(model)
    return model


def sort_ids(model: Any) -> tuple[Any, list[np.ndarray | None]]:
    """The model with sorted ids, as a file has it, and the order that gives it back."""
    sides = [(ids, *sorting(ids)) for ids in (model.row_ids, model.col_ids)]
    ordered = in_order(model, [None if places is None else ids for _, ids, places in sides])
    return ordered, [None if places is None else ids for ids, _, places in sides]
