"""A factor problem whose means must be positive, in the square roots of its factors.

In z = sqrt(x) there is no bound, and the Poisson loss's curvature no longer grows as a factor
nears 0. It is at most about 4 times the factor's exposure: the other sides' factors, summed over
its cells. That makes a diagonal preconditioner, under which a step of 1/2 is near a
multiplicative update.
"""

import numpy as np

from .._native.passes import scale_product
from .._optim import Evaluation, Preconditioner
from .._runtime import aligned_empty
from .observed import ObservedTerm
from .prior import Prior
from .problem import FactorProblem, Fit
from .term import DataTerm

REFRESH = 4  # epochs that a preconditioner is kept
DAMPING = 1e-6  # of the mean exposure


class RootProblem(FactorProblem):
    term: ObservedTerm
    # A root that lands near 0 would make every step so short that the fit seemed to have ended.
    max_stiffening = 4.0

    def __init__(self, term: DataTerm, prior: Prior) -> None:
        super().__init__(term, prior)
        self.width, self.bounds, self.age, self.n_threads = 1, None, 0, self.layout.n_threads
        self.squares, self.exposures = aligned_empty(2, self.size, self.dtype)
        self.roots: np.ndarray | None = None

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
        out += DAMPING * self.layout.reducer.mean(out) + np.finfo(self.dtype).tiny ** 0.5
        return out

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Evaluation
    ) -> Evaluation:
        if not self.prior.learns:
            return evaluation
        change = np.zeros_like(x)
        evaluation = super().revise(self.factors_at(x), change, subset, evaluation)
        if g is not None:
            g += 2 * x * change
        return evaluation
