"""Half the squared error."""

import math

import numpy as np

from .loss import Loss


class Squared(Loss):
    case = 0

    def deviance(self, means: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.square(means - values)

    def scores(self, part: str, deviance: float) -> dict[str, float]:
        return {f"{part}_rmse": math.sqrt(deviance)}
