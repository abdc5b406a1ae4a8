"""Models with other rows. Columns go by the transpose."""

import copy
from typing import Any

import numpy as np

from .sides import PER_ID, take


def transposed(model: Any) -> Any:
    twin = copy.copy(model)
    for name in ("factors", "bias", "ids"):
        setattr(twin, f"row_{name}", getattr(model, f"col_{name}"))
        setattr(twin, f"col_{name}", getattr(model, f"row_{name}"))
    twin._objective = model._col_objective or model._objective
    twin._col_objective = model._objective
    twin._absence = model._absence and model._absence.transposed()
    twin._sides = model._sides[::-1]
    return twin


def take_rows(model: Any, ids: np.ndarray, positions: np.ndarray) -> Any:
    """A model of ``ids``, whose rows are copies. Position -1 gives a row that has no entries."""
    twin, (own, other) = copy.copy(model), model._sides
    twin.row_ids, twin._sides = ids, (own.take(positions), other)
    twin.row_factors = take(model.row_factors, positions, own.usual)
    twin.row_bias = take(model.row_bias, positions, 0)
    if (absence := model._absence) is not None:
        twin._absence = absence.with_rows(take(absence.counts[0], positions, 0))
    return twin


def put_rows(model: Any, positions: np.ndarray, source: Any, chosen: np.ndarray) -> None:
    """Copy some rows into what ``take_rows`` gave. Places stay: the columns count on them."""
    for new, old in zip(_row_arrays(source), _row_arrays(model), strict=True):
        if old is not None:
            old[positions] = new[chosen]


def _row_arrays(model: Any) -> list[Any]:
    own, clicks = model._sides[0], model._absence and model._absence.counts[0]
    kept = (getattr(own, name) for name in PER_ID if name != "places")
    return [model.row_factors, model.row_bias, clicks, *kept]
