"""Half the squared error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import Observed
from .._layout import Form
from .loss import Loss


@dataclass(frozen=True, kw_only=True)
class Squared(Loss):
    """``scalable`` says whether the values may be brought to unit variance."""

    name, score_name, case, quadratic = "squared", "RMSE", 0, True
    scalable: bool = True

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.square(scores - values)

    def score(self, deviance: float) -> float:
        return math.sqrt(deviance)

    def scaling(self, data: Observed, form: Form) -> dict[str, Any]:
        return {"centre": form.bias, "rescale": self.scalable}
