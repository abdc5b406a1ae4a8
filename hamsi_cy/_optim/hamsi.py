"""``Hamsi``, the default method: preconditioned L-BFGS, over all the terms or over subsets.

A step is x <- x - a H g, where H is the compact L-BFGS matrix (Byrd, Nocedal and Schnabel, 1994)
that starts from sigma P, for the problem's preconditioner P and sigma = s'y / y'Py. With one
subset, backtracking finds the length a (Nocedal and Wright, 2006, section 3.1). With more, an epoch
takes the steps of ``paper.py``, is undone if the objective rose, and in the end merges the subsets.

``x`` is always the best point so far, and ``g`` the gradient there of the subset that comes next.
An epoch works on ``other_x``, and the two change places only if the whole objective fell.
"""

import math
from typing import Any

import numpy as np

from .._errors import DivergenceError
from .paper import PaperStepper
from .problem import Evaluation, Problem
from .run import Run
from .stepper import GlobalSearch, Stepper, beta

# Steps over subsets end in their own noise. It shows as undone epochs, or as a slow fall.
MAX_UNDOS, STALL = 2, 0.005
MAX_TRIALS = 12  # each at least halves the step. The next epoch goes on from the last length
SUFFICIENT_FALL = 1e-4  # Armijo's constant, at its textbook value
MAX_STRETCH = 1e6  # keeps a step finite where the objective curves downwards without end


def make_stepper(problem: Problem, run: Run, search: GlobalSearch | None = None) -> Stepper:
    """The method that the run's solver stands for."""
    kind = HamsiStepper if run.solver.guarded else PaperStepper
    return kind(problem, run, search)


class HamsiStepper(Stepper):
    def __init__(self, problem: Problem, run: Run, search: GlobalSearch | None = None) -> None:
        super().__init__(problem, run, search)
        self.eta = run.solver.eta or max(1, self.n_subsets - 1)
        self.sigma = float(self.n_subsets)
        self.undos = 0
        self.stretch = 1.0  # the length that the next line search tries first
        self.order = next(self.orders)

    def begin(self) -> None:
        with self.timing("gradient"):
            super().begin()
        self.evaluation = self.evaluate(self.x, self.g, self.order)
        self.check_start()

    def restart(self) -> None:
        """Begin again from ``x``, after a change to the problem."""
        self.pairs.clear()
        self.sigma = float(self.n_subsets)
        self.begin()

    def run_epoch(self, epoch: int) -> None:
        merged = self.n_subsets == 1
        self.refresh_preconditioner(merged)
        before, undos = self.evaluation.objective, self.undos
        if merged:
            self.search_line()
        else:
            self.step_through_subsets(epoch)
        fall = before - self.evaluation.objective
        if not merged and self.has_stalled(fall, undone=self.undos > undos):
            self.merge()
        fall += self.revise(self.g, self.subset_of(self.order))
        if merged:
            self.falls.append(fall)

    def subset_of(self, order: list[int]) -> int | None:
        return order[0] if self.n_subsets > 1 else None

    def evaluate(self, x: np.ndarray, g: np.ndarray, order: list[int]) -> Evaluation:
        with self.timing("gradient"):
            return self.problem.evaluate(x, g, self.subset_of(order))

    def refresh_preconditioner(self, merged: bool) -> None:
        with self.timing("curvature"):
            if (preconditioner := self.problem.preconditioner(self.x, merged)) is not None:
                self.pairs.set_preconditioner(preconditioner)

    def move(self, x: np.ndarray, g: np.ndarray, length: float) -> float:
        """Step from ``x`` to ``other_x``, and return the fall that the slope promises."""
        with self.timing("update"):
            return length * self.pairs.step(x, g, self.other_x, length=length, sigma=self.sigma)

    def form_pair(self) -> bool:
        with self.timing("curvature"):
            sy, ypy = self.pairs.pair(self.other_x, self.x, self.other_g, self.g)
        usable = sy > 0 and ypy > 0 and 0 < sy / ypy < math.inf
        if usable and sy / ypy < self.sigma / self.problem.max_stiffening:
            self.pairs.clear()
            self.sigma /= 2
        elif usable:
            self.sigma = sy / ypy
        return usable

    def step_through_subsets(self, epoch: int) -> None:
        length = 0.5**self.undos / max(1, beta(self.eta, self.run.solver.gamma, epoch))
        self.move(self.x, self.g, length)
        for subset in [*self.order[1:], self.order[0]]:
            with self.timing("gradient"):
                self.problem.gradient(self.other_x, self.other_g, subset)
            if subset == self.order[0]:
                self.form_pair()
            self.move(self.other_x, self.other_g, length)
        order = next(self.orders)
        reached = self.evaluate(self.other_x, self.other_g, order)
        if self.is_safe(reached):
            self.accept(reached)
            self.order = order
        else:
            self.undos += 1
            self.pairs.clear()
            self.sigma = float(self.n_subsets)

    def is_safe(self, reached: Evaluation) -> bool:
        return reached.objective <= self.evaluation.objective

    def accept(self, reached: Evaluation) -> None:
        if not math.isfinite(reached.objective):
            raise DivergenceError("the objective is not finite: it may have no lower bound")
        self.swap_points()
        self.evaluation = reached

    def has_stalled(self, fall: float, undone: bool) -> bool:
        if undone:
            return self.undos >= MAX_UNDOS
        return fall <= STALL * self.evaluation.magnitude

    def merge(self) -> None:
        # The pairs measured one subset's curvature, a K-th of the whole.
        self.pairs.clear()
        self.sigma = min(1.0, self.sigma / self.n_subsets)
        self.n_subsets = 1
        self.evaluation = self.evaluate(self.x, self.g, self.order)

    def search_line(self) -> None:
        """One step on the whole gradient, shortened until it gains. It may find none."""
        length = self.stretch
        noise = np.finfo(self.problem.dtype).eps * abs(self.evaluation.objective)
        for trial in range(MAX_TRIALS):
            promised = self.move(self.x, self.g, length)
            reached = self.evaluate(self.other_x, self.other_g, self.order)
            fall = self.evaluation.objective - reached.objective
            if fall > 0 and fall >= SUFFICIENT_FALL * promised:
                # Where the objective curves downwards the pair is useless, and a longer step pays.
                concave = not self.form_pair()
                self.stretch = min(2 * length, MAX_STRETCH) if concave else 1.0
                self.accept(reached)
                return
            # The pairs are to blame if their direction is not downhill, or three lengths fail.
            if len(self.pairs) and (trial == 2 or not promised > noise):
                self.pairs.clear()
            elif promised <= noise:
                length = 1.0
                break
            length *= shrinkage(promised, fall)
        self.stretch = length  # if the trials ran out, the next search goes on from here

    def scalars(self) -> dict[str, Any]:
        return super().scalars() | {
            "n_subsets": self.n_subsets,
            "sigma": self.sigma,
            "undos": self.undos,
            "stretch": self.stretch,
        }

    def set_scalars(self, saved: dict[str, Any]) -> None:
        super().set_scalars(saved)
        self.n_subsets, self.sigma = saved["n_subsets"], saved["sigma"]
        self.undos, self.stretch = saved["undos"], saved["stretch"]


def shrinkage(promised: float, fall: float) -> float:
    """Where a parabola with the slope and the value just seen is lowest, within limits."""
    if not math.isfinite(fall) or not math.isfinite(promised) or promised <= max(fall, 0):
        return 0.01
    return min(max(promised / (2 * (promised - fall)), 0.01), 0.5)
