"""All that the rest of the package knows of a loss."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._data import Observed
from .._layout import Form, Units
from .._layout.blocks import Blocks
from .._spelling import Option

HEADROOM = 4.0  # how far below the usual score the offset lies, if the factors can only add to it


class Misfit(NamedTuple):
    """Weighted sums over entries. They travel as an array in this order.

    Attributes:
        scatter: The deviance, less what a robust loss discounts.
        outliers: How many errors are beyond its threshold. Each counts in full from 8 times that.
    """

    deviance: float
    squared_error: float
    scatter: float
    outliers: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Loss(ABC):
    """A cell's score is offset + biases + product, and its mean is a function of that, the link.

    An entry's deviance is twice its loss. A loss is in the user's units, until ``adapt`` gives one
    for the solver, whose second derivative is near 1 at the usual entry.

    Attributes:
        positive: Whether the score is the mean itself, and must be above 0.
        quadratic: Whether the second derivative is the same everywhere.
        domain: The lowest and the highest value that it accepts.
        parameter, offset, gain: For the kernels. See ``_native/simd/loss.h``.
        constant: What the kernels leave out of an entry's deviance, on average.
        floor: What no fit can remove of an entry's scatter, on average.
        curvature: (a, b), where an entry of the value y has a second derivative of about a + b y.
        dispersion: The least and the most that the noise's variance can be, where that is 1 for
            a deviance that is twice a negative log-likelihood.
    """

    name: ClassVar[str]
    score_name: ClassVar[str]
    link: ClassVar[str] = "identity"
    positive: ClassVar[bool] = False
    quadratic: ClassVar[bool] = False
    domain: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    parameter: float = 0.0
    offset: float = 0.0
    gain: float = 1.0
    constant: float = 0.0
    floor: float = 0.0
    curvature: tuple[float, float] = (1.0, 0.0)
    dispersion: tuple[float, float] = (0.0, math.inf)

    @property
    @abstractmethod
    def case(self) -> int:
        """Its number in ``_native/simd/loss.h``, where the kernels get its value and slope."""

    @abstractmethod
    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        """That of each entry."""

    def mean(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def noise_of(self, squared_error: float, units: Units) -> float:
        """A value's variance over that which its mean implies, from the errors in the user's unit.

        It is asked of the solver's loss.
        """
        return squared_error

    def deviation(self, means: np.ndarray, noise: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        """That of a new value. ``doubt`` is the variance of its score, for a usual mean of 1."""
        return np.sqrt(noise + doubt)

    def score(self, deviance: float) -> float:
        """What ``history`` reports for a mean deviance. Lower is better."""
        return deviance

    def check(self, data: Observed) -> None:
        (low, high), values = self.domain, data.values
        if low == -math.inf or not values.size or low <= values.min() <= values.max() <= high:
            return
        outside = (values < low) | (values > high)
        first = int(np.argmax(outside))
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(
            f"{Option('loss', self.name)} needs values {span}, but the one at {data.cell(first)} "
            f"is {values.flat[first]:g} ({np.count_nonzero(outside):,} in all); change the values, "
            "or choose another loss"
        )

    def for_data(self, data: Observed) -> "Loss":
        """With what it takes from the values as they were given."""
        return self

    def scaling(self, data: Observed, form: Form) -> dict[str, Any]:
        """How ``lay_out`` may change the values."""
        return {"centre": False, "rescale": True}

    def adapt(self, blocks: Blocks, form: Form) -> tuple["Loss", Units]:
        """The loss and the units of the solver."""
        return self, blocks.units

    def curvature_kept(self, squared_error: float) -> float:
        """The share of ``curvature`` that is left in a model of this mean squared error."""
        return 1.0

    def outlier_pull(self, n_outliers: float, n_entries: float, edge: float) -> float:
        """The flat penalty that keeps a component from fitting outliers.

        ``edge`` is the largest singular value of unit noise on the entries.
        """
        return 0.0

    def noise(self, squared_error: float, scatter: float, uncertainty: float) -> float:
        """The noise's variance, from a model's mean misfit and what its uncertainty adds."""
        return min(max(scatter + uncertainty - self.floor, self.dispersion[0]), self.dispersion[1])


def offset_under_link(usual_score: float, blocks: Blocks, form: Form) -> float:
    """A tensor has no biases, but a score of 0 is nothing special, so it too gets an offset."""
    if len(blocks.shape) == 2:
        return usual_score if form.bias else 0.0
    return usual_score - HEADROOM * form.nonnegative
