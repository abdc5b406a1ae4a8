"""A sum of the user's own terms, as the solver sees it."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._runtime import Reducer
from .problem import Bounds, Evaluation, Preconditioner, Problem
from .stepper import WINDOW
from .sum_diagonal import first_diagonal, mended_diagonal, updated_diagonal
from .sum_graph import Graph
from .sum_terms import Terms

# An objective below this share of its fall so far, and below 1, counts as zero.
NEGLIGIBLE = 1e-12
# A run has not converged if it misses this many times the gain that ends a run.
SHORTFALL = 1e3
OVERSHOOT = 100
FAR = 10  # times the size of the current point
ROUNDING = 1e-14  # of a long sum, as a share of it


@dataclass(frozen=True, eq=False)
class Point(Evaluation):
    """The objective is NaN where the gradient is not finite, so that the solver steps back."""

    negligible: float
    x: np.ndarray
    gradient: np.ndarray

    def notable(self, tol: float) -> float:
        """A gain that a run which has met ``tol`` should not have left."""
        share = max(min(SHORTFALL * tol, 0.1), tol)
        return max(share * self.magnitude, SHORTFALL * ROUNDING * abs(self.objective))


class Shortfall:
    """What the gradient said was to be gained by the steps that the last searches refused.

    Near a minimum that is next to nothing. It stays large if the gradient is wrong, if the
    objective has a kink, or if it stops being finite before it stops falling.
    """

    def __init__(self) -> None:
        self.searches: deque[tuple[float, bool]] = deque(maxlen=WINDOW)
        self.missed = self.walled = 0.0

    def note(self, here: Point, refused: Point) -> None:
        with np.errstate(all="ignore"):
            s = refused.x - here.x
            promised = -float(here.gradient @ s)
            if not math.isfinite(refused.objective):
                self.walled = max(self.walled, promised)
                return
            bend = float((refused.gradient - here.gradient) @ s)
        self.walled = 0.0  # a finite value stopped the search, so the edge did not
        # A step far beyond the line's minimum says nothing of what lies before it.
        rise = refused.objective - here.objective
        leap = np.abs(s).max() > max(np.abs(here.x).max(), 1.0)
        overshot = 2 * bend > promised and rise > (0 if leap else OVERSHOOT * promised)
        if promised > 0 and not overshot:
            self.missed = max(self.missed, promised * (promised / max(promised, 2 * bend)))

    def end_search(self) -> None:
        self.searches.append(max((self.missed, False), (self.walled, True)))
        self.missed = self.walled = 0.0

    def largest(self) -> tuple[float, bool]:
        """The gain, and whether values that are not finite stood in its way."""
        return max(self.searches, default=(0.0, False))


class GeneralProblem(Problem):
    """``curvature`` gives the Hessian's diagonal at a point. Without it, that is learned.

    Attributes:
        first: The start.
        anchor: Where the run came near to ``current``. The fall from a far start is no measure of
            what is small there.
        current: Where the last epoch ended.
    """

    first: Point
    anchor: Point
    current: Point

    def __init__(
        self,
        terms: Terms,
        graph: Graph,
        start: np.ndarray,
        *,
        n_subsets: int,
        bounds: Bounds | None,
        curvature: Callable[[np.ndarray], np.ndarray] | None,
        n_threads: int,
        reducer: Reducer,
    ) -> None:
        self.terms, self.curvature, self.bounds = terms, curvature, bounds
        self.size, self.dtype = len(start), np.dtype(np.float64)
        self.n_terms, self.n_subsets = reducer.sum(graph.n_terms), n_subsets
        self.shortfall = Shortfall()
        self.first = self.anchor = self.current = self.latest = self.visit(start, None)
        if not math.isfinite(self.first.objective):
            raise ValueError(
                "the objective or its gradient is not finite at x0; start where fun is defined"
            )
        # Until there is a pair to learn from, every term is taken to curve alike.
        shape = (
            curvature(start)
            if curvature
            else np.maximum(reducer.sum(graph.degrees(n_threads)), 1.0)
        )
        self.diagonal = first_diagonal(shape, start, self.free_gradient(), self.first.objective)
        self.unit = self.diagonal[0] / shape[0]
        self.learned_at = self.first

    def write_start(self, x: np.ndarray) -> None:
        x[:] = self.first.x

    def gradient(self, x: np.ndarray, out: np.ndarray, subset: int) -> None:
        if self.n_subsets == 1:
            out[:] = self.point_at(x).gradient
        else:
            self.fill(subset, x, out)

    def evaluate(
        self, x: np.ndarray, out: np.ndarray | None = None, subset: int | None = None
    ) -> Point:
        point = self.point_at(x)
        if out is not None and subset is None:
            out[:] = point.gradient
        elif out is not None:
            self.fill(subset, x, out)
        return point

    def point_at(self, x: np.ndarray) -> Point:
        if not np.array_equal(x, self.latest.x):
            at_rest = np.array_equal(x, self.current.x)
            self.latest = self.current if at_rest else self.visit(x, self.first.objective)
        return self.latest

    def visit(self, x: np.ndarray, first: float | None) -> Point:
        x, gradient = x.copy(), np.empty(self.size)
        value = self.fill(None, x, gradient)
        usable = value == -math.inf or np.isfinite(gradient).all()
        # The objective's own size says nothing where it has a large constant, or tends to zero.
        fall = 0.0 if first is None else abs(first - value)
        negligible = min(NEGLIGIBLE * fall, 1.0)
        near_fall = 0.0 if first is None or self.is_far(x) else abs(self.anchor.objective - value)
        magnitude = max(min(abs(value), fall), min(NEGLIGIBLE * near_fall, negligible))
        return Point(value if usable else math.nan, magnitude, negligible, x, gradient)

    def fill(self, subset: int | None, x: np.ndarray, out: np.ndarray) -> float:
        if not np.isfinite(x).all():
            out.fill(math.nan)
            return math.nan
        out.fill(0)
        self.passes += 1 if subset is None else 1 / self.n_subsets
        return self.terms.add(subset, x, out)

    def free_gradient(self) -> np.ndarray:
        """The current gradient, with zero for each variable that it presses against a bound."""
        x, gradient = self.current.x, self.current.gradient
        if self.bounds is None:
            return gradient
        held = np.where(gradient > 0, x <= self.bounds.lower, x >= self.bounds.upper)
        return np.where(held, 0.0, gradient)

    def within_bounds(self, x: np.ndarray) -> np.ndarray:
        return x if self.bounds is None else np.clip(x, self.bounds.lower, self.bounds.upper)

    def preconditioner(self, x: np.ndarray, merged: bool) -> Preconditioner:
        old, new = self.learned_at, self.current
        if new is not old and self.curvature:
            self.diagonal = self.curvature(new.x) * self.unit
        elif new is not old:
            s, y = new.x - old.x, new.gradient - old.gradient
            if self.bounds is not None:
                y[s == 0] = 0
            self.diagonal = updated_diagonal(self.diagonal, s, y)
        self.learned_at = new
        return Preconditioner(np.array([0, self.size], np.int64), self.diagonal, np.zeros((1, 1)))

    def arrive(self, point: Point) -> None:
        self.current = point
        if self.is_far(point.x):
            self.anchor = point

    def is_far(self, x: np.ndarray) -> bool:
        return bool(np.abs(self.anchor.x).max() / FAR > max(np.abs(x).max(), 1.0))

    def begin_again(self, point: Point, curvatures: np.ndarray, sigma: float) -> None:
        """Go on from a probe's point, with a diagonal whose scale was ``sigma`` and becomes 1."""
        self.arrive(point)
        self.learned_at = point
        if not self.curvature:
            self.diagonal = mended_diagonal(self.diagonal, sigma, curvatures)

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Evaluation
    ) -> Evaluation:
        assert isinstance(evaluation, Point)
        self.arrive(evaluation)
        self.shortfall.end_search()
        return evaluation
