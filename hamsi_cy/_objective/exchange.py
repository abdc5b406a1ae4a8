"""The matrix kernel, for entries that several processes share."""

from dataclasses import replace
from itertools import product
from typing import Any, cast

import numpy as np

from .._kernels import MatrixKernel
from .._runtime import aligned_empty
from .._runtime.reducer import cut
from .blocks import Blocks
from .losses import Loss
from .shards import COLS, NOBODY, Route


def make_matrix_kernel(blocks: Blocks, width: int, loss: Loss, n_threads: int) -> Any:
    kind = MatrixKernel if blocks.shards.reducer.alone else SharedKernel
    return kind(blocks, width, loss, n_threads)


class SharedKernel:
    """It takes a process's own vectors, and gives the sums of all the processes."""

    def __init__(self, blocks: Blocks, width: int, loss: Loss, n_threads: int) -> None:
        self.shards, self.reducer, self.width = blocks.shards, blocks.shards.reducer, width
        self.kernel = MatrixKernel(blocks, width, loss, n_threads)
        self.route = cast(Route, blocks.route)
        self.steps = MatrixKernel(_in_steps(blocks, self.route), width, loss, n_threads)
        self.cols, self.slopes = (
            aligned_empty(self.shards.shape[COLS], width, blocks.values.dtype) for _ in range(2)
        )

    def split(self, own: np.ndarray, width: int) -> list[np.ndarray]:
        return np.split(own.reshape(-1, width), [self.shards.own_shape[0]])

    def fetch(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, cols = self.split(x, self.width)
        return rows, self.shards.fetch(COLS, cols, self.cols)

    def misfit(
        self, phases: np.ndarray, x: np.ndarray, gradient: Any = None, values: Any = None
    ) -> np.ndarray:
        if gradient is None:
            return self.reducer.sum(self.kernel.misfit(phases, self.fetch(x), None, values))
        rows, cols = self.split(gradient, self.width)
        self.slopes.fill(0)
        misfit = self.kernel.misfit(phases, self.fetch(x), (rows, self.slopes), values)
        with np.errstate(all="ignore"):
            cols += self.shards.add_up(COLS, self.slopes)
        return self.reducer.sum(misfit)

    def squared_errors(self, phases: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.shards.add_up_stacked(self.kernel.squared_errors(phases, self.fetch(x)))

    def descend(
        self, phases: np.ndarray, x: np.ndarray, rates: np.ndarray, gains: np.ndarray, lower: Any
    ) -> None:
        """Each interval of the columns is with one process at a time, and travels to the next.

        That is the paper's stratification, with processes in the place of threads.
        """
        point, (row_rates, col_rates) = self.fetch(x), self.split(rates, 2)
        local_rates, route = (row_rates, self.shards.fetch(COLS, col_rates)), self.route
        intervals = cut(self.cols, route.col_edges)
        holders = np.full(len(intervals), NOBODY)  # for one that all have as it is
        for phase, step in product(phases, range(len(route.runners))):
            users = route.users(phase, step)
            self.pass_on(intervals, holders, users)
            holders = np.where(users == NOBODY, holders, users)
            if self.reducer.index in users:
                self.steps.descend(
                    np.array([2 * phase + (not step)]), point, local_rates, gains, lower
                )
        for at in np.flatnonzero(holders.clip(0) != self.reducer.index):
            intervals[at].fill(0)
        self.split(x, self.width)[COLS][:] = self.shards.add_up(COLS, self.cols)

    def pass_on(self, intervals: list[np.ndarray], holders: np.ndarray, users: np.ndarray) -> None:
        moving = (holders != users) & (holders != NOBODY) & (users != NOBODY)
        index, size = self.reducer.index, self.reducer.size
        going, coming = ([[self.cols[:0]] for _ in range(size)] for _ in range(2))
        for at in np.flatnonzero(moving & (holders == index)):
            going[users[at]].append(intervals[at])
        for at in np.flatnonzero(moving & (users == index)):
            coming[holders[at]].append(intervals[at])
        outgoing, incoming = (list(map(np.concatenate, each)) for each in (going, coming))
        self.reducer.swap(outgoing, incoming)
        for rooms, lines in zip(coming, incoming, strict=True):
            for room in rooms:
                room[:], lines = lines[: len(room)], lines[len(room) :]


def _in_steps(blocks: Blocks, route: Route) -> Blocks:
    """Each phase as two: the interval of rows that an earlier process begins, and the others."""
    starts, index = blocks.partition.phase_starts, blocks.shards.reducer.index
    shared = np.flatnonzero((route.runners[1:] == index).any(axis=0))
    middles = starts[:-1] + shared.max(initial=-1) + 1
    finer = np.sort(np.concatenate([starts, middles]))
    return replace(blocks, partition=replace(blocks.partition, phase_starts=finer))
