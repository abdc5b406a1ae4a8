"""A side's rows in groups of nearly equal count, so that an update need not visit each row."""

from typing import NamedTuple

import numpy as np

from .._runtime import Reducer

BINS_PER_DOUBLING = 8


class Bins(NamedTuple):
    """Each own row's bin; and over all the processes, each bin's mean count and its rows."""

    numbers: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray


def make_bins(counts: np.ndarray, reducer: Reducer) -> Bins:
    """None is empty."""
    steps = np.floor(np.log2(counts) * BINS_PER_DOUBLING).astype(np.intp)
    low, high = map(int, reducer.extremes(steps))
    steps -= low
    sizes = reducer.sum(np.bincount(steps, minlength=high - low + 1))
    sums, filled = reducer.sum(np.bincount(steps, counts, len(sizes)).astype(float)), sizes > 0
    return Bins((np.cumsum(filled) - 1)[steps], sums[filled] / sizes[filled], 1.0 * sizes[filled])
