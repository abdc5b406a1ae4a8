"""A partition of a sum's terms into subsets and blocks, and a report on its balance.

The words are those of the HAMSI paper (Kaya et al.), sections 2 and 3. The terms are covered by
subsets S_1, ..., S_K, and one step of the solver uses the gradient of one subset. Blocks that share
no variable can add to that gradient in parallel, without locks. We call such a group of blocks a
phase: it is one of the paper's colours or strata, and a subset is one or more phases.
"""

import heapq
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import check_integer
from .._runtime import default_threads

STRATA_SCHEMES = ("strata-b", "strata")
GRAPH_SCHEMES = ("color-b", "color", "hogwild")
SCHEMES = STRATA_SCHEMES + GRAPH_SCHEMES


@dataclass(frozen=True, kw_only=True, eq=False)
class Partition:
    """Which blocks make up each phase, and which phases each subset.

    Only under Hogwild may the blocks of a phase share variables. Blocks are numbered in running
    order. A block may be empty, and so may a whole subset when the terms are few.

    Attributes:
        scheme: One of ``SCHEMES``.
        subset_starts: Subset k has the phases ``subset_starts[k]:subset_starts[k + 1]``.
        phase_starts: Phase p has the blocks ``phase_starts[p]:phase_starts[p + 1]``.
        n_colors: 0 unless the scheme is a colouring. Each colour is one phase.
    """

    scheme: str
    subset_starts: NDArray[np.int64]
    phase_starts: NDArray[np.int64]
    n_colors: int = 0

    @property
    def n_subsets(self) -> int:
        return len(self.subset_starts) - 1

    @property
    def n_blocks(self) -> int:
        return int(self.phase_starts[-1])


@dataclass(frozen=True, kw_only=True, eq=False)
class PartitionReport:
    """How a solver's scheme divides the entries, as returned by ``inspect_partition``.

    The entries are divided into subsets, each subset into phases, and each phase into blocks. One
    step of the solver uses the gradient of one subset. That subset's phases run one after another,
    and the blocks of a phase run in parallel. All the arrays are in that running order.

    Attributes:
        scheme: The scheme's name, such as ``"strata-b"``.
        n_subsets: The number of subsets.
        n_colors: The number of colours, or 0 if the scheme is not a colouring.
        block_sizes: The number of entries in each block.
        subset_starts: Subset k has the phases ``subset_starts[k]:subset_starts[k + 1]``.
        phase_starts: Phase p has the blocks ``phase_starts[p]:phase_starts[p + 1]``.
    """

    scheme: str
    n_subsets: int
    n_colors: int
    block_sizes: NDArray[np.int64] = field(repr=False)
    subset_starts: NDArray[np.int64] = field(repr=False)
    phase_starts: NDArray[np.int64] = field(repr=False)

    @property
    def phase_sizes(self) -> NDArray[np.int64]:
        """The number of entries in each phase."""
        return np.diff(starts_of(self.block_sizes)[self.phase_starts])

    @property
    def subset_sizes(self) -> NDArray[np.int64]:
        """The number of entries in each subset."""
        return np.diff(starts_of(self.phase_sizes)[self.subset_starts])

    @property
    def color_sizes(self) -> NDArray[np.int64]:
        """The number of entries of each colour. Empty if the scheme is not a colouring."""
        return self.phase_sizes[: self.n_colors]

    def par_work(self, n_threads: int) -> int:
        """The time of one parallel pass over the entries, if each entry takes one unit.

        This is the HAMSI paper's parWork. For the colourings and Hogwild it is the sum over the
        phases of ``ceil(size / n_threads)``. For the strata it is the sum of each phase's largest
        block. If a phase has more blocks than there are threads, each block goes to the thread that
        is free first.

        Args:
            n_threads: The number of threads to assume, or -1 for all that this process may use.

        Returns:
            The time, as an integer. With perfect balance it is the entries divided by the threads.
        """
        n_threads = default_threads() if n_threads == -1 else n_threads
        n_threads = check_integer("n_threads", n_threads, 1)
        if self.scheme not in STRATA_SCHEMES:
            return sum(-(-size // n_threads) for size in self.phase_sizes.tolist())
        sizes = self.block_sizes.tolist()
        return sum(_phase_time(sizes[a:b], n_threads) for a, b in pairwise(self.phase_starts))


def describe(partition: Partition, block_sizes: ArrayLike) -> PartitionReport:
    return PartitionReport(
        scheme=partition.scheme,
        n_subsets=partition.n_subsets,
        n_colors=partition.n_colors,
        block_sizes=np.array(block_sizes, np.int64),
        subset_starts=partition.subset_starts,
        phase_starts=partition.phase_starts,
    )


def _phase_time(sizes: list[int], n_threads: int) -> int:
    """When the last block ends, if each in turn goes to the thread that is free first."""
    loads = [0] * min(n_threads, len(sizes))
    for size in sizes:
        heapq.heapreplace(loads, loads[0] + size)
    return max(loads)


def starts_of(sizes: ArrayLike) -> NDArray[np.int64]:
    """Where each of some consecutive runs starts, and then where the last one ends."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))
