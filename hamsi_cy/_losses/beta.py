"""The beta divergences, of a mean that is the score itself."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from .._data import Observed
from .._layout import Form, Units
from .._layout.blocks import Blocks
from .loss import Loss
from .poisson import Poisson, dispersion_of

# Of the value. A mean of 0 for a positive one would make any average of deviances infinite.
LEAST_MEAN = 1e-9


@dataclass(frozen=True, kw_only=True)
class Beta(Loss):
    """``parameter`` is beta: 0 for Itakura-Saito, and 2 for the squared loss. It is not 1."""

    name, score_name, case, positive, domain = "beta", "beta deviance", 5, True, (0, math.inf)

    @property
    def beta(self) -> float:
        return self.parameter

    @property
    def exponent(self) -> float:
        """That of a multiplicative update which cannot raise the loss (Fevotte and Idier, 2011)."""
        return 1 / max(2 - self.beta, 1, self.beta - 1)

    @property
    def omits_means(self) -> bool:
        return False

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        means, beta = np.maximum(scores, LEAST_MEAN * values), self.beta
        if beta == 1:
            return 2 * (xlogy(values, values) - xlogy(values, means) + (means - values))
        if beta == 0:
            return 2 * (values / means - np.log(values / means) - 1)
        cross = values * np.where(values > 0, means, 1) ** (beta - 1)
        return 2 * (values**beta + (beta - 1) * means**beta - beta * cross) / (beta * (beta - 1))

    def adapt(self, blocks: Blocks, form: Form) -> tuple[Loss, Units]:
        unit = blocks.units.scale
        if abs(self.beta * math.log10(unit)) > 280:
            raise ValueError(
                f"values of about {unit:.1e} to the power {self.beta:g} are beyond the reach of "
                "float64; change their unit"
            )
        loss = replace(self, dispersion=(self.dispersion[0] / unit, math.inf))
        return loss, replace(blocks.units, cost=unit**self.beta / unit**2)


@dataclass(frozen=True, kw_only=True)
class KullbackLeibler(Beta):
    """The Poisson loss, which is beta = 1.

    With a ``parameter`` of 0 the kernels leave out each entry's mean, and its square from the
    squared error, for a caller who adds those of all cells at once.
    """

    name, score_name, case = Poisson.name, Poisson.score_name, 4
    parameter: float = 1.0

    @property
    def beta(self) -> float:
        return 1.0

    @property
    def omits_means(self) -> bool:
        return self.parameter == 0

    def for_data(self, data: Observed) -> Loss:
        return replace(self, dispersion=dispersion_of(data))

    def noise_of(self, squared_error: float, units: Units) -> float:
        mean = units.mean * units.scale
        return max(squared_error / mean if mean else 0.0, self.dispersion[0] * units.scale)

    def deviation(self, means: np.ndarray, noise: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        return np.sqrt(means * (noise + doubt))
