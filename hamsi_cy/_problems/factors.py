"""A low-rank model's data term and prior, as one sum for the solver."""

from dataclasses import dataclass

import numpy as np

from .._priors import Prior
from .._solver import Bounds, Evaluation, Preconditioner, Problem
from .term import DataTerm


@dataclass(frozen=True, eq=False)
class Fit(Evaluation):
    deviance: float
    squares: np.ndarray | None

    @classmethod
    def of(cls, deviance: float, cost: float, squares: np.ndarray | None) -> "Fit":
        return cls(deviance / 2 + cost, deviance / 2 + cost, deviance, squares)


class FactorProblem(Problem):
    def __init__(self, term: DataTerm, prior: Prior) -> None:
        self.term, self.prior, self.layout = term, prior, term.layout
        self.lanes = lanes = term.layout.lanes
        self.size, self.dtype, self.width = lanes.size, lanes.dtype, lanes.width
        self.n_terms = round(self.layout.reducer.sum(float(term.n_terms)))
        self.n_subsets = term.n_subsets
        self.null_deviance = self.n_terms * term.loss.null_deviance
        if lanes.nonnegative:
            self.bounds = Bounds(lanes.lower, np.full_like(lanes.lower, np.inf))

    def gradient(self, x: np.ndarray, out: np.ndarray, subset: int) -> None:
        self.take_gradient(x, out, subset)

    def take_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> float:
        """A subset carries as much of a row's prior as it has of the row's entries."""
        self.prior.gradient(x, out, self.term.shares(subset))
        self.passes += 1 if subset is None else 1 / self.n_subsets
        return self.term.add_gradient(x, out, subset)

    def evaluate(
        self, x: np.ndarray, out: np.ndarray | None = None, subset: int | None = None
    ) -> Fit:
        deviance = self.term.deviance(x) if out is None else self.take_gradient(x, out, subset)
        if out is not None and subset is not None:
            deviance += self.term.deviance(x, without=subset)
        return self.add_prior(x, self.layout.reducer.sum(deviance))

    def add_prior(self, x: np.ndarray, deviance: float) -> Fit:
        return Fit.of(deviance, *self.prior.value(x))

    def preconditioner(self, x: np.ndarray, merged: bool) -> Preconditioner:
        return self.term.preconditioner(x, self.prior, merged)

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Evaluation
    ) -> Evaluation:
        assert isinstance(evaluation, Fit)
        before = self.prior.costs
        evaluation = self.settle_prior(evaluation, rounds=1)
        if g is not None and self.prior.learns:
            self.prior.gradient(x, g, self.term.shares(subset), since=before)
        return evaluation

    def settle_prior(self, fit: Fit, rounds: int = 3) -> Fit:
        """Let the prior learn from a point, and give the point's new objective."""
        if not self.prior.learns or fit.squares is None:
            return fit
        for _ in range(rounds):
            self.prior.learn(fit.deviance, fit.squares)
        return Fit.of(fit.deviance, self.prior.costs.of_squares(fit.squares), fit.squares)

    def measure(self, x: np.ndarray, evaluation: Evaluation) -> dict[str, float]:
        assert isinstance(evaluation, Fit)
        units = self.layout.units
        scores = self.term.loss.scores("train", evaluation.deviance / self.n_terms * units.scale**2)
        return {"objective": evaluation.objective * units.scale**2 * units.weight, **scores}
