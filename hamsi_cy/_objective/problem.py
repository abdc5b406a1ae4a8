"""A low-rank model's objective, as one sum for the solver: a data term, plus a prior's cost."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._cached import cached_property
from .._optim import Bounds, Evaluation, Preconditioner, Problem
from .cell_weights import CellWeights
from .layout import Layout
from .losses import Loss, Misfit
from .prior import Prior


class DataTerm(ABC):
    """A loss, summed over the cells that count.

    Attributes:
        missing: What an absent cell means to the model.
        n_terms: How many cells count.
        n_repeats: How many entries repeat a cell, and count on their own.
        curvatures: For each row, the loss's second derivative summed over its cells.
        cell_weights: What the cells without a click cost, if the entries are clicks.
    """

    missing: ClassVar[str]
    loss: Loss
    layout: Layout
    n_terms: int
    curvatures: np.ndarray
    n_subsets = 1
    n_repeats = 0
    cell_weights: CellWeights | None = None
    precisions: np.ndarray | None = None

    @abstractmethod
    def add_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> np.ndarray:
        """Add the gradient of a subset or of all the cells, and return their misfit."""

    @abstractmethod
    def misfit(self, x: np.ndarray, without: int | None = None) -> np.ndarray:
        """The parts of the ``Misfit`` of all the cells, or of all but one subset."""

    @abstractmethod
    def preconditioner(self, x: np.ndarray, prior: Prior, merged: bool) -> Preconditioner | None:
        """None keeps the last one."""

    @property
    def given_counts(self) -> np.ndarray:
        """Each row's count under the caller's weights."""
        return self.layout.counts

    def weight_unit(self) -> float:
        """The given weight that counts as one entry."""
        return self.layout.units.weight

    def reported(self, x: np.ndarray, misfit: Misfit) -> Misfit:
        """That of the history, if the solver's lacks a part or has other weights."""
        return misfit

    def null_deviance(self) -> float:
        """That of a model which knows only the usual value."""
        return float(self.n_terms)

    def shares(self, subset: int | None) -> np.ndarray | None:
        """The share of each row's entries that a subset has. None stands for all of them."""
        return None


@dataclass(frozen=True, eq=False)
class Fit(Evaluation):
    """The data term's misfit, and the sums from which the prior learns."""

    misfit: Misfit
    sums: np.ndarray | None

    @classmethod
    def of(cls, parts: Any, cost: float, sums: np.ndarray | None) -> "Fit":
        misfit = Misfit(*map(float, parts))
        # An exact fit's deviance can round to below 0, beside which no fall would be small.
        return cls(misfit.deviance / 2 + cost, abs(misfit.scatter) / 2 + cost, misfit, sums)


class FactorProblem(Problem):
    last_noise: tuple[Any, Any] = None, None  # where it was last estimated, and what was found

    def __init__(self, term: DataTerm, prior: Prior) -> None:
        self.term, self.prior, self.layout = term, prior, term.layout
        self.lanes = lanes = term.layout.lanes
        self.size, self.dtype, self.width = lanes.size, lanes.dtype, lanes.width
        self.n_terms, self.n_subsets = term.n_terms, term.n_subsets
        self.add_pieces = term.layout.add_pieces
        if lanes.nonnegative:
            self.bounds = Bounds(lanes.lower, np.full_like(lanes.lower, np.inf))

    @cached_property
    def null_deviance(self) -> float:
        return self.term.null_deviance()

    def may_end(self) -> bool:
        return self.prior.settled

    def factors_at(self, x: np.ndarray) -> np.ndarray:
        """The factors that a point of the solver stands for."""
        return x

    def gradient(self, x: np.ndarray, out: np.ndarray, subset: int) -> None:
        self.take_gradient(x, out, subset)

    def take_gradient(
        self, x: np.ndarray, out: np.ndarray, subset: int | None, sums: np.ndarray | None = None
    ) -> np.ndarray:
        """A subset carries as much of a row's prior as it has of the row's entries."""
        self.prior.gradient(x, out, self.term.shares(subset), sums=sums)
        self.passes += 1 if subset is None else 1 / self.n_subsets
        return self.term.add_gradient(x, out, subset)

    def evaluate(
        self, x: np.ndarray, out: np.ndarray | None = None, subset: int | None = None
    ) -> Fit:
        cost, sums = self.prior.value(x)
        misfit = self.term.misfit(x) if out is None else self.take_gradient(x, out, subset, sums)
        if out is not None and subset is not None:
            misfit += self.term.misfit(x, without=subset)
        return Fit.of(misfit, cost, sums)

    def add_prior(self, x: np.ndarray, misfit: Any) -> Fit:
        return Fit.of(misfit, *self.prior.value(x))

    def preconditioner(self, x: np.ndarray, merged: bool) -> Preconditioner | None:
        return self.term.preconditioner(x, self.prior, merged)

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Fit
    ) -> Fit:
        before = self.prior.costs
        evaluation = self.settle_prior(evaluation, rounds=1)
        if g is not None and self.prior.learns:
            self.prior.gradient(x, g, self.term.shares(subset), before, evaluation.sums)
        return evaluation

    def settle_prior(self, fit: Fit, rounds: int = 3) -> Fit:
        """Let the prior learn from a point, and give the point's new objective."""
        if not self.prior.learns or fit.sums is None:
            return fit
        for _ in range(rounds):
            self.prior.learn(fit.misfit, fit.sums)
        fit = Fit.of(fit.misfit, self.prior.cost_of(fit.sums), fit.sums)
        # The objective of noise-free or equal values heads for 0, beside which no fall is small.
        least = float(np.finfo(self.dtype).eps) / 4 if self.layout.units.spread else 1
        magnitude = max(fit.magnitude, least * self.n_terms)
        return replace(fit, magnitude=self.prior.tol_factor * magnitude)

    def measure(self, x: np.ndarray, evaluation: Fit) -> dict[str, Any]:
        units, loss, n_terms = self.layout.units, self.term.loss, self.n_terms
        unit = units.scale**2 * units.cost
        misfit = self.term.reported(self.factors_at(x), evaluation.misfit)
        return {
            "objective": (evaluation.objective + loss.constant * n_terms / 2) * unit * units.weight,
            "train_rmse": math.sqrt(
                max(misfit.squared_error, 0) / n_terms * (units.scale * units.value) ** 2
            ),
            "score_name": loss.score_name,
            "train_score": loss.score(max(misfit.deviance / n_terms + loss.constant, 0) * unit),
        }

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {"rank": self.lanes.rank, "prior": self.prior.state()}, {}

    def restore(self, state: dict[str, Any], read: Any) -> None:
        self.prior.restore(state["prior"])

    def as_tables(self, vector: np.ndarray) -> list[np.ndarray]:
        return [self.lanes.trim(rows) for rows in self.lanes.split(vector)]

    def from_tables(self, tables: list[np.ndarray]) -> np.ndarray:
        """They may be of a lower working rank, as those of the best epoch can be."""
        lanes, vector = self.lanes, np.zeros(self.size, self.dtype)
        for rows, stored in zip(lanes.split(vector), tables, strict=True):
            rank = min(stored.shape[1] - (lanes.used - lanes.rank), lanes.rank)
            rows[:, :rank], rows[:, lanes.rank : lanes.used] = np.hsplit(stored, [rank])
        return vector
