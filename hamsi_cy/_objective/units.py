"""Brings values to unit variance and weights to a mean of 1, so no constant depends on a unit.

It takes two steps. Sums depend on the order of their terms, so the mean and the variance must
wait until the entries are sorted. The copy that is sorted may be float32, so it is first shifted
and scaled by the extremes, which need no order.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._data import Observed
from ._bucketing import rescale_values, value_sums

# Uncentred values are scaled by at least this share of their root mean square. With less, the
# mean would be so large in the new unit that the steps of the start would overshoot it.
MIN_SPREAD = 0.125
# Floors a weight, against the largest, so that no index's total underflows.
MIN_WEIGHT = 1e-20


@dataclass(frozen=True)
class Units:
    """A given value is ``offset + scale * value``, and a given weight ``weight * weight``.

    Under a link, ``offset`` and ``scale`` are those of the scores.

    Attributes:
        mean: The score that suits the usual value, in the new unit.
        spread: The values' standard deviation in the new unit, where that is below 1.
        value: The unit of the values, over ``scale``.
        cost: The unit of the deviance, over ``scale ** 2``.
    """

    offset: float
    scale: float
    weight: float
    mean: float = 0.0
    spread: float = 1.0
    value: float = 1.0
    cost: float = 1.0


def rough_units(observed: Observed, *, centre: bool, rescale: bool) -> Units:
    low, high = observed.extremes()
    offset = min(max(low, 0.0), high) if centre else 0.0
    reach = max(high - offset, offset - low) or abs(offset)  # constant values have a unit too
    scale = math.ldexp(0.5, max(math.frexp(reach)[1], -1000)) if rescale and reach else 1.0
    weight = 1.0 if observed.weights is None else observed.extremes(observed.weights)[1]
    return Units(offset, scale, weight)


def settle_units(
    rough: Units,
    values: np.ndarray,
    weights: np.ndarray | None,
    observed: Observed,
    *,
    centre: bool,
    rescale: bool,
    n_threads: int,
) -> Units:
    """Finish the change of units in place, in the sorted copy of the ``observed`` entries."""
    if weights is not None:
        np.maximum(weights, MIN_WEIGHT, out=weights)
    # The sums are taken about one of the values, so that equal values have a variance of just 0.
    first, n_entries = observed.first(float(values[0])), observed.count()
    total, plain, squares = observed.total(value_sums(values, weights, first, n_threads)).tolist()
    mean = first + plain / total
    spread = deviation = math.sqrt(max(squares / total - (plain / total) * (plain / total), 0))
    if not centre:
        spread = max(spread, MIN_SPREAD * math.hypot(spread, mean))
    shift, scale = mean if centre else 0.0, spread if rescale and spread else 1.0
    rescale_values(values, shift, 1 / scale, n_threads)
    if weights is not None:
        weights *= n_entries / total
    units = Units(
        offset=rough.offset + rough.scale * shift,
        scale=rough.scale * scale,
        weight=rough.weight * total / n_entries,
        mean=(mean - shift) / scale,
        spread=min(deviation / scale, 1.0) if rescale or not deviation else 1.0,
    )
    check_range(units.scale if rescale or not spread else spread, values.dtype)
    return units


def check_range(scale: float, dtype: np.dtype) -> None:
    limit = 1e30 if dtype == np.float32 else 1e140
    if not 1 / limit < scale < limit:
        other = ', or pass dtype="float64"' if dtype == np.float32 else ""
        raise ValueError(
            f"the values vary by about {scale:.1e}, which is beyond the reach of {dtype}; "
            f"change their unit{other}"
        )
