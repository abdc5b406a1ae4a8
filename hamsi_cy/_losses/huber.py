"""Half the squared error up to a threshold, which is the ``parameter``, and linear beyond it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data import Observed
from .._layout import Form, Units
from .._layout.blocks import Blocks
from .._layout.units import MIN_SPREAD, check_range
from .._runtime.quantiles import median
from .loss import Loss

GAUSSIAN_DEVIATION = 1.4826  # in median absolute deviations
THRESHOLD = 1.345  # in those deviations: Huber's choice, which costs 5% on Gaussian noise
PULL = 0.75  # in trials, spare components took up outliers at 0.5
NEAR = 8  # thresholds, as in the kernel


@dataclass(frozen=True, kw_only=True)
class Huber(Loss):
    name, score_name, case = "huber", "Huber loss", 1
    median: float = 0.0

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        errors = np.abs(scores - values)
        near = np.minimum(errors, self.parameter)
        return near * (2 * errors - near)

    def score(self, deviance: float) -> float:
        return deviance / 2

    def for_data(self, data: Observed) -> "Huber":
        reducer, middle = data.reducer, median(data.values, data.weights, data.reducer)
        with np.errstate(over="ignore"):
            distances = np.abs(data.values - data.values.dtype.type(middle))
        spread = median(distances, data.weights, reducer)
        if not spread and reducer.any((differs := distances > 0).any()):
            spread = median(distances[differs], None, reducer) * math.sqrt(reducer.mean(differs))
        spread = GAUSSIAN_DEVIATION * (spread or abs(middle) or 1.0)
        return replace(self, parameter=THRESHOLD * spread, median=middle)

    def scaling(self, data: Observed, form: Form) -> dict[str, Any]:
        """The mean and the variance would be those of the outliers."""
        scale = self.parameter / THRESHOLD
        if not form.bias:
            scale = max(scale, MIN_SPREAD * math.hypot(scale, self.median))
        low, high = data.extremes()
        reach = high - low
        for size in (scale, max(reach, scale), max(reach / scale, 1)):
            check_range(size, form.dtype)
        return {"centre": False, "rescale": False, "origin": (self.median, scale)}

    def adapt(self, blocks: Blocks, form: Form) -> tuple[Loss, Units]:
        """The values stay centred even if the model has no offset: the kernel then adds one."""
        units, offset = blocks.units, self.median if form.bias else 0.0
        threshold, mean = self.parameter / units.scale, (self.median - offset) / units.scale
        beyond = np.maximum(np.abs(blocks.values) - NEAR * threshold, 0)
        constant = 2 * threshold * blocks.average(beyond)
        loss = replace(self, parameter=threshold, offset=-mean, constant=constant)
        spread = threshold / THRESHOLD if units.spread else 0.0
        return loss, replace(units, offset=offset, mean=mean, spread=spread)

    def outlier_pull(self, n_outliers: float, n_entries: float, edge: float) -> float:
        """About the largest singular value of the outliers' slopes.

        These do not fade as a component grows towards them, so it must never begin to.
        """
        many, few = edge * math.sqrt(n_outliers / n_entries), min(1.5 * n_outliers, 2)
        return self.parameter * (PULL * many + few)
