"""``ClassicHamsi`` and ``MiniBatchGD``: the paper's two methods, as its authors' program runs them.

Step number t, on the gradient g of one subset, is

    x <- x - H g / (eta t)^gamma.

For mini-batch gradient descent H is the identity. For HAMSI (Kaya, Öztoprak, Birbil, Cemgil,
Şimşekli, Kuru, Koptagel and Öztürk, Algorithm 2) it is the L-BFGS matrix of the last pairs, which
starts from sigma times the identity. The constants are those of that program, and are for the mean
of the terms. A problem gives their sum, so each step is divided by the number of terms.
"""

import math
from typing import Any

import numpy as np

from .._errors import DivergenceError
from .._spelling import spelt
from .problem import Problem
from .run import Run
from .stepper import GlobalSearch, Stepper, beta

# All as in the authors' program.
DESCENT_ETA = 0.001
HAMSI_ETA = 0.06
FIRST_SIGMA = 500.0
MIN_CURVATURE = 1e-6


class PaperStepper(Stepper):
    """Without room for a pair, it is mini-batch gradient descent."""

    def __init__(self, problem: Problem, run: Run, search: GlobalSearch | None = None) -> None:
        super().__init__(problem, run, search)
        self.eta = run.solver.eta or (HAMSI_ETA if run.n_pairs else DESCENT_ETA)
        self.sigma = FIRST_SIGMA / problem.n_terms
        self.n_steps, self.has_other_point = 0, False
        self.first_objective = self.rise = 0.0

    def begin(self) -> None:
        super().begin()
        self.evaluation = self.problem.evaluate(self.x)
        if not self.n_steps:
            self.first_objective = self.evaluation.objective

    def run_epoch(self, epoch: int) -> None:
        order = next(self.orders)
        if self.run.n_pairs:
            self.take_hamsi_steps(order)
        else:
            for subset in order:
                self.take_gradient(subset)
                self.move(self.x, self.eta, None)

        reached = self.problem.evaluate(self.x)
        if not math.isfinite(reached.objective):
            raise self.error(f"is not finite after epoch {epoch}")
        fall = self.evaluation.objective - reached.objective
        self.rise -= fall
        self.evaluation = reached
        self.falls.append(abs(fall))
        self.revise()

    def take_hamsi_steps(self, order: list[int]) -> None:
        """The first subset comes again at the end, so that a pair sees one function twice."""
        single = len(order) == 1
        for step, subset in enumerate([*order, order[0]]):
            self.take_gradient(subset)
            if step == len(order) or (single and self.has_other_point):
                self.form_pair()
            keeps_point = step == 0 or single
            out = self.other_x if keeps_point else self.x
            if len(self.pairs) < self.run.n_pairs:
                self.move(out, self.eta * DESCENT_ETA / HAMSI_ETA, None)
            else:
                self.move(out, self.eta, self.sigma)
            if keeps_point:
                self.swap_points()
                self.has_other_point = True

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

    def form_pair(self) -> None:
        points = self.x, self.other_x, self.g, self.other_g
        with self.timing("curvature"):
            sy, yy = self.pairs.pair(*points, store=False)
            if sy > MIN_CURVATURE * math.sqrt(yy) > 0:
                self.pairs.pair(*points)
                self.sigma = min(self.sigma, sy / yy)

    def divergence(self) -> DivergenceError | None:
        # Steps over subsets are noisy, so a start near a minimum may end a little higher.
        if self.rise > abs(self.first_objective):
            return self.error("ended far above where it began")
        return None

    def error(self, what: str) -> DivergenceError:
        name = type(self.run.solver).__name__
        return DivergenceError(
            f"{name} diverged: the objective {what}. Shorten its steps with an eta above "
            f"{self.eta:g} (try {1000 * self.eta:g}) or a larger {spelt('n_subsets')}, or use "
            "the default solver Hamsi(), which guards them"
        )

    def scalars(self) -> dict[str, Any]:
        return super().scalars() | {
            "n_steps": self.n_steps,
            "sigma": self.sigma,
            "rise": self.rise,
            "first_objective": self.first_objective,
        }

    def set_scalars(self, saved: dict[str, Any]) -> None:
        super().set_scalars(saved)
        self.n_steps, self.sigma = saved["n_steps"], saved["sigma"]
        self.rise, self.first_objective = saved["rise"], saved["first_objective"]
