"""The losses: their values, their links, and the units in which the solver sees them.

The kernels take each loss's slope from ``_native/simd/loss_body.h``.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import entr, expit, xlogy

from .._data import Observed
from .._spelling import Option
from .blocks import Blocks
from .lanes import Form
from .units import MIN_SPREAD, Units, check_range

# Non-negative factors can only add to the offset, so a tensor's lies this far below the usual
# score.
HEADROOM = 4.0

GAUSSIAN_DEVIATION = 1.4826  # the standard deviation of a Gaussian, in median absolute deviations
THRESHOLD = 1.345  # in those deviations: Huber's choice, which costs 5% on Gaussian noise
PULL = 0.75  # of the outliers' largest singular value. At 0.5, spare components took them up
NEAR = 8  # thresholds, as in the kernel

# The share of an entry's curvature that is taken not to depend on its value. Without it, a row of
# zeros would have none.
LOGISTIC_EVEN_SHARE, POISSON_EVEN_SHARE = 0.5, 0.05
LEAST_CURVATURE = 0.01  # so that separable zeros and ones do not lose their penalty
# The Poisson noise, over the deviance. The squared errors of a few huge counts could make it so
# large that every component was switched off.
MAX_OVER_DEVIANCE = 4.0
MAX_SCORE = 700  # the exponential of much more would overflow
# Of the value. A mean of 0 for a positive one would make any average of deviances infinite.
LEAST_MEAN = 1e-9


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
        sums_zeros: Whether the loss of all the cells of 0 can be found without visiting them.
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
    sums_zeros: ClassVar[bool] = False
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

    def deviation(self, means: np.ndarray, noise: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """That of a new value. ``variance`` is that of its score, for a usual mean of 1."""
        return np.sqrt(noise + variance)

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


@dataclass(frozen=True, kw_only=True)
class Squared(Loss):
    """Half the squared error. ``scalable`` values may be brought to unit variance."""

    name, score_name, case, quadratic = "squared", "RMSE", 0, True
    sums_zeros = True
    scalable: bool = True

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.square(scores - values)

    def score(self, deviance: float) -> float:
        return math.sqrt(deviance)

    def scaling(self, data: Observed, form: Form) -> dict[str, Any]:
        return {"centre": form.bias, "rescale": self.scalable}


@dataclass(frozen=True, kw_only=True)
class Huber(Loss):
    """e^2 / 2 up to t, the ``parameter``, and t (|e| - t / 2) beyond it (Huber, 1964)."""

    name, score_name, case = "huber", "Huber loss", 1
    median: float = 0.0

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        errors = np.abs(scores - values)
        near = np.minimum(errors, self.parameter)
        return near * (2 * errors - near)

    def score(self, deviance: float) -> float:
        return deviance / 2

    def for_data(self, data: Observed) -> "Huber":
        middle = data.median(data.values, data.weights)
        with np.errstate(over="ignore"):
            distances = np.abs(data.values - data.values.dtype.type(middle))
        spread = data.median(distances, data.weights)
        if not spread and data.any(distances):  # over half of the values are equal
            differs = distances > 0
            spread = data.median(distances[differs]) * math.sqrt(data.mean(differs))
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


@dataclass(frozen=True, kw_only=True)
class Logistic(Loss):
    """log(1 + exp(s)) - y s, for the log-odds s. ``softness`` is the values' mean y (1 - y)."""

    name, score_name, case, link, domain = "logistic", "log loss", 2, "logit", (0, 1)
    softness: float = 0.0

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        return 2 * (np.logaddexp(0, scores) - values * scores)

    def mean(self, scores: np.ndarray) -> np.ndarray:
        return expit(scores)

    def score(self, deviance: float) -> float:
        return deviance / 2

    def noise_of(self, squared_error: float, units: Units) -> float:
        return squared_error / (squared_error + self.softness) if self.softness else 1.0

    def deviation(self, means: np.ndarray, noise: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """No value from 0 to 1 varies more than a 0 or a 1 with the same mean."""
        most = means * (1 - means)
        return np.sqrt(most * np.minimum(noise + most * variance, 1))

    def for_data(self, data: Observed) -> Loss:
        """Zeros and ones have the variance that their probability implies. Shares have less."""
        is_binary = not data.any((data.values != 0) & (data.values != 1))
        return replace(self, dispersion=(float(is_binary), 1.0))

    def scaling(self, data: Observed, form: Form) -> dict[str, Any]:
        return {"centre": False, "rescale": False}

    def adapt(self, blocks: Blocks, form: Form) -> tuple[Loss, Units]:
        values, (low, high) = blocks.values, self.dispersion
        least = 0.5 / (blocks.n_entries + 1)
        share = min(max(blocks.units.mean, least), 1 - least)
        odds, gain = math.log(share / (1 - share)), 1 / (share * (1 - share))
        # To first order a row's curvature follows its entries' squared distances from the share.
        uneven = (1 - LOGISTIC_EVEN_SHARE) * gain
        loss = Logistic(
            offset=offset_under_link(odds, blocks, form),
            gain=gain,
            floor=0.0 if low else 2 * gain * blocks.average(entr(values) + entr(1 - values)),
            softness=0.0 if low else blocks.average(values * (1 - values)),
            curvature=(LOGISTIC_EVEN_SHARE + uneven * share**2, uneven * (1 - 2 * share)),
            dispersion=(low * gain, high * gain),
        )
        mean = odds - loss.offset
        return loss, replace(blocks.units, offset=loss.offset, mean=mean, cost=1 / gain)

    def curvature_kept(self, squared_error: float) -> float:
        """The second derivative p (1 - p) is also the variance of a 0 or a 1."""
        return min(max(self.gain * (self.softness + squared_error), LEAST_CURVATURE), 1.0)


class Poisson(Loss):
    """exp(s) - y s + y log(y) - y, for the logarithm s of the rate."""

    name, score_name, case, link, domain = "poisson", "Poisson deviance", 3, "log", (0, math.inf)

    def deviance(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        return 2 * (xlogy(values, values) - values * (scores + 1) + self.mean(scores))

    def mean(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(scores, MAX_SCORE))

    def noise_of(self, squared_error: float, units: Units) -> float:
        return max(squared_error / units.cost, self.dispersion[0] * units.cost)

    def deviation(self, means: np.ndarray, noise: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return np.sqrt(means) * np.sqrt(noise + means * variance)

    def for_data(self, data: Observed) -> Loss:
        return replace(self, dispersion=dispersion_of(data))

    def adapt(self, blocks: Blocks, form: Form) -> tuple[Loss, Units]:
        unit, mean = blocks.units.scale, blocks.units.mean or 0.5 / blocks.n_entries
        usual = math.log(mean * unit)
        offset = offset_under_link(usual, blocks, form)
        loss = Poisson(
            offset=offset - math.log(unit),
            gain=1 / mean,
            curvature=(POISSON_EVEN_SHARE, (1 - POISSON_EVEN_SHARE) / mean),
            dispersion=(self.dispersion[0] / (mean * unit), math.inf),
        )
        units = replace(blocks.units, offset=offset, scale=1.0, mean=usual - offset)
        return loss, replace(units, value=unit, cost=mean * unit)

    def noise(self, squared_error: float, scatter: float, uncertainty: float) -> float:
        """Where large counts vary by more than their share, the deviance understates it."""
        squares = min(self.gain**2 * squared_error, MAX_OVER_DEVIANCE * scatter)
        return super().noise(0, max(scatter, squares), uncertainty)


def dispersion_of(data: Observed) -> tuple[float, float]:
    """Counts vary at least as Poisson's law says. Other values are in a unit of their own."""
    return float(not data.any(data.values != np.floor(data.values))), math.inf


@dataclass(frozen=True, kw_only=True)
class Beta(Loss):
    """(y^b + (b - 1) m^b - b y m^(b - 1)) / (b (b - 1)), for the mean m (Basu and others, 1998).

    ``parameter`` is b, or beta. Its limit at 0 is the Itakura-Saito divergence.
    """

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

    def check(self, data: Observed) -> None:
        super().check(data)
        if self.beta <= 0 and (cell := data.first_zero()) is not None:
            raise ValueError(
                f"with beta = {self.beta:g}, the loss of the 0 at {cell} is infinite; make the "
                "zeros NaN or slightly positive, or choose a beta above 0"
            )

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
    sums_zeros = True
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

    def deviation(self, means: np.ndarray, noise: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return np.sqrt(means * (noise + variance))


NAMES = ("squared", "poisson", "logistic", "huber")


def named_loss(name: str, nonnegative: bool) -> Loss:
    if name == "poisson" and nonnegative:
        return KullbackLeibler()
    return {kind.name: kind for kind in (Squared, Poisson, Logistic, Huber)}[name]()


def beta_loss(beta: float) -> Loss:
    if beta == 2:
        return Squared()
    return KullbackLeibler() if beta == 1 else Beta(parameter=float(beta))
