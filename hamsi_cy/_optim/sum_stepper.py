"""The default method for a user's sum, and the tests that tell a minimum from a stall.

A factorization's steps are about right from the start. Here the units are unknown, and a step may
be off by any factor. So the line search lengthens steps as well as it shortens them, and a slow
fall of the objective is not enough to end a run.
"""

import math
from typing import Any

import numpy as np

from .hamsi import SUFFICIENT_FALL, HamsiStepper, shrinkage
from .sum_problem import HUGE, Point, SumProblem

# The line search.
STEEP = 0.9  # c2 of the Wolfe conditions, at the usual value for quasi-Newton methods
GROWTH = 4.0  # of a step that is too short; Moré and Thuente (1994) extrapolate about as far
MAX_TRIALS = 100  # enough to lengthen a step by 60 decades
NOISE = 2 * float(np.finfo(np.float64).eps)  # the least fall that shows, as a share of f

# Narrow valleys.
PATIENCE = 20  # epochs that tol must hold at a large gradient; the default memory, twice over
LEVEL = 1e3  # a wide margin, since the test of the gradient ignores the curvature
DIFFERENCE_STEP = 1e-7  # of x: near the root of the precision, as usual for finite differences

# The search by coordinates.
FIRST_ALLOWANCE = 50  # wasted trials; a few times the cost of a search
FIRST_DISTANCE = 1e-8  # of a variable: the root of the precision, to which a minimum can be found
CONCAVE = 10  # a slope that grows less may do so only because other variables have moved
MAX_RISES = 6  # in a row; a wrong gradient would otherwise lead uphill to the end of float64
MAX_ROUNDS = 400  # enough to grow tenfold from there to the end of float64, and then to bisect

# The verdict. A slow run leaves many times its last fall to gain, so only this many times tol
# counts against it. The least such gain is that multiple of a long sum's rounding, 1e-14.
MARGIN = 1e3
MIN_GAIN = 1e-11
MAX_GAIN = 0.1  # under a loose tol, the margin would otherwise excuse the whole objective


