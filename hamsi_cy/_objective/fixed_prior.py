"""A penalty that the user has set."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number
from .layout import Layout
from .losses import Loss
from .prior import Costs, Prior


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """A fixed L2 (ridge) penalty, to pass as ``penalty`` to a fitting function.

    The objective is the weighted sum of the entries' losses, by default half their squared errors,
    plus ``(n * per_entry + flat) * z**2 / 2`` for each factor or bias z of a row or column. Here n
    is that row's or column's number of entries, or the sum of their weights.

    Args:
        per_entry: The part that grows with the number of entries, as in LIBMF and Surprise.
        flat: The part that is the same for every row and column, as in ridge regression.

    Raises:
        ValueError: If either is negative or not a finite number.
    """

    per_entry: float = 0.0
    flat: float = 0.0

    def __post_init__(self) -> None:
        check_number("per_entry", self.per_entry)
        check_number("flat", self.flat)


def fixed_prior(
    layout: Layout,
    curvatures: np.ndarray,
    loss: Loss,
    *,
    per_entry: ArrayLike = 0.0,
    flat: ArrayLike = 0.0,
    l1: ArrayLike = 0.0,
) -> Prior:
    """Each cost is in the user's units, and is one number or one for each dimension."""
    # Beyond this the factors are zero all the same, and their gradients could overflow.
    limit = float(np.finfo(layout.lanes.dtype).max) ** 0.25

    def table(cost: ArrayLike, power: int, weight: float) -> np.ndarray:
        scale = layout.lanes.free / layout.lane_units(power)
        with np.errstate(over="ignore"):
            return np.minimum(scale * np.reshape(cost, (-1, 1)) / weight, limit)

    unit = layout.units.weight
    linear = table(l1, 1, unit) if np.any(l1) else None
    return Prior(layout, Costs(table(per_entry, 2, 1), table(flat, 2, unit), linear))
