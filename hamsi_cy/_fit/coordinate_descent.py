"""Non-negative factors of a whole matrix, by coordinate descent with momentum.

With the columns' factors V fixed, all the rows share the Hessian G = V'V, and each factor's best is

    u_k <- max(0, ((XV)_k - l1 - sum over j != k of G_kj u_j) / (G_kk + l2)).

That is HALS (Cichocki and Phan, 2009). A sweep costs little beside the product XV, so there are
several to a product (Gillis and Glineur, 2012). Projected quasi-Newton steps need about twice the
products for the same objective.

An epoch sweeps the rows, carries them further along their last move, and does the same for the
columns (Ang and Gillis, 2019). The momentum grows while the objective falls. An epoch that raises
it is undone.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._native.complete import extrapolate, sweep_rows
from .._objective import CompleteTerm, FactorProblem
from .._optim import Hamsi, Run, Stepper

SWEEPS = 3  # to a product. With one, or without momentum, a fit takes 30% to 40% longer
REGROWTH_SIZE = 50  # times the machine epsilon: the least size that rounding does not erase
FIRST_MOMENTUM, GROWTH, CEILING_GROWTH, CUT = 0.5, 1.05, 1.01, 1.5  # after Ang and Gillis


class CoordinateStepper(Stepper):
    """Its first ``plain_epochs`` have one sweep a side, and no momentum.

    Attributes:
        last: Each side as its last sweeps left it.
        ahead: The columns with their momentum.
        moving: Whether those two belong to the current point.
    """

    problem: FactorProblem

    def __init__(self, problem: FactorProblem, run: Run, plain_epochs: int) -> None:
        super().__init__(problem, replace(run, solver=Hamsi(memory=0)))
        self.term = cast(CompleteTerm, problem.term)
        self.lanes, self.prior = problem.lanes, problem.prior
        self.plain_epochs, self.momentum, self.ceiling = plain_epochs, FIRST_MOMENTUM, 1.0
        self.last, self.ahead, self.moving = self.term.new_rows(), self.term.new_rows()[1], False

    def begin(self) -> None:
        self.evaluation = self.problem.evaluate(self.x)
        self.problem.passes += 0.5
        self.check_start()

    def run_epoch(self, epoch: int) -> None:
        with self.timing("update"):
            grams = self.alternate(epoch <= self.plain_epochs)
            misfit = self.term.misfit_of(self.lanes.split(self.other_x)[1], grams)
            reached = self.problem.add_prior(self.other_x, misfit)
        rise = reached.objective - self.evaluation.objective
        # The objective is a difference of large sums. In a nearly exact fit their rounding hides a
        # fall of tol, and then the step's length stands in for the fall.
        rounding = float(np.finfo(self.lanes.dtype).eps) * self.term.cells.square_sum
        is_blurred = self.run.tol * reached.magnitude < rounding
        is_noise = is_blurred and abs(rise) <= rounding
        if self.moving and not is_noise:
            self.adapt_momentum(rise <= 0)
        if rise <= rounding or (not self.moving and math.isfinite(rise)):
            self.falls.append(self.step_gain(grams) if is_blurred and self.run.tol else -rise)
            self.swap_points()
            self.evaluation = replace(reached, magnitude=max(reached.magnitude, rounding))
        # After an undone epoch comes one that cannot fail.
        self.moving = (rise <= 0 or is_noise) and epoch >= self.plain_epochs

    def step_gain(self, grams: list[np.ndarray]) -> float:
        """About what the step D from ``x`` to ``other_x`` gained: tr(D G D') / 2 on each side."""
        steps = self.lanes.split(self.other_x - self.x)
        sides = zip(map(self.term.gram, steps), grams[::-1], strict=True)
        return sum(float(np.vdot(*pair)) for pair in sides) / 2

    def alternate(self, plain: bool) -> list[np.ndarray]:
        """Go from ``x`` to ``other_x``, and return each side's Gram matrix there."""
        (rows, cols), points = self.lanes.split(self.x), self.lanes.split(self.other_x)
        momentum, cols = (self.momentum, self.ahead) if self.moving else (0.0, cols)
        term, lower, threads = self.term, self.lanes.lower, self.run.n_threads
        term.multiply(0, cols)
        self.sweep(0, term.gram(cols), rows, points[0], plain)
        extrapolate(points[0], self.last[0], momentum, lower, points[0], threads)
        term.multiply(1, points[0])
        gram = term.gram(points[0])
        self.sweep(1, gram, cols, points[1], plain)
        extrapolate(points[1], self.last[1], momentum, lower, self.ahead, threads)
        self.problem.passes += 1
        return [gram, term.gram(points[1])]

    def sweep(
        self, side: int, other_gram: np.ndarray, start: np.ndarray, out: np.ndarray, plain: bool
    ) -> None:
        used, dtype, ridge = self.lanes.used, out.dtype, self.term.ridge(side, self.prior)
        with np.errstate(over="ignore"):
            coupling = (other_gram + np.diag(ridge)).astype(dtype)
        costs = self.prior.costs
        l1 = np.zeros(used, dtype) if costs.l1 is None else costs.l1[side, :used].astype(dtype)
        dead = coupling.diagonal() < np.finfo(dtype).tiny ** 0.5
        diagonal = np.where(dead | self.lanes.ones[side, :used], 0, coupling.diagonal())
        np.fill_diagonal(coupling, 0)
        lower, products = self.lanes.lower[:used], self.term.products[side]
        n_sweeps = 1 if plain else SWEEPS
        sweep_rows(
            coupling, diagonal, l1, lower, products, start, out, n_sweeps, self.run.n_threads
        )
        for lane in np.flatnonzero(other_gram.diagonal()[: self.lanes.rank] == 0):
            self.handle_zero_component(start[:, lane], out[:, lane], l1[lane], ridge[lane], plain)

    def handle_zero_component(
        self, start: np.ndarray, out: np.ndarray, l1: float, l2: float, plain: bool
    ) -> None:
        """Deal with one side of a component that is all zero on the other.

        An L2 penalty zeroes it on this side too, where it would stay for good, so early on it keeps
        a seed to grow back from. An L1 penalty alone leaves it, at a cost, so later it is cleared.
        """
        layout = self.problem.layout
        if l1:
            out *= plain
        elif plain and not layout.any(out) and (top := layout.extremes(start)[1]):
            out[:] = start / top * (REGROWTH_SIZE * np.finfo(out.dtype).eps / math.sqrt(1 + l2))

    def adapt_momentum(self, gained: bool) -> None:
        if gained:
            self.momentum = min(self.momentum * GROWTH, self.ceiling)
            self.ceiling = min(self.ceiling * CEILING_GROWTH, 1.0)
        else:
            self.momentum, self.ceiling = self.momentum / CUT, self.momentum

    def scalars(self) -> dict[str, Any]:
        return super().scalars() | {"momentum": self.momentum, "ceiling": self.ceiling}

    def set_scalars(self, saved: dict[str, Any]) -> None:
        super().set_scalars(saved)
        self.momentum, self.ceiling = saved["momentum"], saved["ceiling"]
