"""Which cells a row has, in a few numbers.

They are the sum of its columns' places, over the square root of its count. The places span about
the leading singular vectors of the pattern, and are found by a few power iterations.
"""

from typing import NamedTuple

import numpy as np

from .._native.passes import fill_random, transform_rows, weighted_gram
from .._runtime import Reducer, aligned_empty
from .blocks import Blocks
from .shards import sides_of

MAX_SIZE = 48
SIZE_PER_ENTRY = 5  # of the mean row, which keeps their cost below that of the entries
ROWS_PER_SIZE = 4
VECTOR = 8
N_PRODUCTS = 7
POPULARITY = 0.25  # without it, some places would single out a few rare columns
PRIOR_COUNT = 25  # the entries that a prior is worth, in a typical lane
RIDGE = 1e-5  # of the largest eigenvalue, for a pattern of lower rank


class Pattern(NamedTuple):
    """``features`` has a line for each of a side's rows, and ``places`` for each of the other's."""

    features: np.ndarray
    places: np.ndarray


def find_patterns(blocks: Blocks, n_threads: int) -> list[Pattern]:
    """That of the rows and that of the columns, or none if the matrix is too small or full."""
    shards, n_entries, dtype = blocks.shards, blocks.n_entries, blocks.values.dtype
    shape = shards.shape
    size = min(MAX_SIZE, min(shape) // ROWS_PER_SIZE, int(SIZE_PER_ENTRY * n_entries / sum(shape)))
    size -= size % VECTOR if size > VECTOR else 0
    if not size or n_entries - blocks.n_repeats == shape[0] * shape[1]:
        return []
    axis = int(shape[0] >= shape[1])
    places, seed = aligned_empty(shards.own_shape[1 - axis], size, dtype), shards.seed(1 - axis, 0)
    fill_random(places, np.full(size, -1, dtype), np.full(size, 2, dtype), seed, n_threads)
    found = {}
    for _ in range(N_PRODUCTS):
        _orthonormalize(places, shards.reducer, n_threads)
        features = blocks.pattern_product(axis, places, n_threads)
        counts = blocks.counts[sides_of(shards.own_shape)[axis], None].astype(dtype)
        features /= np.sqrt(counts)
        found[axis] = Pattern(features, places)
        axis, places = 1 - axis, aligned_empty(len(features), size, dtype)
        np.multiply(features, counts**POPULARITY, out=places)
    return [found[0], found[1]]


def doubts_of(counts: np.ndarray) -> np.ndarray:
    """How a column's posterior variance falls with its count, up to a factor."""
    return 1 / (counts + PRIOR_COUNT)


def find_loads(blocks: Blocks, curvatures: np.ndarray, n_threads: int) -> np.ndarray:
    """Each row's count, where an entry counts by its column's doubt over the usual entry's.

    The cost per entry stands for the columns' variances. Were those taken as equal, a row with many
    rare columns would be trusted too far, and those columns would follow it.
    """
    loads, sides = curvatures / blocks.counts, sides_of(blocks.shards.own_shape)
    for axis, side in enumerate(sides):
        others = curvatures[sides[1 - axis]]
        doubts = doubts_of(others) / usual_variance(others, blocks.shards.reducer)
        lines = doubts[:, None].astype(blocks.values.dtype)
        loads[side] *= blocks.pattern_product(axis, lines, n_threads)[:, 0]
    return loads


def usual_variance(counts: np.ndarray, reducer: Reducer) -> float:
    return reducer.mean(doubts_of(counts), counts)


def _orthonormalize(rows: np.ndarray, reducer: Reducer, n_threads: int) -> None:
    gram = weighted_gram(rows, np.ones(len(rows), rows.dtype), rows.shape[1], n_threads)
    values, vectors = np.linalg.eigh(reducer.sum(gram))
    change = vectors / np.sqrt(np.maximum(values, 0) + RIDGE * values[-1] + 1e-30)
    transform_rows(rows, np.ascontiguousarray(change, rows.dtype), n_threads)