class SumStepper(HamsiStepper):
    """HAMSI with a Wolfe line search, which searches by coordinates before it ends.

    Attributes:
        quiet: The number of epochs in a row that have met ``tol``.
        wasted: The trials beyond each line search's first, since the last search by coordinates.
            They are many if the variables have unlike units.
        allowance: How many of those call for such a search. It doubles when one finds nothing.
    """

    problem: SumProblem
    evaluation: Point
    quiet = wasted = 0
    allowance = FIRST_ALLOWANCE

    def run_epoch(self, epoch: int) -> None:
        before = self.evaluation
        super().run_epoch(epoch)
        self.quiet = self.quiet + 1 if super().has_converged() else 0
        if self.quiet > 1 and self.evaluation is before:
            self.quiet = PATIENCE  # even fresh pairs found no step, so waiting cannot help
        if self.has_converged() or self.wasted > self.allowance:
            self.leave_stall()

    def scalars(self) -> dict[str, Any]:
        own = {"quiet": self.quiet, "wasted": self.wasted, "allowance": self.allowance}
        return super().scalars() | own

    def set_scalars(self, saved: dict[str, Any]) -> None:
        super().set_scalars(saved)
        self.quiet, self.wasted, self.allowance = (
            saved["quiet"],
            saved["wasted"],
            saved["allowance"],
        )

    def has_converged(self) -> bool:
        """On the floor of a narrow valley, the pairs need many idle epochs to find its course."""
        return self.quiet >= PATIENCE or (self.quiet > 0 and self.is_level())

    @np.errstate(all="ignore")
    def is_level(self) -> bool:
        """Whether |g|'|x| <= LEVEL sqrt(tol) magnitude, or the objective counts as zero.

        This is a relative gradient, as in Dennis and Schnabel (1983). Near a minimum it goes as
        the root of what is left to gain.
        """
        point = self.evaluation
        if abs(point.objective) < point.magnitude:  # see NEGLIGIBLE
            return True
        slope = np.abs(self.problem.free_gradient()) @ np.abs(point.x)
        return bool(slope <= LEVEL * math.sqrt(self.run.tol) * point.magnitude)

    def leave_stall(self) -> None:
        """Go on from a clearly lower point, if a search by coordinates finds one."""
        gain = max(_notable_gain(self.evaluation, self.run.tol), sum(self.falls))
        with self.timing("gradient"):
            point, curvatures = _search_coordinates(self.problem, gain)
        self.wasted = 0
        if point is None:
            self.allowance *= 2
            return
        self.other_x[:], self.other_g[:] = point.x, point.gradient
        self.accept(point)
        self.revise()
        self.problem.reset_diagonal(curvatures, self.sigma)
        self.pairs.clear()
        self.falls.clear()
        self.sigma, self.quiet = 1.0, 0

    def search_line(self) -> None:
        if self.quiet:
            self.measure_curvature()
        point = self.find_wolfe_point()
        if point is None and len(self.pairs):
            self.pairs.clear()
            point = self.find_wolfe_point()
        if point is not None:
            self.other_x[:], self.other_g[:] = point.x, point.gradient
            self.form_pair()
            self.accept(point)

    def measure_curvature(self) -> None:
        """Renew the pairs by finite differences along the step, without moving.

        In a narrow valley the real steps get so short that their pairs hold only rounding.
        """
        distance = DIFFERENCE_STEP * float(np.abs(self.x).max())
        for _ in range(self.run.n_pairs):
            self.move(self.x, self.g, self.length_for(distance))
            self.evaluate(self.other_x, self.other_g, self.order)
            if not self.form_pair():
                return

    def length_for(self, distance: float) -> float:
        """The length of the step that moves the fastest variable so far, or 0 if none moves."""
        length = 1.0
        while length < HUGE:
            self.move(self.x, self.g, length)
            moved = float(np.abs(self.other_x - self.x).max())
            if moved > 0:
                return length * (distance / moved)
            length /= DIFFERENCE_STEP  # the step was lost in the rounding of x
        return 0.0

    def find_wolfe_point(self) -> Point | None:
        """Bracket a step s that meets the Wolfe conditions (Nocedal and Wright, 2006, chapter 3):

            f(x + s) <= f(x) + c1 g(x)'s    and    g(x + s)'s >= c2 g(x)'s.

        Where rounding hides the fall, |g(x + s)'s| < c2 |g(x)'s| will do instead, much as in Hager
        and Zhang (2005). Once the bracket is within a factor of 2, its lower end is taken.
        """
        here, noise = self.evaluation, NOISE * abs(self.evaluation.objective)
        best, refused = None, []
        low, high, length = 0.0, math.inf, 1.0
        for trial in range(MAX_TRIALS):
            self.wasted += trial > 0
            promised_without_bounds = self.move(self.x, self.g, length)
            with self.timing("gradient"):
                point = self.problem.point_at(self.other_x)
            with np.errstate(all="ignore"):
                s = point.x - here.x
                promised, remaining = -float(here.gradient @ s), -float(point.gradient @ s)
            fall = here.objective - point.objective

            sufficient = fall > 0 and fall >= SUFFICIENT_FALL * promised
            hidden = 0 <= fall <= noise and abs(remaining) < STEEP * promised
            if (sufficient or hidden) and (best is None or point.objective < best.objective):
                best, low = point, length
                if remaining <= STEEP * promised or math.isinf(fall):
                    break
            else:
                high = length

            if best is None:
                # A leap far beyond the line's minimum says nothing about what lies before it.
                if not (fall < 0 and np.abs(s).max() > max(np.abs(here.x).max(), 1.0)):
                    refused.append((promised, fall))
                if not promised_without_bounds > noise:
                    break
                length *= shrinkage(promised, fall)
            elif high <= 2 * low:
                break
            else:
                length = GROWTH * low if math.isinf(high) else math.sqrt(low) * math.sqrt(high)
        self.problem.shortfalls.append(_shortfall(refused, noise))
        return best


def diagnose(problem: SumProblem, tol: float, searched: bool) -> str:
    """Why the objective stopped falling: "tol" at a minimum, or else the name of the fault.

    ``searched`` says that a search by coordinates has already failed at the current point.
    """
    point = problem.current
    gain = _notable_gain(point, tol)
    shortfall, not_finite = max(problem.shortfalls, default=(0.0, False))
    if max(np.abs(point.x).max(), -point.objective) > HUGE:
        return "unbounded"
    if shortfall > gain:
        return "not_finite" if not_finite else "no_descent"
    if searched:
        return "tol"
    lower_point, _ = _search_coordinates(problem, gain)
    return "tol" if lower_point is None else "stalled"


