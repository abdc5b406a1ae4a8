"""Tells a minimum of a user's sum from a stall, with nothing that the run has learned."""

import numpy as np

from .sum_problem import GeneralProblem, Point

FIRST_STEP = 1e-8  # of a variable
GROWTH = 10.0
NARROW = 1.1  # the ratio of a bracket's ends, at which it is closed
MAX_ROUNDS = 400
MAX_RISES = 6


def probe(problem: GeneralProblem, gain: float) -> tuple[Point, np.ndarray] | None:
    """A point more than ``gain`` below the current one, and the curvatures met on the way.

    Each variable goes downhill by a step of its own, which grows until its own slope turns. That
    needs no common unit, and it crosses stretches where rounding hides the objective's fall.
    """
    here = last = lowest = problem.current
    gradient = problem.free_gradient()
    brackets, rises = Brackets(here.x, gradient, gain), 0
    for _ in range(MAX_ROUNDS):
        settled = not brackets.open.any()
        point = problem.point_at(problem.within_bounds(brackets.trial()))
        lowest = point if point.objective < lowest.objective else lowest
        # Slopes that lead on while the objective rises are wrong, and would lead on for ever.
        rises = rises + 1 if point.objective > max(last.objective, here.objective + gain) else 0
        if settled or rises > MAX_RISES:
            break
        brackets.narrow(last := point)
    if not here.objective - lowest.objective > gain:
        return None
    with np.errstate(all="ignore"):
        return lowest, np.abs(gradient) / np.where(brackets.low > 0, brackets.low, brackets.high)


class Brackets:
    """For each variable a distance ``low`` that still leads downhill, and a ``high`` past that."""

    @np.errstate(all="ignore")
    def __init__(self, x: np.ndarray, gradient: np.ndarray, gain: float) -> None:
        self.x, self.signs, self.slopes, self.gain = x, np.sign(gradient), np.abs(gradient), gain
        self.low, self.high, self.open = np.zeros(len(x)), np.full(len(x), np.inf), gradient != 0
        steps = np.fmin(FIRST_STEP * np.where(x == 0, 1, np.abs(x)), (gain or np.inf) / self.slopes)
        self.steps = np.maximum(steps, np.spacing(np.abs(x)))
        self.steepens = np.zeros(len(x), bool)

    @np.errstate(all="ignore")
    def trial(self) -> np.ndarray:
        return self.x - self.signs * np.where(self.open, self.steps, self.low)

    @np.errstate(all="ignore")
    def narrow(self, point: Point) -> None:
        slopes = self.signs * point.gradient
        downhill = np.isfinite(slopes) & (slopes > 0)
        if np.isnan(point.objective) and np.isfinite(slopes).all():  # any may be to blame
            downhill[:] = False
        held = point.x != self.trial()  # by a bound
        onward = self.open & downhill
        self.low[onward] = self.steps[onward]
        self.high[self.open & ~downhill] = self.steps[self.open & ~downhill]
        self.steepens[onward] = (slopes > GROWTH * self.slopes)[onward]
        pays = (self.steepens | (self.slopes * self.high > self.gain)) & (self.low > 0)
        fades = onward & (slopes * self.steps * GROWTH < self.gain) & (slopes < self.slopes / 2)
        self.open &= pays & (self.high > NARROW * self.low) & ~(held & downhill) & ~fades
        middles = np.sqrt(self.low) * np.sqrt(self.high)
        self.steps = np.where(np.isinf(self.high), GROWTH * self.low, middles)
