"""Which factors each process has.

Every factor has one owner, so the solver's vector is simply cut into pieces. A process owns its
entries' rows and a stretch of the columns. But its entries reach all the columns, so it fetches
those for a pass, and afterwards sends each owner the sums that it found. Lines for the rows of its
vector are called own, and lines for all that its entries reach local. Only the columns' differ.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._runtime import Reducer, aligned_empty
from .._runtime.reducer import add_in_order, cut

COLS = 1  # the axis
NOBODY = -1  # in place of a process


@dataclass(frozen=True, eq=False)
class Shards:
    """``edges`` has, for each dimension, where each process's own lines begin, and their end."""

    reducer: Reducer
    edges: list[list[int]]

    @classmethod
    def of(cls, reducer: Reducer, local_shape: Sequence[int]) -> "Shards":
        """The processes own equally many columns."""
        steps = range(reducer.size + 1)
        even = [[size * step // reducer.size for step in steps] for size in local_shape[1:]]
        return cls(reducer, [reducer.edges(local_shape[0]), *even])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of all the processes together."""
        return tuple(edges[-1] for edges in self.edges)

    @cached_property
    def own_shape(self) -> tuple[int, ...]:
        return tuple(own.stop - own.start for own in self.own)

    @cached_property
    def own(self) -> list[slice]:
        """For each dimension, the own lines among all."""
        return [slice(*edges[self.reducer.index :][:2]) for edges in self.edges]

    def is_whole(self, axis: int) -> bool:
        """Whether the own lines are all the local ones."""
        return axis != COLS or self.reducer.alone

    def own_of(self, local: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        return tuple(
            lines if self.is_whole(axis) else lines[self.own[axis]]
            for axis, lines in enumerate(local)
        )

    def fetch(self, axis: int, own: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The local lines."""
        if self.is_whole(axis):
            return own
        if out is None:
            out = aligned_empty(self.shape[axis], math.prod(own.shape[1:]), own.dtype)
            out = out.reshape(self.shape[axis], *own.shape[1:])
        sent = np.ascontiguousarray(own)
        self.reducer.swap([sent] * self.reducer.size, cut(out, self.edges[axis]))
        return out

    def add_up(self, axis: int, local: np.ndarray) -> np.ndarray:
        """For the own lines, the sum of all the processes' local ones."""
        if self.is_whole(axis):
            return local
        parts = np.empty((self.reducer.size, self.own_shape[axis], *local.shape[1:]), local.dtype)
        self.reducer.swap(cut(local, self.edges[axis]), list(parts))
        return add_in_order(parts).copy()

    def add_up_stacked(self, local: np.ndarray) -> np.ndarray:
        """The same for the rows' lines and then the columns', in one array."""
        if self.reducer.alone:
            return local
        rows, cols = np.split(local, [self.own_shape[0]])
        return np.concatenate([rows, self.add_up(COLS, cols)])

    def draw(self, axis: int, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        return self.reducer.draw(draw, self.own_shape[axis])

    def seed(self, axis: int, seed: int) -> int:
        """With it ``fill_random`` gives the own lines what ``seed`` would give them among all."""
        return (seed + (self.own[axis].start << 16)) % 2**64


@dataclass(frozen=True, eq=False)
class Route:
    """The order in which the processes need the columns, to run the strata as one process would.

    Their rows are cut into the intervals that one process would have. An interval that lies in
    several is run by each in turn, so a phase takes as many steps as the most that share one.

    Attributes:
        col_edges: Where each interval of the columns with entries begins, and then their number.
        partners: For each phase and interval of the rows, its interval of the columns.
        runners: For each step of a phase and interval of the rows, its process, or ``NOBODY``.
    """

    col_edges: np.ndarray
    partners: np.ndarray
    runners: np.ndarray

    @classmethod
    def of(cls, intervals: list[np.ndarray], cell_block: np.ndarray, reducer: Reducer) -> "Route":
        """``intervals`` has that of each own row and of each column, of those with entries."""
        grid, (rows, cols) = len(cell_block), intervals
        spans = np.array(reducer.each((rows[0], rows[-1])))
        firsts = spans[:, 1].searchsorted(range(grid))
        stops = spans[:, 0].searchsorted(range(grid), "right")
        runners = firsts + np.arange((stops - firsts).max())[:, None]
        return cls(
            cols.searchsorted(range(grid + 1)),
            cell_block.argsort(axis=1).T,
            np.where(runners < stops, runners, NOBODY),
        )

    def users(self, phase: int, step: int) -> np.ndarray:
        """The process that needs each interval of the columns."""
        users = np.empty_like(self.runners[step])
        users[self.partners[phase]] = self.runners[step]
        return users
