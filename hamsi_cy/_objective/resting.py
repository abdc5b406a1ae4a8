"""A tensor's problem, whose prior rests between updates if the rows have very many entries.

The prior then hardly moves the fit, and with so few variables its update costs as much as a pass.
"""

from dataclasses import replace

import numpy as np

from .._optim import Evaluation, Preconditioner
from .problem import FactorProblem, Fit

MANY_ENTRIES = 1000  # of the mean row
REST = 15  # epochs, of which every second keeps the preconditioner too
STALE = 0.5  # a rest also ends once the error is down to this share


class RestingProblem(FactorProblem):
    epochs_left, last_error = 0, 0.0

    def preconditioner(self, x: np.ndarray, merged: bool) -> Preconditioner | None:
        kept = merged and self.epochs_left and not self.epochs_left % 2
        return None if kept else super().preconditioner(x, merged)

    def settle_prior(self, fit: Fit, rounds: int = 3) -> Fit:
        """A search that has moved the point calls this, and so ends a rest."""
        self.epochs_left = 0
        return super().settle_prior(fit, 1 if self.is_crowded() else rounds)

    def is_crowded(self) -> bool:
        return self.n_terms >= MANY_ENTRIES * sum(self.lanes.shape)

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Evaluation
    ) -> Evaluation:
        assert isinstance(evaluation, Fit)
        if self.epochs_left and evaluation.misfit.scatter > STALE * self.last_error:
            self.epochs_left -= 1
            return replace(evaluation, magnitude=self.prior.drift * evaluation.magnitude)
        error = evaluation.misfit.scatter
        evaluation = super().revise(x, g, subset, evaluation)
        if self.is_crowded() and self.prior.learns and self.layout.units.spread:
            self.epochs_left, self.last_error = REST, error
        return evaluation
