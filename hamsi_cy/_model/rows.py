"""Models with other rows. Columns go by the transpose."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.ids import locate, sorting
from .sides import PER_ID, take


def transposed(model: Any) -> Any:
    twin = copy.copy(model)
    for name in ("factors", "bias", "ids"):
        setattr(twin, f"row_{name}", getattr(model, f"col_{name}"))
        setattr(twin, f"col_{name}", getattr(model, f"row_{name}"))
    twin._objective = model._col_objective or model._objective
    twin._col_objective = model._objective
    twin._cell_weights = model._cell_weights and model._cell_weights.transposed()
    twin._sides = model._sides[::-1]
    return twin


def take_rows(model: Any, ids: np.ndarray, positions: np.ndarray) -> Any:
    """A model of ``ids``, whose rows are copies. Position -1 gives a row that has no entries."""
    twin, (own, other) = copy.copy(model), model._sides
    twin.row_ids, twin._sides = ids, (own.take(positions), other)
    twin.row_factors = take(model.row_factors, positions, own.usual)
    twin.row_bias = take(model.row_bias, positions, 0)
    if (cell_weights := model._cell_weights) is not None:
        twin._cell_weights = cell_weights.with_rows(take(cell_weights.counts[0], positions, 0))
    return twin


def in_order(model: Any, order: Sequence[np.ndarray | None]) -> Any:
    """The model with each side's ids as ``order`` lists them, if it does, and any others behind."""
    costs = model._objective, model._col_objective
    for ids in order:
        if ids is not None:
            listed = locate(model.row_ids, ids, name="ids")
            places = np.append(listed, np.delete(np.arange(len(model.row_ids)), listed))
            model = take_rows(model, model.row_ids[places], places)
        model = transposed(model)
    model._objective, model._col_objective = costs
    return model


def sort_ids(model: Any) -> tuple[Any, list[np.ndarray | None]]:
    """The model with sorted ids, as a file has it, and the order that gives it back."""
    sides = [(ids, *sorting(ids)) for ids in (model.row_ids, model.col_ids)]
    ordered = in_order(model, [None if places is None else ids for _, ids, places in sides])
    return ordered, [None if places is None else ids for ids, _, places in sides]


def put_rows(model: Any, positions: np.ndarray, source: Any, chosen: np.ndarray) -> None:
    """Copy some rows into what ``take_rows`` gave. Places stay: the columns count on them."""
    for new, old in zip(_row_arrays(source), _row_arrays(model), strict=True):
        if old is not None:
            old[positions] = new[chosen]


def _row_arrays(model: Any) -> list[Any]:
    own, clicks = model._sides[0], model._cell_weights and model._cell_weights.counts[0]
    kept = (getattr(own, name) for name in PER_ID if name != "places")
    return [model.row_factors, model.row_bias, clicks, *kept]
