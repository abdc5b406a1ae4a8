"""Which cells a row has, in a few numbers.

As in SVD++ (Koren, 2008), they are the sum of its columns' embeddings, over the square root of its
count. Here the embeddings, called ``places``, are not fitted: they span about the leading singular
vectors of the 0/1 matrix of observed cells, and are found by a few power iterations.
"""

from typing import NamedTuple

import numpy as np

from .._native.passes import transform_rows
from .._runtime import aligned_empty
from .blocks import Blocks
from .layout import Layout

# The embedding has at most so many numbers, so many for each entry of the mean row, and one for so
# many rows. These limits keep its cost below that of the entries, and its regression well posed.
MAX_SIZE, SIZE_PER_ENTRY, ROWS_PER_SIZE = 48, 5, 4
LEAST_ENTRIES = 2  # for each id. With fewer, it gained nothing on samples of real sets
VECTOR = 8  # a size that is no multiple of the SIMD width costs as much as the next one
N_PRODUCTS = 7  # with 4, the error on MovieLens is 0.2% to 0.3% higher
POPULARITY = 0.25  # the power of its count that weights an id; it saves 15% of epochs on plays
PRIOR_COUNT = 25  # the entries that a prior is worth, in a typical lane
RIDGE = 1e-5  # of the largest eigenvalue, for a pattern of lower rank


class Pattern(NamedTuple):
    """``features`` has a line for each of a side's rows, and ``places`` for each of the other's."""

    features: np.ndarray
    places: np.ndarray


def find_patterns(blocks: Blocks, layout: Layout) -> list[Pattern]:
    """The rows' and the columns', or none if the matrix is too small, too sparse or full."""
    shape, lanes = layout.shape, layout.lanes
    n_entries, dtype = blocks.n_entries, lanes.dtype
    size = min(MAX_SIZE, min(shape) // ROWS_PER_SIZE, int(SIZE_PER_ENTRY * n_entries / sum(shape)))
    size -= size % VECTOR if size > VECTOR else 0
    if (
        not size
        or n_entries < LEAST_ENTRIES * sum(shape)
        or n_entries - blocks.n_repeats == shape[0] * shape[1]
    ):
        return []
    axis = int(shape[0] >= shape[1])
    places = aligned_empty(lanes.shape[1 - axis], size, dtype)
    layout.fill_uniform(1 - axis, places, -1, 2, 0)
    found = {}
    for _ in range(N_PRODUCTS):
        _orthonormalize(places, layout)
        features = blocks.pattern_product(axis, places, layout.n_threads)
        counts = blocks.counts[lanes.sides[axis], None].astype(dtype)
        features /= np.sqrt(counts)
        found[axis] = Pattern(features, places)
        axis, places = 1 - axis, aligned_empty(len(features), size, dtype)
        np.multiply(features, counts**POPULARITY, out=places)
    return [found[0], found[1]]


def relative_variances(counts: np.ndarray) -> np.ndarray:
    """How a column's posterior variance falls with its count, up to a factor."""
    return 1 / (counts + PRIOR_COUNT)


def usual_variance(counts: np.ndarray, layout: Layout) -> float:
    """That of the column of the usual entry."""
    return layout.mean(relative_variances(counts), counts)


def find_loads(blocks: Blocks, curvatures: np.ndarray, layout: Layout) -> np.ndarray:
    """Each row's count, where an entry counts by its column's variance over the usual entry's.

    The cost per entry stands for the columns' variances. Were those taken as equal, a row with many
    rare columns would be trusted too far. On FilmTrust that costs 1.3% of accuracy.
    """
    loads, sides = curvatures / blocks.counts, layout.lanes.sides
    for axis, side in enumerate(sides):
        others = curvatures[sides[1 - axis]]
        variances = relative_variances(others) / usual_variance(others, layout)
        lines = variances[:, None].astype(blocks.values.dtype)
        loads[side] *= blocks.pattern_product(axis, lines, layout.n_threads)[:, 0]
    return loads


def _orthonormalize(rows: np.ndarray, layout: Layout) -> None:
    gram = layout.gram(rows, np.ones(len(rows), rows.dtype), rows.shape[1])
    values, vectors = np.linalg.eigh(gram)
    change = vectors / np.sqrt(np.maximum(values, 0) + RIDGE * values[-1] + 1e-30)
    transform_rows(rows, np.ascontiguousarray(change, rows.dtype), layout.n_threads)
