"""Alternating least squares on clicks, for as long as it is quicker than L-BFGS.

A row's clicks lie close together among the factors, so its curvature is unlike any other's. A
preconditioner for all rows cannot follow that, but two conjugate-gradient steps on each row can
(Takács, Pilászy and Tikk, 2011).
"""

import math
from collections.abc import Iterator

import numpy as np

from .._native.clicks import change_basis, improve_rows
from .._objective import ImplicitProblem, ImplicitTerm, Misfit
from .._objective.problem import Fit
from .._runtime import aligned_empty

N_STEPS = 2  # of conjugate gradients. One loses up to 2% of NDCG, and three gain little
MAX_SWEEPS, STALL = 6, 0.01  # L-BFGS takes over after so many, or once one gains less than this
# The most of a component's squared size that moves from one side to the other at a time. Without
# it, a side that is nearly 0 would take the other down with it, beyond recovery.
MAX_SHIFT = 16.0
DAMPING = 1e-3  # of the mean lane's curvature, so that a component at 0 takes finite steps
LEAST_SIZE = {"float32": 1e-14, "float64": 1e-30}  # of a residual, as in the kernel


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
        usual = squares / term.layout.sum(term.weights[1 - side])
        usual += DAMPING * usual.mean() + np.finfo(np.float32).eps ** 2
        weights = term.missing_weight * term.weights[side].astype(np.float64)
        ridges = penalty * term.ridge[lanes.sides[side]]
        self.problem.passes += 1 + N_STEPS
        if not self.shards.is_whole(side):
            improve_shared_cols(
                term, x, np.outer(weights, squares) + ridges[:, None], usual, N_STEPS
            )
            return math.nan
        others = self.shards.fetch(1 - side, sides[1 - side])
        squares, usual = squares.astype(x.dtype), usual.astype(x.dtype)
        reached = improve_rows(
            *self.clicks[side],
            weights,
            ridges,
            others,
            squares,
            usual,
            sides[side],
            N_STEPS,
            self.threads,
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


def sweep_until_slow(problem: ImplicitProblem, x: np.ndarray) -> Iterator[Fit]:
    sweeps = Sweeps(problem)
    problem.swept = problem.swept or (sweeps.improve(x, 0),)
    while not _has_slowed(problem.swept):
        problem.swept += (max(sweeps.run(x), 0.0),)
        deviance = 2 * problem.swept[-1]  # A sweep does not tell the loss from the penalty.
        yield Fit.of(Misfit(deviance, deviance, deviance), cost=0.0, sums=None)


def _has_slowed(swept: tuple[float, ...]) -> bool:
    return len(swept) > MAX_SWEEPS or (
        len(swept) > 1 and swept[-2] - swept[-1] <= STALL * swept[-1]
    )


@np.errstate(all="ignore")
def improve_shared_cols(
    term: ImplicitTerm, x: np.ndarray, diagonal: np.ndarray, usual: np.ndarray, n_steps: int
) -> None:
    """The columns' half of a sweep, where a column's clicks lie in several processes.

    The steps are those of ``simd/clicks_body.h``. But all the columns take each step together, so
    that one pass finds what all of them need. ``diagonal`` is each column's Hessian without its
    clicks, and ``usual`` that of one click.
    """
    lanes, zeros, diagonal = term.lanes, np.zeros_like(term.blocks.values), diagonal.astype(x.dtype)
    point, gradient = aligned_empty(2, lanes.size, x.dtype)
    point[:] = x

    def slopes(at: np.ndarray, values: np.ndarray | None) -> np.ndarray:
        lanes.split(point)[1][:], gradient[:] = at, 0
        term.kernel.misfit(term.phases, point, gradient, values)
        return diagonal * at + lanes.split(gradient)[1]

    cols, counts = lanes.split(x)[1], term.counts[1][term.layout.kept[1]]
    gains = 1 / (diagonal + np.outer(counts, usual).astype(x.dtype))
    slope, direction = slopes(cols, None), np.zeros_like(cols)
    going, earlier = np.ones((len(cols), 1), bool), np.ones((len(cols), 1), x.dtype)
    for _ in range(n_steps):
        size = _dots(scaled := gains * slope, slope)
        going &= size > LEAST_SIZE[x.dtype.name]
        direction = np.where(going, scaled + size / earlier * direction, 0)
        curvature = _dots(direction, product := slopes(direction, zeros))
        going &= curvature > 0
        length, earlier = np.where(going, size / curvature, 0), size
        cols -= length * direction
        slope -= length * product


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ik,ik->i", first, second)[:, None]
