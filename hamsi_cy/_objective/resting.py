"""A tensor's problem, whose prior is updated less often if its slices have very many entries.

The prior then hardly moves the fit, and with so few variables its update costs as much as a pass.
Updating it in every epoch makes a fit to TensorLy's Kinetic data take a third longer.
"""

import numpy as np

from .problem import FactorProblem, Fit

MANY_ENTRIES = 1000  # in the mean slice; a prior that is worth a few entries is small beside that
REST = 15  # epochs without an update, after which the updates' time no longer matters
# A rest also ends once the error is down to this share, or exact data would not be fit exactly.
STALE = 0.5


class RestingProblem(FactorProblem):
    epochs_left, last_error = 0, 0.0

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Fit
    ) -> Fit:
        error = evaluation.misfit.scatter
        if self.epochs_left and error > STALE * self.last_error:
            self.epochs_left -= 1
            return evaluation
        # If all values are equal, the stopping rule needs the magnitude that an update gives it.
        if self.n_terms >= MANY_ENTRIES * sum(self.lanes.shape) and self.layout.units.spread:
            self.epochs_left, self.last_error = REST, error
        return super().revise(x, g, subset, evaluation)
