"""Stratification: each dimension is cut into intervals, and each cell of that grid is a block.

A stratum is a wrapped diagonal of the grid. Its cells differ in every dimension, so it can be a
phase.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._runtime import ALONE, Reducer
from .._spelling import spelt
from ._buckets import balanced_intervals
from .partition import Partition, starts_of

# A tensor's grid has side ** order cells, so its side is cut down to keep them worth a thread.
TENSOR_BLOCKS = (64, 2**15)
TENSOR_BLOCK_ENTRIES = 512
MAX_BLOCKS = 2**24


def strata_tables(
    counts: Sequence[NDArray[np.int64]],
    *,
    scheme: str,
    n_subsets: int,
    grid: int,
    reducer: Reducer = ALONE,
) -> tuple[Partition, tuple[NDArray[np.int32], ...], NDArray[np.int32]]:
    """The partition, each dimension's interval of each index, and the block of each cell.

    The first dimension may be shared among processes.
    """
    order = len(counts)
    if grid**order > MAX_BLOCKS:
        raise ValueError(
            f"{grid:,} intervals a side would make more than {MAX_BLOCKS:,} blocks; "
            f"use a smaller {spelt('n_subsets')}"
        )
    intervals = tuple(
        _cut(n, scheme, grid, ALONE if axis else reducer) for axis, n in enumerate(counts)
    )

    # A stratum is known by how far each later coordinate lies behind the first.
    first, *others = np.indices((grid,) * order, sparse=True)
    lags = [(first - other) % grid for other in others]
    stratum = np.ravel_multi_index(lags, (grid,) * len(lags))
    subset = _deal_strata(grid, order, n_subsets)
    phase = np.empty(len(subset), np.int64)
    phase[np.argsort(subset, kind="stable")] = np.arange(len(subset))

    partition = Partition(
        scheme=scheme,
        subset_starts=starts_of(np.bincount(subset, minlength=n_subsets)),
        phase_starts=np.arange(len(subset) + 1, dtype=np.int64) * grid,
    )
    return partition, intervals, (phase[stratum] * grid + first).astype(np.int32)


def tensor_grid(shape: Sequence[int], n_entries: int, n_subsets: int, grid: int) -> int:
    """The side to use for a tensor: at most ``grid``, and a multiple of ``n_subsets`` if it can."""
    fewest, most = TENSOR_BLOCKS
    budget = min(max(n_entries // TENSOR_BLOCK_ENTRIES, fewest), most)
    side = 1
    while side < min(grid, *shape) and (side + 1) ** len(shape) <= budget:
        side += 1
    return side - side % n_subsets or side


def _cut(counts: NDArray[np.int64], scheme: str, grid: int, reducer: Reducer) -> NDArray[np.int32]:
    if scheme != "strata-b":
        edges = reducer.edges(len(counts))
        places = edges[reducer.index] + np.arange(len(counts), dtype=np.int64)
        return (places * grid // edges[-1]).astype(np.int32)
    total, opened = reducer.sum(int(counts.sum())), [0, 0]
    for turn in range(reducer.size):
        if turn == reducer.index:
            intervals, *opened = balanced_intervals(counts, grid, total, *opened)
        opened = reducer.each(opened)[turn]
    return intervals


def _deal_strata(grid: int, order: int, n_subsets: int) -> NDArray[np.int64]:
    """The subset of each stratum."""
    if grid % n_subsets:
        return np.arange(grid ** (order - 1)) % n_subsets
    # By the sum of the lags, so that a subset is not a slab in any pair of dimensions.
    return np.indices((grid,) * (order - 1)).sum(axis=0).ravel() % n_subsets
