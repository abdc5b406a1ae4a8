"""A factor problem whose means must be positive, in the square roots of its factors.

In z = sqrt(x) there is no bound, and the Poisson loss's curvature no longer grows as a factor
nears 0. It is at most about 4 times the factor's exposure: the other sides' factors, summed over
its cells. That makes a diagonal preconditioner, under which a step of 1/2 is near a
multiplicative update.
"""

from typing import Any

import numpy as np

from .._native.passes import scale_product
from .._optim import Preconditioner
from .._runtime import aligned_empty
from .observed import ObservedTerm
from .problem import FactorProblem, Fit

REFRESH = 4  # epochs that a preconditioner is kept, since with gaps a new one costs a pass
DAMPING = 1e-6  # of the mean exposure, for a factor that has none
UPDATES = 2  # multiplicative ones. Without them, a fit of spectra is 8% higher after 200 epochs
LIFT = 1e-5  # of the mean of a row's factors. No step would move a root of exactly 0
LEAST_RATIO = 1e-5  # an update is a difference of two gradients, so less may be their rounding


class RootProblem(FactorProblem):
    """``plain`` is the same problem in the factors themselves, which is what a start writes."""

    term: ObservedTerm
    # A root that lands near 0 would make every step so short that the fit seemed to have ended.
    max_stiffening = 4.0

    def __init__(self, plain: FactorProblem) -> None:
        super().__init__(plain.term, plain.prior)
        self.plain = plain
        self.width, self.bounds, self.age, self.n_threads = 1, None, 0, self.layout.n_threads
        self.squares, self.exposures = aligned_empty(2, self.size, self.dtype)
        self.roots: np.ndarray | None = None

    def take_roots(self, x: np.ndarray, *, rescale: bool) -> None:
        """Turn a start's factors into the first point. ``rescale`` gives them the data's mean.

        A few multiplicative updates come between (Lee and Seung, 2001). They bring each row and
        column to its own size in one step, however far off it was.
        """
        lanes, order = self.lanes, len(self.lanes.shape)
        # A prior's cost can be infinite at 0, so even data of zeros must start above it.
        data_mean = self.layout.units.mean or 1 / self.n_terms
        usual = (data_mean / lanes.rank) ** (1 / order)
        for rows, free in zip(lanes.split(x), lanes.free, strict=True):
            means = rows[:, : lanes.rank].mean(axis=1, keepdims=True)
            np.maximum(rows, np.where(means > 0, LIFT * means, usual) * free, out=rows)

        if rescale:
            factors = [rows[:, : lanes.rank] for rows in lanes.split(x)]
            mean = np.prod([self.layout.mean_line(side) for side in factors], axis=0).sum()
            for side in factors if mean > 0 else ():
                side *= (data_mean / mean) ** (1 / order)

        slopes = np.empty_like(x)
        for _ in range(UPDATES):
            for axis in range(order):
                self.update_side(axis, x, slopes)
        self.passes += self.plain.passes
        np.sqrt(x, out=x)

    @np.errstate(all="ignore")
    def update_side(self, axis: int, x: np.ndarray, slopes: np.ndarray) -> None:
        """Multiply each factor by (1 - gradient / exposure) to the loss's power."""
        self.plain.take_gradient(x, slopes, None)
        rows, ratios, exposures = (self.lanes.split(v)[axis] for v in (x, slopes, self.expose(x)))
        ratios /= exposures
        np.fmax(np.subtract(1, ratios, out=ratios), LEAST_RATIO, out=ratios)
        loss: Any = self.term.loss
        if loss.exponent != 1:
            ratios **= loss.exponent
        rows *= ratios

    def factors_at(self, x: np.ndarray) -> np.ndarray:
        """A solver evaluates each point before it asks anything else of it."""
        return self.squares if x is self.roots else self.square(x)

    def square(self, x: np.ndarray) -> np.ndarray:
        self.roots = x
        scale_product(1.0, x, x, self.squares, self.n_threads)
        return self.squares

    def gradient(self, x: np.ndarray, out: np.ndarray, subset: int) -> None:
        super().gradient(self.square(x), out, subset)
        scale_product(2.0, x, out, out, self.n_threads)

    def evaluate(
        self, x: np.ndarray, out: np.ndarray | None = None, subset: int | None = None
    ) -> Fit:
        fit = super().evaluate(self.square(x), out, subset)
        if out is not None:
            scale_product(2.0, x, out, out, self.n_threads)
        return fit

    def preconditioner(self, x: np.ndarray, merged: bool) -> Preconditioner | None:
        factors, shapes = self.factors_at(x), self.prior.costs.shape
        if due := self.age % REFRESH == 0:
            self.expose(factors)
        self.age += 1
        if shapes is None and not due:
            return None
        curvatures = 4 * self.exposures
        if shapes is not None:
            rows = zip(self.lanes.split(curvatures), self.lanes.split(factors), shapes, strict=True)
            for out, side, shape in rows:
                out += (2 * shape).astype(self.dtype) / np.maximum(side, 1e-18)
        return Preconditioner(np.array([0, self.size]), curvatures, np.zeros((1, 1), self.dtype))

    def expose(self, x: np.ndarray) -> np.ndarray:
        """The positive part of the gradient in the factors, kept above 0."""
        out = self.exposures
        self.prior.pull(x, out)
        self.term.add_exposures(x, out)
        out += DAMPING * self.layout.mean(out) + np.finfo(self.dtype).tiny ** 0.5
        return out

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Fit
    ) -> Fit:
        if not self.prior.learns:
            return evaluation
        change = np.zeros_like(x)
        evaluation = super().revise(self.factors_at(x), change, subset, evaluation)
        if g is not None:
            g += 2 * x * change
        return evaluation
