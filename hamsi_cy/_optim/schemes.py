"""The five schemes of the HAMSI paper (Kaya et al.), section 3, which assign terms to blocks.

strata
    Each dimension of a matrix or tensor is cut into intervals of equal length, and each cell of
    that grid is a block (Gemulla et al., 2011). A stratum is a wrapped diagonal of the grid. Its
    cells differ in every dimension, so it is a phase.
strata-b
    The same, with intervals that hold about equally many entries.
color
    Each term in turn takes the first colour that no term with a common variable has. A colour is
    a phase, and the colours are packed into subsets of about equal size.
color-b
    The same with a random free colour, which evens out the colours' sizes.
hogwild
    Random subsets of one phase each, whose threads may race on a variable (Niu et al., 2011).

No partition depends on the number of threads.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._buckets import balanced_intervals, count_indices, label_cells, spread_over_blocks
from ._coloring import color_terms
from .partition import STRATA_SCHEMES, Partition, starts_of

# In the paper each term of a colour or a Hogwild subset is a block. Handing out a block costs more
# than a term does, so ours have at least this many terms, and a phase has blocks for 64 threads.
BLOCK_TERMS = 32
MAX_PHASE_BLOCKS = 64

# A tensor's grid has side ** order cells, so the side is cut down until the mean block has this
# many entries. The bounds leave a small tensor some parallel work, and a large one small tables.
TENSOR_BLOCK_ENTRIES = 512
MIN_TENSOR_BLOCKS, MAX_TENSOR_BLOCKS = 64, 2**15

Labelled = tuple[Partition, NDArray[np.int32]]  # with the block of each term


def partition_cells(
    indices: Sequence[NDArray[np.int32]],
    shape: Sequence[int],
    *,
    scheme: str,
    n_subsets: int,
    grid: int,
    counts: Sequence[NDArray[np.int64]],
    rng: np.random.Generator,
    n_threads: int,
) -> Labelled:
    """Partition the entries of a matrix or tensor, and give the block of each.

    ``counts`` has each dimension's entries per index. The strata schemes cut a matrix into
    ``grid`` intervals a side, and a tensor into at most that many.
    """
    n_entries = len(indices[0])
    if scheme == "hogwild":
        return _random_subsets(scheme, n_entries, n_subsets, MAX_PHASE_BLOCKS, rng, n_threads)
    if scheme not in STRATA_SCHEMES:
        starts, variables = _factor_graph(indices, shape)
        return _color(starts, variables, sum(shape), scheme, n_subsets, rng, n_threads)

    if len(shape) > 2:
        grid = _tensor_grid(shape, n_entries, n_subsets, grid)
        if grid == 1 or grid ** (len(shape) - 1) < n_subsets:
            # There are fewer strata than subsets. A phase of one block is safe whatever it holds.
            return _random_subsets(scheme, n_entries, n_subsets, 1, rng, n_threads)
    partition, intervals, cell_block = strata_tables(
        counts, scheme=scheme, n_subsets=n_subsets, grid=grid
    )
    return partition, label_cells(indices, intervals, cell_block, n_threads)


def partition_graph(
    structure: Any, *, scheme: str, n_subsets: int, rng: np.random.Generator, n_threads: int
) -> Labelled:
    """Partition the terms of a factor graph by a colouring or by Hogwild.

    ``structure`` is a CSR matrix of terms x variables, whose stored cells are the edges.
    """
    n_terms, n_variables = structure.shape
    if scheme == "hogwild":
        return _random_subsets(scheme, n_terms, n_subsets, MAX_PHASE_BLOCKS, rng, n_threads)
    starts = np.ascontiguousarray(structure.indptr, np.int64)
    variables = np.ascontiguousarray(structure.indices)
    return _color(starts, variables, n_variables, scheme, n_subsets, rng, n_threads)


def strata_tables(
    counts: Sequence[NDArray[np.int64]], *, scheme: str, n_subsets: int, grid: int
) -> tuple[Partition, list[NDArray[np.int32]], NDArray[np.int32]]:
    """Stratify an array that has ``counts`` entries at each index of each dimension.

    Returns the partition, each dimension's interval of each index, and the block of each cell of
    the grid.
    """
    order = len(counts)
    cut = balanced_intervals if scheme == "strata-b" else _equal_intervals
    intervals = [cut(count, grid) for count in counts]

    # The cell (a, b, c, ...) lies in the stratum of the lags (a - b, a - c, ...) modulo the grid.
    first, *others = np.indices((grid,) * order, sparse=True)
    lags = [(first - other) % grid for other in others]
    stratum = np.ravel_multi_index(lags, (grid,) * len(lags))
    subset = _subsets_of_strata(grid, order, n_subsets)
    phase = np.empty(len(subset), np.int64)
    phase[np.argsort(subset, kind="stable")] = np.arange(len(subset))

    partition = Partition(
        scheme=scheme,
        subset_starts=starts_of(np.bincount(subset, minlength=n_subsets)),
        phase_starts=np.arange(len(subset) + 1, dtype=np.int64) * grid,
    )
    return partition, intervals, (phase[stratum] * grid + first).astype(np.int32)


def _equal_intervals(counts: NDArray[np.int64], grid: int) -> NDArray[np.int32]:
    return (np.arange(len(counts), dtype=np.int64) * grid // len(counts)).astype(np.int32)


def _subsets_of_strata(grid: int, order: int, n_subsets: int) -> NDArray[np.int64]:
    if grid % n_subsets:
        return np.arange(grid ** (order - 1)) % n_subsets
    # Going by the sum of the lags gives each subset of a tensor some cells of every pair of
    # intervals. Dealing the strata out in turn would go by the last lag alone.
    return np.indices((grid,) * (order - 1)).sum(axis=0).ravel() % n_subsets


def _tensor_grid(shape: Sequence[int], n_entries: int, n_subsets: int, grid: int) -> int:
    """The side to use for a tensor: at most ``grid``, and a multiple of ``n_subsets`` if it can."""
    most_blocks = min(max(n_entries // TENSOR_BLOCK_ENTRIES, MIN_TENSOR_BLOCKS), MAX_TENSOR_BLOCKS)
    side = 1
    while side < min(grid, *shape) and (side + 1) ** len(shape) <= most_blocks:
        side += 1
    return side if side < n_subsets else side - side % n_subsets


def _factor_graph(
    indices: Sequence[NDArray[np.int32]], shape: Sequence[int]
) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """The factor graph in CSR form, with one variable for each index of each dimension."""
    wide = sum(shape) > np.iinfo(np.int32).max
    variables: NDArray[Any] = np.stack(indices, axis=1, dtype=np.int64 if wide else np.int32)
    variables += starts_of(shape)[:-1].astype(variables.dtype)
    return np.arange(0, variables.size + 1, len(shape), dtype=np.int64), variables.ravel()


def _color(
    starts: NDArray[np.int64],
    variables: NDArray[Any],
    n_variables: int,
    scheme: str,
    n_subsets: int,
    rng: np.random.Generator,
    n_threads: int,
) -> Labelled:
    at_random = scheme == "color-b"
    seed = int(rng.integers(2**63)) if at_random else 0
    colors, n_colors = color_terms(starts, variables, n_variables, at_random, seed)
    sizes = count_indices(colors, n_colors, n_threads)
    partition = Partition(
        scheme=scheme,
        subset_starts=_pack_colors(sizes, n_subsets),
        phase_starts=_cut_phases(sizes, MAX_PHASE_BLOCKS),
        n_colors=n_colors,
    )
    return partition, spread_over_blocks(colors, sizes, partition.phase_starts)


def _pack_colors(sizes: NDArray[np.int64], n_subsets: int) -> NDArray[np.int64]:
    """Each colour in turn goes to the first subset that holds less than its share of the terms.

    Returns each subset's first colour, and then the number of colours.
    """
    terms_before = starts_of(sizes)
    share = -(-terms_before[-1] // n_subsets)
    starts = [0]
    for subsets_left in range(n_subsets - 1, 0, -1):
        full = int(np.searchsorted(terms_before, terms_before[starts[-1]] + share))
        # With few colours a subset closes early, so as to leave one for each subset after it.
        end = max(min(full, len(sizes) - subsets_left), starts[-1] + 1)
        starts.append(min(end, len(sizes)))
    return np.array([*starts, len(sizes)], np.int64)


def _random_subsets(
    scheme: str,
    n_terms: int,
    n_subsets: int,
    max_blocks: int,
    rng: np.random.Generator,
    n_threads: int,
) -> Labelled:
    """Random subsets of equal size, each of one phase."""
    rounds = -(-n_terms // n_subsets)
    subsets = np.tile(np.arange(n_subsets, dtype=np.int32), rounds)[:n_terms]
    rng.shuffle(subsets)
    sizes = count_indices(subsets, n_subsets, n_threads)
    partition = Partition(
        scheme=scheme,
        subset_starts=np.arange(n_subsets + 1, dtype=np.int64),
        phase_starts=_cut_phases(sizes, max_blocks),
    )
    return partition, spread_over_blocks(subsets, sizes, partition.phase_starts)


def _cut_phases(sizes: NDArray[np.int64], max_blocks: int) -> NDArray[np.int64]:
    """The ``phase_starts`` of phases that have ``sizes`` terms."""
    return starts_of(np.clip(sizes // BLOCK_TERMS, 1, max_blocks))
