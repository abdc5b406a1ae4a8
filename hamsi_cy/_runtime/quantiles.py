"""Values by their place in the order of all, which may be shared among processes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .reducer import Reducer


def nth_lowest(values: np.ndarray, place: int, reducer: Reducer) -> float:
    if reducer.alone:
        return float(np.partition(values, place)[place])
    return float(at_places(np.sort(values), [place], reducer)[0])


def at_places(ordered: np.ndarray, places: Any, reducer: Reducer) -> np.ndarray:
    """``ordered`` has this process's values, sorted."""
    if reducer.alone:
        return ordered[places]
    wide, wanted = ordered.astype(np.float64, copy=False), np.asarray(places)
    return _bisect(lambda at: reducer.sum(wide.searchsorted(at, "right")) > wanted, len(wanted))


def median(values: np.ndarray, weights: np.ndarray | None, reducer: Reducer) -> float:
    """The lower one, so that it is among the values."""
    if weights is None:
        # A partition is many times slower than this where values repeat, as ratings do.
        return float(at_places(np.sort(values), [(reducer.sum(len(values)) - 1) // 2], reducer)[0])
    order = np.lexsort((weights, values))
    sums = np.append(0, np.cumsum(weights[order] / reducer.extremes(weights)[1]))
    ordered, half = values[order].astype(np.float64), reducer.sum(sums[-1]) / 2
    return float(
        _bisect(lambda at: reducer.sum(sums[ordered.searchsorted(at, "right")]) >= half)[0]
    )


def variance(values: np.ndarray, reducer: Reducer) -> float:
    return reducer.mean(np.square(values - reducer.mean(values)))


def _bisect(is_enough: Callable[[np.ndarray], np.ndarray], size: int = 1) -> np.ndarray:
    """The least floats that are enough. It halves their 64 bits' range, so no value need travel."""
    high = np.full(size, np.inf).view(np.int64)
    low = -high
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        enough = is_enough(_as_floats(middle))
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return _as_floats(high)


def _as_floats(keys: np.ndarray) -> np.ndarray:
    return np.copysign(np.abs(keys).view(np.float64), keys)
