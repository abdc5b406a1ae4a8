"""The paper's two methods, as its authors' program runs them.

Their constants are for the mean of the terms and a problem gives the sum, so every step is
divided by the number of terms, and sigma is kept for the sum.
"""

import math
from abc import abstractmethod

import numpy as np

from .._errors import DivergenceError
from .._spelling import spelt
from .problem import Problem
from .schedule import beta
from .stepper import Run, Search, Stepper

DESCENT_ETA = 0.001
HAMSI_ETA = 0.06
FIRST_SIGMA = 500.0
MIN_CURVATURE = 1e-6


class UnguardedStepper(Stepper):
    default_eta: float
    kept: tuple[str, ...] = ("n_steps", "rise", "first_objective")
    n_steps = 0
    rise = first_objective = 0.0

    @property
    def eta(self) -> float:
        return self.run.solver.eta or self.default_eta

    def begin(self) -> None:
        super().begin()
        self.evaluation = self.problem.evaluate(self.x)
        if not self.n_steps:
            self.first_objective = self.evaluation.objective

    @abstractmethod
    def take_steps(self, order: list[int]) -> None: ...

    def run_epoch(self, epoch: int) -> None:
        self.take_steps(next(self.orders))
        reached = self.problem.evaluate(self.x)
        fall = self.evaluation.objective - reached.objective
        self.rise -= fall
        if not math.isfinite(reached.objective):
            raise self.divergence(f"is not finite after epoch {epoch}")
        self.evaluation = reached
        self.falls.append(abs(fall))
        self.revise()

    def flaw(self) -> DivergenceError | None:
        # Steps over subsets are noisy, so a start near a minimum may end a little higher.
        if self.rise > abs(self.first_objective):
            return self.divergence("ended far above where it began")
        return None

    def divergence(self, what: str) -> DivergenceError:
        name = type(self.run.solver).__name__
        return DivergenceError(
            f"{name} diverged: the objective {what}. Shorten its steps with an eta above "
            f"{self.eta:g} (try {1000 * self.eta:g}) or a larger {spelt('n_subsets')}, or use "
            "the default solver Hamsi(), which guards them"
        )

    def take_gradient(self, subset: int) -> None:
        with self.timing("gradient"):
            self.problem.gradient(self.x, self.g, subset)

    def move(self, out: np.ndarray, eta: float, sigma: float | None) -> None:
        """Step from ``x`` to ``out``: along the gradient, or given sigma by the pairs."""
        self.n_steps += 1
        length = 1 / beta(eta, self.run.solver.gamma, self.n_steps)
        with self.timing("update"):
            scale = sigma or 1 / self.problem.n_terms
            self.pairs.step(self.x, self.g, out, length=length, sigma=scale, use_pairs=bool(sigma))


class DescentStepper(UnguardedStepper):
    default_eta = DESCENT_ETA

    def take_steps(self, order: list[int]) -> None:
        for subset in order:
            self.take_gradient(subset)
            self.move(self.x, self.eta, None)


class ClassicStepper(UnguardedStepper):
    default_eta = HAMSI_ETA
    kept = (*UnguardedStepper.kept, "sigma")

    def __init__(self, problem: Problem, run: Run, search: Search | None = None) -> None:
        super().__init__(problem, run, search)
        self.sigma, self.has_other = FIRST_SIGMA / problem.n_terms, False

    def take_steps(self, order: list[int]) -> None:
        """The first subset comes again at the end, so that a pair sees one function twice."""
        single = len(order) == 1
        for step, subset in enumerate([*order, order[0]]):
            self.take_gradient(subset)
            if step == len(order) or (single and self.has_other):
                self.form_pair()
            if step == 0 or single:
                self.move_by_rule(self.other_x)
                self.swap_points()
                self.has_other = True
            else:
                self.move_by_rule(self.x)

    def move_by_rule(self, out: np.ndarray) -> None:
        if len(self.pairs) < self.run.solver.memory:
            self.move(out, self.eta * DESCENT_ETA / HAMSI_ETA, None)
        else:
            self.move(out, self.eta, self.sigma)

    def form_pair(self) -> None:
        points = self.x, self.other_x, self.g, self.other_g
        with self.timing("curvature"):
            sy, yy = self.pairs.pair(*points, store=False)
            if sy > MIN_CURVATURE * math.sqrt(yy) > 0:
                self.pairs.pair(*points)
                self.sigma = min(self.sigma, sy / yy)
