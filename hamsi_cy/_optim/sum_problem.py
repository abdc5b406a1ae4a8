"""A sum of the user's own terms as a problem for the solver, with an estimate of its curvature."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .problem import Bounds, Evaluation, OtherProblemError, Preconditioner, Problem
from .stepper import WINDOW
from .sum_terms import AddTerms

# An objective that tends to zero never meets a relative tolerance. It counts as zero once it is
# below this share of its fall, and below 1.
NEGLIGIBLE = 1e-12
# The fall from a point this many times larger says nothing about what is small at the current one.
FAR = 10
# The first step moves no variable by more than 1, or than this share of the largest. Far starts
# take 40% more passes without the second rule.
FIRST_STEP = 0.1
# A variable's share of a pair counts only above this many times the average share, or above the
# second figure. Smaller ones would bend a diagonal that is right: with 1 in place of 4, a uniform
# mesh takes 70% more passes.
MIN_SHARE_OVER_AVERAGE = 4
MIN_SHARE = 0.1
# 0.5 would trust one pair fully, though its y also holds the coupling between the variables.
LEARNING_RATE = 0.3
# Numbers beyond this or its inverse are about to leave the range of float64.
HUGE = 1e300
# A resumed sum may differ by this share: processes add in another order, and fun may use float32.
SAME_SUM = 1e-6


@dataclass(frozen=True, eq=False)
class Point(Evaluation):
    """The objective is NaN where the gradient is not finite, so that the solver steps back."""

    x: np.ndarray
    gradient: np.ndarray


class SumProblem(Problem):
    """f(x) = sum_t f_t(x), known only through ``add_terms``.

    ``curvature`` gives a multiple of the Hessian's diagonal at a point. Without it the diagonal is
    learnt, beginning with ``degrees``, the number of terms that use each variable.

    Attributes:
        first: The start.
        anchor: The first point of the run that was not ``FAR`` times larger than ``current``.
        current: Where the last epoch ended.
        diagonal_point: Where ``diagonal`` was last brought up to date.
        latest: The last point evaluated, which the solver often asks for again.
        shortfalls: For each of the last line searches, the gain that the gradient predicted in
            vain, and whether values that are not finite stood in its way.
    """

    def __init__(
        self,
        add_terms: AddTerms,
        start: np.ndarray,
        *,
        n_terms: int,
        n_subsets: int,
        bounds: Bounds | None,
        curvature: Callable[[np.ndarray], np.ndarray] | None,
        degrees: np.ndarray,
    ) -> None:
        self.add_terms, self.curvature, self.bounds = add_terms, curvature, bounds
        self.size, self.dtype = len(start), np.dtype(np.float64)
        self.n_terms, self.n_subsets = n_terms, n_subsets
        self.shortfalls: deque[tuple[float, bool]] = deque(maxlen=WINDOW)

        gradient = np.empty(self.size)
        objective = self.sum_terms(None, start, gradient)
        if not math.isfinite(objective) or not np.isfinite(gradient).all():
            raise ValueError(
                "the objective or its gradient is not finite at x0; start where fun is defined"
            )
        self.first = self.anchor = self.current = Point(objective, 0.0, start, gradient)
        self.latest = self.diagonal_point = self.first

        unscaled = curvature(start) if curvature else np.maximum(degrees, 1.0)
        with np.errstate(all="ignore"):
            longest = np.abs(self.free_gradient() / unscaled).max()
            scale = longest / max(1.0, FIRST_STEP * np.abs(start).max())
            self.curvature_scale = scale if _is_usable(scale * unscaled) else 1.0
        self.diagonal = self.curvature_scale * unscaled

    def write_start(self, x: np.ndarray) -> None:
        x[:] = self.first.x

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        objectives = self.first.objective, self.current.objective
        vectors = {
            "anchor": self.anchor.x,
            "gradient": self.current.gradient,
            "diagonal": self.diagonal,
        }
        return {"objectives": objectives, "searches": list(self.shortfalls)}, vectors

    def restore(self, state: dict[str, Any], read: Callable[[str], np.ndarray]) -> None:
        """It visits the saved points again, since a function is known only by its values."""
        self.diagonal, gradient = read("diagonal"), read("gradient")
        self.shortfalls.extend(map(tuple, state["searches"]))
        self.anchor = self.point_at(read("anchor"))
        self.current = self.diagonal_point = self.point_at(read("x"))

        first, last = map(float, state["objectives"])
        objectives = self.first.objective, self.current.objective
        slack = SAME_SUM * max(np.abs(self.first.gradient).max(), np.abs(gradient).max())
        if not (
            np.abs(self.current.gradient - gradient).max() <= slack
            and np.allclose(objectives, (first, last), SAME_SUM, SAME_SUM**2 * abs(first))
        ):
            raise OtherProblemError("data: fun has other values at x0, or at the saved point")

    def gradient(self, x: np.ndarray, out: np.ndarray, subset: int) -> None:
        if self.n_subsets == 1:
            out[:] = self.point_at(x).gradient
        else:
            self.sum_terms(subset, x, out)

    def evaluate(
        self, x: np.ndarray, out: np.ndarray | None = None, subset: int | None = None
    ) -> Point:
        point = self.point_at(x)
        if out is not None and subset is None:
            out[:] = point.gradient
        elif out is not None:
            self.sum_terms(subset, x, out)
        return point

    def point_at(self, x: np.ndarray) -> Point:
        for known in (self.latest, self.current):
            if np.array_equal(x, known.x):
                return known
        x, gradient = x.copy(), np.empty(self.size)
        objective = self.sum_terms(None, x, gradient)
        if objective != -math.inf and not np.isfinite(gradient).all():
            objective = math.nan
        self.latest = Point(objective, self.magnitude(x, objective), x, gradient)
        return self.latest

    def sum_terms(self, subset: int | None, x: np.ndarray, out: np.ndarray) -> float:
        """The value of one subset, or of all the terms for None. ``out`` gets its gradient."""
        if not np.isfinite(x).all():
            out.fill(math.nan)
            return math.nan
        out.fill(0)
        self.passes += 1 if subset is None else 1 / self.n_subsets
        return self.add_terms(subset, x, out)

    def magnitude(self, x: np.ndarray, objective: float) -> float:
        """What ``tol`` multiplies. It is at most the fall, since f may include a large constant."""
        fall = abs(self.first.objective - objective)
        near_fall = 0.0 if self.is_far_from_anchor(x) else abs(self.anchor.objective - objective)
        return max(min(abs(objective), fall), min(NEGLIGIBLE * near_fall, 1.0))

    def is_far_from_anchor(self, x: np.ndarray) -> bool:
        return bool(np.abs(self.anchor.x).max() / FAR > max(np.abs(x).max(), 1.0))

    def free_gradient(self) -> np.ndarray:
        """The current gradient, with zero for each variable that it presses against a bound."""
        x, gradient = self.current.x, self.current.gradient
        if self.bounds is None:
            return gradient
        held = np.where(gradient > 0, x <= self.bounds.lower, x >= self.bounds.upper)
        return np.where(held, 0.0, gradient)

    def preconditioner(self, x: np.ndarray, merged: bool) -> Preconditioner:
        old, new = self.diagonal_point, self.current
        if new is not old and self.curvature:
            self.diagonal = self.curvature_scale * self.curvature(new.x)
        elif new is not old:
            s, y = new.x - old.x, new.gradient - old.gradient
            if self.bounds is not None:
                y[s == 0] = 0  # a variable that is held at a bound shows no curvature
            self.diagonal = _update_diagonal(self.diagonal, s, y)
        self.diagonal_point = new
        return Preconditioner(np.array([0, self.size], np.int64), self.diagonal, np.zeros((1, 1)))

    @np.errstate(all="ignore")
    def reset_diagonal(self, curvatures: np.ndarray, sigma: float) -> None:
        """Take the ``curvatures`` that were measured, and for the rest ``diagonal / sigma``.

        Where units are many decades apart, learning them from pairs takes up to five times as long.
        """
        if not self.curvature:
            diagonal = np.where(curvatures > 0, curvatures, self.diagonal / sigma)
            self.diagonal = diagonal.clip(10 / HUGE, HUGE / 10)
            self.diagonal_point = self.current

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Evaluation
    ) -> Evaluation:
        self.current = cast(Point, evaluation)
        if self.is_far_from_anchor(x):
            self.anchor = self.current
        return evaluation


@np.errstate(all="ignore")
def _update_diagonal(diagonal: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Move a diagonal D towards the curvature that a step s and the gradient's change y show.

    Let a_i be variable i's share of y' inv(D) y, and b_i its share of s' D s. If D were a multiple
    of the Hessian, they would be equal. So

        D_i <- c D_i (max(a_i, floor) / max(b_i, floor)) ** LEARNING_RATE,

    where c keeps y' inv(D) y as it was, because the solver has taken its own scale from that. The
    rule is our own. Gilbert and Lemaréchal (1989) study others that serve the same end.
    """
    if not s @ y > 0:
        return diagonal
    y_parts, s_parts = y * y / diagonal, s * s * diagonal
    y_total, floor = y_parts.sum(), min(MIN_SHARE_OVER_AVERAGE / len(s), MIN_SHARE)
    y_shares = np.maximum(y_parts / y_total, floor)
    s_shares = np.maximum(s_parts / s_parts.sum(), floor)
    change = (y_shares / s_shares) ** LEARNING_RATE
    updated = diagonal * change * ((y_parts / change).sum() / y_total)
    return updated if _is_usable(updated) else diagonal


def _is_usable(diagonal: np.ndarray) -> bool:
    return bool(1 / HUGE < diagonal.min() <= diagonal.max() < HUGE)