def _notable_gain(point: Point, tol: float) -> float:
    """A gain that a run which has met ``tol`` should not have left."""
    share = max(min(MARGIN * tol, MAX_GAIN), tol)
    return max(share * point.magnitude, MIN_GAIN * abs(point.objective))


def _shortfall(refused: list[tuple[float, float]], noise: float) -> tuple[float, bool]:
    """What a line search should have gained, and whether values that are not finite prevented it.

    For a refused step whose slope promised p and which fell by d, the parabola with that slope
    and that value falls by p^2 / (4 (p - d)). Near a minimum this is next to nothing. It stays
    large if the gradient is wrong, or if the objective has a kink.
    """
    missed = blocked = 0.0
    for promised, fall in refused:
        if not math.isfinite(fall):
            blocked = max(blocked, promised)
        elif promised > 0 and promised - fall > noise:
            missed = max(missed, promised * (promised / (promised - fall)) / 4)
            blocked = 0.0  # the objective turned upwards before it stopped being finite
    return max((missed, False), (blocked, True))


def _search_coordinates(problem: SumProblem, gain: float) -> tuple[Point | None, np.ndarray]:
    """A point more than ``gain`` below the current one or None, and each variable's curvature.

    All the variables go downhill at once, each by a distance of its own. That grows tenfold until
    the variable's partial derivative changes sign, and is then bisected to within a factor of 2.
    This needs no common unit and nothing that the run has learnt, and it crosses stretches where
    rounding hides the objective's fall. A curvature is the first slope over the distance.
    """
    here = lowest = previous = problem.current
    gradient, bounds = problem.free_gradient(), problem.bounds
    signs, slopes = np.sign(gradient), np.abs(gradient)
    searching, concave = gradient != 0, np.zeros(problem.size, bool)
    # For each variable, a distance that still leads downhill and one that does not.
    low, high = np.zeros(problem.size), np.full(problem.size, np.inf)
    distances = FIRST_DISTANCE * np.where(here.x == 0, 1, np.abs(here.x))
    rises = 0
    for _ in range(MAX_ROUNDS):
        with np.errstate(all="ignore"):
            wanted = here.x - signs * np.where(searching, distances, low)
        x = wanted if bounds is None else np.clip(wanted, bounds.lower, bounds.upper)
        point = problem.point_at(x)
        if point.objective < lowest.objective:
            lowest = point
        rose = point.objective > max(previous.objective, here.objective + gain)
        previous, rises = point, rises + 1 if rose else 0
        if rises > MAX_RISES or not searching.any():
            break

        with np.errstate(all="ignore"):
            downhill, too_far = _read_slopes(point, signs, searching)
            low = np.where(downhill, distances, low)
            high = np.where(too_far, distances, high)
            distances = np.where(np.isinf(high), 10 * low, np.sqrt(low) * np.sqrt(high))
            # A variable can gain at most its first slope times the distance, unless its slope
            # steepens on the way, as at the edge of a plateau.
            concave |= downhill & (np.abs(point.gradient) > CONCAVE * slopes)
            searching &= concave | (slopes * high > gain)
            searching &= (low > 0) & (high > 2 * low)
            searching &= ~(downhill & (x != wanted))  # it has reached its bound
    with np.errstate(all="ignore"):
        curvatures = slopes / np.where(low > 0, low, high)
    return (lowest if here.objective - lowest.objective > gain else None), curvatures


def _read_slopes(
    point: Point, signs: np.ndarray, searching: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which searching variables still go downhill at a point, and which have gone too far."""
    if point.objective < math.inf:
        downhill = searching & (signs * point.gradient > 0)
        return downhill, searching & ~downhill
    # Outside the domain no slope can be trusted. If all are finite, any variable may be to blame.
    outside = searching & ~np.isfinite(point.gradient)
    return np.zeros_like(outside), outside if outside.any() else searching
