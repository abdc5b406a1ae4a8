"""Alternating least squares on clicks, for as long as it is quicker than L-BFGS.

A row's clicks lie close together among the factors, so its curvature is unlike any other's. A
preconditioner for all rows cannot follow that, but two conjugate-gradient steps on each row can.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._native.clicks import change_basis, improve_rows
from .._native.passes import fill_random
from .._objective import ImplicitProblem
from .._objective.problem import Fit
from .shared_sweeps import improve_shared_cols

N_STEPS = 2
MAX_SWEEPS = 6
STALL = 0.01  # L-BFGS takes over once a sweep gains less than this share
MAX_SHIFT = 16.0  # of a component's squared size from one side to the other, at a time
DAMPING = 1e-3


class Sweeps:
    def __init__(self, problem: ImplicitProblem) -> None:
        self.problem, self.lanes, self.threads = problem, problem.lanes, problem.layout.n_threads
        by_row, self.shards = problem.term.kept_matrix(), problem.layout.shards
        self.clicks = [
            (side.indptr.astype(np.int64), side.indices.astype(np.int32, copy=False), side.data)
            for side in ([by_row, by_row.T.tocsr()] if self.shards.reducer.alone else [by_row])
        ]

    def run(self, x: np.ndarray) -> float:
        """Improve the columns and then the rows, and return the objective."""
        self.improve(x, 1)
        return self.improve(x, 0)

    def improve(self, x: np.ndarray, side: int) -> float:
        """Return the objective, which for shared columns is not known."""
        term, lanes, penalty = self.problem.term, self.lanes, self.problem.settings.penalty
        sides, squares, other_squares = lanes.split(x), *self.align(x, side)
        usual = squares / term.side_sum(term.weights[1 - side])
        usual += DAMPING * usual.mean() + np.finfo(np.float32).eps ** 2
        weights = term.missing_weight * term.weights[side].astype(np.float64)
        ridges = penalty * term.ridge[lanes.sides[side]]
        self.problem.passes += 1 + N_STEPS
        if not self.shards.is_whole(side):
            improve_shared_cols(
                term, x, np.outer(weights, squares) + ridges[:, None], usual, N_STEPS
            )
            return math.nan
        reached = improve_rows(
            *(*self.clicks[side], weights, ridges, self.shards.fetch(1 - side, sides[1 - side])),
            *(squares.astype(x.dtype), usual.astype(x.dtype), sides[side], N_STEPS, self.threads),
        )
        return (self.shards.reducer.sum(reached) + penalty * other_squares) / 2

    def align(self, x: np.ndarray, side: int) -> tuple[np.ndarray, float]:
        """Balance the two sides' penalties, and make the other side's Gram matrix diagonal.

        No score changes. Returns that diagonal, and the other side's penalised sum of squares.
        """
        sides, rank = self.lanes.split(x), self.lanes.rank
        own, other = self.problem.prior.squares(x)[[side, 1 - side], 0, :rank]
        gram = self.problem.term.gram(sides[1 - side], self.problem.term.weights[1 - side])
        if not np.isfinite(gram).all() or not np.isfinite([own, other]).all():
            raise ValueError("the objective is not finite at the starting point")
        ratios = np.divide(other, own, out=np.ones(rank), where=(own > 0) & (other > 0))
        scales = np.sqrt(np.sqrt(ratios).clip(1 / MAX_SHIFT, MAX_SHIFT))[:, None]
        squares, axes = np.linalg.eigh(gram / scales / scales.T)
        changes = [np.ascontiguousarray(axes[:, ::-1] * t, x.dtype) for t in (scales, 1 / scales)]
        turned = slice(0 if own.any() else 1, None)  # zeros are the same in any basis
        change_basis([sides[side], sides[1 - side]][turned], changes[turned], self.threads)
        diagonal = np.zeros(self.lanes.width)
        diagonal[:rank] = squares[::-1].clip(0)
        return diagonal, float((other / scales[:, 0] ** 2).sum())


def write_noise(problem: ImplicitProblem, rng: np.random.Generator, x: np.ndarray) -> None:
    """Random columns, and rows of 0."""
    rows, cols = problem.lanes.split(x)
    span = (problem.lanes.free[1] / np.sqrt(problem.lanes.rank)).astype(x.dtype)
    seed = problem.layout.shards.seed(1, int(rng.integers(2**63)))
    fill_random(cols, -span / 2, span, seed, problem.layout.n_threads)
    rows[:] = 0


def sweep_until_slow(problem: ImplicitProblem, x: np.ndarray) -> Iterator[Fit]:
    sweeps = Sweeps(problem)
    problem.swept = problem.swept or (sweeps.improve(x, 0),)
    while not _has_slowed(problem.swept):
        problem.swept += (max(sweeps.run(x), 0.0),)
        yield Fit.of([2 * problem.swept[-1]] * 3, 0.0, None)


def _has_slowed(swept: tuple[float, ...]) -> bool:
    return len(swept) > MAX_SWEEPS or (
        len(swept) > 1 and swept[-2] - swept[-1] <= STALL * swept[-1]
    )
