"""The Poisson loss of a rate whose logarithm is the score."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from .._data import Observed
from .._layout import Form, Units
from .._layout.blocks import Blocks
from .loss import Loss, offset_under_link

EVEN_SHARE = 0.05  # of an entry's curvature, which does not depend on its value
MAX_SCORE = 700  # the exponential of much more would overflow


class Poisson(Loss):
    name, score_name, case, link, domain = "poisson", "Poisson deviance", 3, "log", (0, math.inf)

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        return 2 * (xlogy(values, values) - values * (scores + 1) + self.mean(scores))

    def mean(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(scores, MAX_SCORE))

    def noise_of(self, squared_error: float, units: Units) -> float:
        return max(squared_error / units.cost, self.dispersion[0] * units.cost)

    def deviation(self, means: np.ndarray, noise: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        return np.sqrt(means) * np.sqrt(noise + means * doubt)

    def for_data(self, data: Observed) -> Loss:
        return replace(self, dispersion=dispersion_of(data))

    def adapt(self, blocks: Blocks, form: Form) -> tuple[Loss, Units]:
        unit, mean = blocks.units.scale, blocks.units.mean or 0.5 / blocks.n_entries
        usual = math.log(mean * unit)
        offset = offset_under_link(usual, blocks, form)
        loss = Poisson(
            offset=offset - math.log(unit),
            gain=1 / mean,
            curvature=(EVEN_SHARE, (1 - EVEN_SHARE) / mean),
            dispersion=(self.dispersion[0] / (mean * unit), math.inf),
        )
        units = replace(blocks.units, offset=offset, scale=1.0, mean=usual - offset)
        return loss, replace(units, value=unit, cost=mean * unit)

    def noise(self, squared_error: float, scatter: float, uncertainty: float) -> float:
        """Where large counts vary by more than their share, the deviance understates it."""
        return super().noise(0, max(scatter, self.gain**2 * squared_error), uncertainty)


def dispersion_of(data: Observed) -> tuple[float, float]:
    """Counts vary at least as Poisson's law says. Other values are in a unit of their own."""
    return float(data.reducer.all((data.values == np.floor(data.values)).all())), math.inf
