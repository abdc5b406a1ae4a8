"""The plain data that every scheme produces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

STRATA_SCHEMES = ("strata-b", "strata")
GRAPH_SCHEMES = ("color-b", "color", "hogwild")
SCHEMES = STRATA_SCHEMES + GRAPH_SCHEMES


@dataclass(frozen=True, kw_only=True, eq=False)
class Partition:
    """Subsets, each a run of phases, each a run of blocks that share no variable.

    Hogwild's blocks are the exception: they may share variables. Blocks are numbered in running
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


def starts_of(sizes: ArrayLike) -> NDArray[np.int64]:
    """Where each of some consecutive runs starts, and then where the last one ends."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))
