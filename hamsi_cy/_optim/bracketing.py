"""The default method for a user's sum, whose units and curvature are unknown.

A factorization's steps are about right from the start. Here one may be off by any factor, so the
line search lengthens steps as well as it shortens them, and a run that seems to end is probed.
"""

import math

import numpy as np

from .hamsi import SUFFICIENT_FALL, HamsiStepper, shrinkage
from .probe import probe
from .sum_problem import GeneralProblem, Point

MAX_TRIALS = 100
GROWTH = 4.0
STEEP = 0.9  # a step is too short if it leaves this share of the slope
NARROW = 2.0  # the ratio of a step that is too long to one too short, at which a search ends
NOISE = 2 * float(np.finfo(np.float64).eps)  # of the objective
NEAR = 0.1  # of x, the most that a step which gains nothing may move it
SURVEY = 1e-7  # of x, the length of a step that only measures curvature
FIRST_ALLOWANCE = 50
PATIENCE = 20  # epochs that must meet tol, unless the point is level
LEVEL = 1e3  # near a minimum, the gradient goes as the root of what is left to gain


class BracketingStepper(HamsiStepper):
    """It also probes when searches need many trials, as variables in unlike units make them.

    Attributes:
        quiet: The number of epochs in a row that have met ``tol``.
        wasted: The trials beyond each search's first, since the last probe.
        allowance: How many of those call for a probe. It doubles when one finds nothing.
    """

    problem: GeneralProblem
    evaluation: Point
    kept = (*HamsiStepper.kept, "quiet", "wasted", "allowance")
    quiet = wasted = 0
    allowance = FIRST_ALLOWANCE

    def run_epoch(self, epoch: int) -> None:
        before = self.evaluation
        super().run_epoch(epoch)
        self.quiet = self.quiet + 1 if super().has_converged() else 0
        if self.quiet > 1 and self.evaluation is before:
            self.quiet = PATIENCE
        if self.has_converged() or self.wasted > self.allowance:
            self.leave_stall()

    def has_converged(self) -> bool:
        """On the floor of a narrow valley, the pairs need many idle epochs to find its course."""
        return self.quiet >= PATIENCE or (self.quiet > 0 and self.is_level())

    def is_level(self) -> bool:
        """Whether the gradient, times the variables, is as small as ``tol`` would have it."""
        point = self.evaluation
        if abs(point.objective) < point.magnitude:  # it counts as zero
            return True
        with np.errstate(all="ignore"):
            leverage = np.abs(self.problem.free_gradient()) @ np.abs(point.x)
        return bool(leverage <= LEVEL * math.sqrt(self.run.rules.tol) * point.magnitude)

    def leave_stall(self) -> None:
        gain = max(self.evaluation.notable(self.run.rules.tol), sum(self.falls))
        with self.timing("gradient"):
            found = probe(self.problem, gain)
        self.wasted = 0
        if found is None:
            self.allowance *= 2
            return
        point, curvatures = found
        self.place(point)
        self.accept(point)
        self.problem.begin_again(point, curvatures, self.sigma)
        self.pairs.clear()
        self.falls.clear()
        self.sigma, self.stretch, self.quiet = 1.0, 1.0, 0

    def search_line(self) -> None:
        if self.quiet:
            self.survey()
        point, length = self.bracket()
        if point is None and len(self.pairs):
            self.pairs.clear()
            point, length = self.bracket()
        self.stretch = 1.0
        if point is not None:
            self.place(point)
            if not self.form_pair():
                self.stretch = length
            self.accept(point)

    def survey(self) -> None:
        """Form pairs without moving. Steps near the rounding of x would measure only that."""
        reach = SURVEY * float(np.abs(self.x).max())
        for _ in range(self.run.solver.memory):
            self.move(self.x, self.g, self.length_for(reach))
            self.evaluate(self.other_x, self.other_g, self.order)
            if not self.form_pair():
                return

    def length_for(self, reach: float) -> float:
        """The length of the step that moves some variable by ``reach``, or 0 if none does."""
        for power in range(0, 300, 6):
            self.move(self.x, self.g, 10.0**power)
            if (size := float(np.abs(self.other_x - self.x).max())) > 0:
                return 10.0**power * (reach / size)
        return 0.0

    def place(self, point: Point) -> None:
        self.other_x[:], self.other_g[:] = point.x, point.gradient

    def bracket(self) -> tuple[Point | None, float]:
        """The lowest point found along the step, if any will do, and its length."""
        here, noise = self.evaluation, NOISE * abs(self.evaluation.objective)
        slight = max(noise, self.run.rules.tol * here.magnitude)
        best, short, long, length = None, 0.0, math.inf, self.stretch
        for trial in range(MAX_TRIALS):
            self.wasted += trial > 0
            unbounded = self.move(self.x, self.g, length)
            point = self.evaluate(self.other_x, self.other_g, self.order)
            assert isinstance(point, Point)
            promised, left = _slopes(here, point)
            fall, steep = here.objective - point.objective, left > STEEP * promised
            gains = fall > 0 and fall >= SUFFICIENT_FALL * promised
            # Where rounding hides the fall, the slopes alone show whether a step suits.
            hidden = abs(fall) <= noise and 0 <= promised <= slight
            suits = hidden and fall >= 0 and abs(left) < STEEP * promised and _is_near(here, point)
            if (gains or suits) and (best is None or point.objective < best[0].objective):
                best, short = (point, length), length
                if not steep or math.isinf(fall):
                    break
            elif hidden and (steep or (point is here and unbounded > 0)):
                short = length
            elif short:
                long = length
                if best is None:
                    self.problem.shortfall.note(here, point)
            else:
                self.problem.shortfall.note(here, point)
                if not unbounded > noise:
                    break
                long, length = length, length * shrinkage(promised, fall)
                continue
            if long <= NARROW * short:
                break
            length = GROWTH * short if math.isinf(long) else math.sqrt(short) * math.sqrt(long)
        return best or (None, 1.0)


def _is_near(here: Point, there: Point) -> bool:
    return bool(np.abs(there.x - here.x).max() <= NEAR * np.abs(here.x).max())


@np.errstate(all="ignore")
def _slopes(here: Point, there: Point) -> tuple[float, float]:
    """The fall that the gradient at each end gives to the step between them."""
    back = here.x - there.x
    return float(here.gradient @ back), float(there.gradient @ back)
