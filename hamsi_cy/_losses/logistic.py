"""The log loss of a probability, whose log-odds is the score."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import entr, expit

from .._data import Observed
from .._layout import Form, Units
from .._layout.blocks import Blocks
from .loss import Loss, offset_under_link

EVEN_SHARE = 0.5  # of an entry's curvature, which does not depend on its value
LEAST_KEPT = 0.01


@dataclass(frozen=True, kw_only=True)
class Logistic(Loss):
    """``doubt`` is the mean of y (1 - y) over the values."""

    name, score_name, case, link, domain = "logistic", "log loss", 2, "logit", (0, 1)
    doubt: float = 0.0

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        return 2 * (np.logaddexp(0, scores) - values * scores)

    def mean(self, scores: np.ndarray) -> np.ndarray:
        return expit(scores)

    def score(self, deviance: float) -> float:
        return deviance / 2

    def noise_of(self, squared_error: float, units: Units) -> float:
        return squared_error / (squared_error + self.doubt) if self.doubt else 1.0

    def deviation(self, means: np.ndarray, noise: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        """No value from 0 to 1 varies more than a 0 or a 1 with the same mean."""
        most = means * (1 - means)
        return np.sqrt(most * np.minimum(noise + most * doubt, 1))

    def for_data(self, data: Observed) -> Loss:
        """Zeros and ones have the variance that their probability implies. Shares have less."""
        is_binary = data.reducer.all(((data.values == 0) | (data.values == 1)).all())
        return replace(self, dispersion=(float(is_binary), 1.0))

    def scaling(self, data: Observed, form: Form) -> dict[str, Any]:
        return {"centre": False, "rescale": False}

    def adapt(self, blocks: Blocks, form: Form) -> tuple[Loss, Units]:
        values, (low, high) = blocks.values, self.dispersion
        least = 0.5 / (blocks.n_entries + 1)
        share = min(max(blocks.units.mean, least), 1 - least)
        odds, gain = math.log(share / (1 - share)), 1 / (share * (1 - share))
        # To first order a row's curvature follows its entries' squared distances from the share.
        uneven = (1 - EVEN_SHARE) * gain
        loss = Logistic(
            offset=offset_under_link(odds, blocks, form),
            gain=gain,
            floor=0.0 if low else 2 * gain * blocks.average(entr(values) + entr(1 - values)),
            doubt=0.0 if low else blocks.average(values * (1 - values)),
            curvature=(EVEN_SHARE + uneven * share**2, uneven * (1 - 2 * share)),
            dispersion=(low * gain, high * gain),
        )
        mean = odds - loss.offset
        return loss, replace(blocks.units, offset=loss.offset, mean=mean, cost=1 / gain)

    def curvature_kept(self, squared_error: float) -> float:
        """The second derivative p (1 - p) is also the variance of a 0 or a 1."""
        return min(max(self.gain * (self.doubt + squared_error), LEAST_KEPT), 1.0)
