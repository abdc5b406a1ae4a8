"""The five schemes, for the cells of an array and for any factor graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import check_choice
from ._buckets import count_indices, label_cells, spread_over_blocks
from ._coloring import color_terms
from .partition import GRAPH_SCHEMES, SCHEMES, STRATA_SCHEMES, Partition, starts_of
from .strata import strata_tables, tensor_grid

# A colour or a Hogwild subset is cut by its size alone, so no result depends on the threads.
BLOCK_TERMS = 32
MAX_PHASE_BLOCKS = 64

Labelled = tuple[Partition, NDArray[np.int32]]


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
    check_choice("scheme", scheme, SCHEMES)
    n_entries = len(indices[0])
    if scheme == "hogwild":
        return _deal_at_random(scheme, n_entries, n_subsets, MAX_PHASE_BLOCKS, rng, n_threads)
    if scheme not in STRATA_SCHEMES:
        return _color(*_incidence(indices, shape), sum(shape), scheme, n_subsets, rng, n_threads)

    if len(shape) > 2:
        grid = tensor_grid(shape, n_entries, n_subsets, grid)
        if grid == 1 or grid ** (len(shape) - 1) < n_subsets:
            # Too few strata to go round. A phase of one block is safe whatever it holds.
            return _deal_at_random(scheme, n_entries, n_subsets, 1, rng, n_threads)
    partition, intervals, cell_block = strata_tables(
        counts, scheme=scheme, n_subsets=n_subsets, grid=grid
    )
    return partition, label_cells(indices, intervals, cell_block, n_threads)


def partition_graph(
    structure: Any, *, scheme: str, n_subsets: int, rng: np.random.Generator, n_threads: int
) -> Labelled:
    """Partition the rows of a terms x variables CSR matrix, whose stored cells are the edges."""
    if scheme in STRATA_SCHEMES:
        raise ValueError(
            f"scheme {scheme!r} needs the grid of a matrix or tensor; "
            "for a factor graph use 'color-b', 'color' or 'hogwild'"
        )
    check_choice("scheme", scheme, GRAPH_SCHEMES)
    n_terms, n_variables = structure.shape
    if scheme == "hogwild":
        return _deal_at_random(scheme, n_terms, n_subsets, MAX_PHASE_BLOCKS, rng, n_threads)
    starts = np.ascontiguousarray(structure.indptr, np.int64)
    variables = np.ascontiguousarray(structure.indices)
    return _color(starts, variables, n_variables, scheme, n_subsets, rng, n_threads)


def _incidence(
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
        subset_starts=_pack(sizes, n_subsets),
        phase_starts=_cut_phases(sizes, MAX_PHASE_BLOCKS),
        n_colors=n_colors,
    )
    return partition, spread_over_blocks(colors, sizes, partition.phase_starts)


def _pack(sizes: NDArray[np.int64], n_bins: int) -> NDArray[np.int64]:
    """Each colour in turn goes to the first bin that holds less than its share of the terms."""
    terms_before = starts_of(sizes)
    share = -(-terms_before[-1] // n_bins)
    starts = [0]
    for bins_left in range(n_bins - 1, 0, -1):
        full = int(np.searchsorted(terms_before, terms_before[starts[-1]] + share))
        # With few colours a bin closes early, so as to leave one for each bin after it.
        end = max(min(full, len(sizes) - bins_left), starts[-1] + 1)
        starts.append(min(end, len(sizes)))
    return np.array([*starts, len(sizes)], np.int64)


def _deal_at_random(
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
    return starts_of(np.clip(sizes // BLOCK_TERMS, 1, max_blocks))
