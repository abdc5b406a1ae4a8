"""Chooses the partition of a matrix's or tensor's entries for a solver."""

from dataclasses import dataclass

import numpy as np

from .._data import Observed
from .._optim import (
    AnySolver,
    Partition,
    count_indices,
    count_subsets,
    partition_cells,
    strata_tables,
)
from .shards import Route, Shards

# A finer grid feeds more threads, but cuts the runs shorter and so slows each of them.
BLOCK_ENTRIES = 4096
MIN_GRID, MAX_GRID = 2, 64
FAIR_GRID = 8  # beyond it a matrix's blocks have four times as many entries
PROCESS_GRID = 8  # a job of many processes may have so many intervals for each


@dataclass(frozen=True, eq=False)
class Plan:
    """A partition, each entry's block as ``Bucketer`` takes it, and the entries at each index.

    ``n_repeats`` counts the entries that repeat a cell. It is None where strata keep a cell's
    entries in one block, so that sorting the blocks finds them for free. ``counts`` are over all
    the processes, and ``shards`` is of the indices that have entries.
    """

    partition: Partition
    labels: np.ndarray | tuple[np.ndarray, np.ndarray, np.ndarray]
    counts: list[np.ndarray]
    shards: Shards
    n_repeats: int | None = None
    route: Route | None = None


def make_plan(
    observed: Observed, solver: AnySolver, rng: np.random.Generator, n_threads: int
) -> Plan:
    sizes, reducer = zip(observed.indices, observed.shape, strict=True), observed.reducer
    counts = [count_indices(index, size, n_threads) for index, size in sizes]
    counts[1] = observed.total_by_id(1, counts[1])
    shards = Shards.of(reducer, [int(np.count_nonzero(count)) for count in counts])
    grid = n_subsets = count_subsets(solver)
    if solver.guarded:
        grid = choose_grid(observed.count(), n_subsets, len(counts), reducer.size)
    if len(counts) == 2 and solver.scheme.startswith("strata"):
        partition, (rows, cols), cell_block = strata_tables(
            [reducer.join(counts[0]), counts[1]],
            scheme=solver.scheme,
            n_subsets=n_subsets,
            grid=grid,
        )
        first = reducer.before(len(counts[0]))
        rows = rows[first : first + len(counts[0])]
        tables, route = (rows * np.int32(grid), cols, cell_block.ravel()), None
        if not reducer.alone:
            route = Route.of([rows[counts[0] > 0], cols[counts[1] > 0]], cell_block, reducer)
        return Plan(partition, tables, counts, shards, route=route)

    # The other schemes take entries as they come, so give them an order that is not the input's.
    # So may a tensor's strata, if they are too few for the subsets.
    by_cell = solver.scheme.startswith("strata") and n_subsets == 1
    order, n_repeats = (None, None) if by_cell else _sort(observed)
    partition, labels = partition_cells(
        observed.indices if order is None else [index[order] for index in observed.indices],
        observed.shape,
        scheme=solver.scheme,
        n_subsets=n_subsets,
        grid=grid,
        counts=counts,
        rng=rng,
        n_threads=n_threads,
    )
    if order is not None:
        labels[order] = labels.copy()
    return Plan(partition, labels, counts, shards, n_repeats)


def choose_grid(n_entries: int, n_subsets: int, order: int = 2, n_processes: int = 1) -> int:
    """Intervals a side: a multiple of ``n_subsets``, and set by the data, not the threads."""
    side = 2 ** round(np.log2(max(n_entries / BLOCK_ENTRIES, 1)) / order)
    if order == 2 and side > FAIR_GRID:
        side //= 2
    most = max(MAX_GRID, PROCESS_GRID * n_processes)
    return -(-min(max(side, MIN_GRID), most) // n_subsets) * n_subsets


def _sort(observed: Observed) -> tuple[np.ndarray | None, int]:
    """What sorts the entries (None if they are sorted), and how many of them repeat a cell."""
    cells = observed.indices
    if np.prod(observed.shape, dtype=float) < 2**62:
        cells = (np.ravel_multi_index(cells, observed.shape),)
    if (cells[0][1:] > cells[0][:-1]).all():
        return None, 0
    order = np.lexsort(cells[::-1])
    n_repeats = int(np.all([np.diff(key[order]) == 0 for key in cells], axis=0).sum())
    if n_repeats:
        ties = [key for key in (observed.weights, observed.values) if key is not None]
        order = np.lexsort([*ties, *cells[::-1]])
    return order, n_repeats
