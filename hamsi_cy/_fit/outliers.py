"""Clipping a few huge values, so that they do not rule a squared loss under ``penalty="auto"``.

The estimated prior takes the noise for Gaussian. It reads a huge value as structure, and spreads it
over its row and column. So such values are clipped (winsorized), unless they really are structure.
Scattered spikes show at once that they are not. Of anything else, only held-out cells can tell:
every rule without a fit that was tried clipped some exactly low-rank data.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data import Observed
from .._errors import warn
from .._model.row_solver import Limits
from .._optim import Run
from .._spelling import Option
from .checkpoint import Checkpoint
from .sampling import choose_share

MIN_KURTOSIS = 5.0  # A Gaussian has 3, and ratings seldom have over 4.
REACH = 3.5  # Standard deviations. One Gaussian value in 2,000 lies further out.
MAX_SHARE = 0.05  # of the values may lie beyond each limit. More would not be "a few".
MAX_COUNT = 4  # may lie beyond each limit even in small data, where that share is less than one.
MIN_EXCESS = 0.25  # Values that make up less of the variance than this do not rule the fit.
N_ROUNDS, SAMPLE = 30, 10_000  # The limits settle well within these, on so many quantiles.

# These were chosen on 977 heavy-tailed problems, and confirmed on 351 others.
MIN_COSINE = 0.1  # Below it the values are scattered spikes, as in a third of those problems.
HELD_SHARE = 0.2  # enough to hold some of the few huge values
# The values stay if clipping the trial's predictions raises their error by so many standard errors,
# held between these shares of it, or if they remove this share of the mean's error.
MIN_STANDARD_ERRORS, GAINS_OVER_CLIPPED, GAIN_OVER_MEAN = 2.0, (0.002, 0.1), 0.3
# A trial with so many times the mean's error may be in a poor local minimum, so it starts again.
BLOWN_UP, MAX_TRIALS = 2, 3
TRIAL_EPOCHS, TRIAL_TIME = 100, 0.4  # at most, and as a share of max_time


class Clipping(NamedTuple):
    """The limits that the values were clipped to, if any, and the variance that this took away."""

    limits: Limits | None = None
    variance: float = 0.0


def clip_outliers(
    data: Observed, fit: Callable[[Observed, Run], Any], checkpoint: Checkpoint
) -> tuple[Observed, Clipping]:
    """The entries to fit. ``fit`` gives a model of some of them as they are."""
    if checkpoint.saved:  # A fit that is resumed keeps the limits that it began with.
        with checkpoint.reading():
            saved = checkpoint.saved["problem"]["limits"]
            limits = saved and Limits(*saved)
    elif (limits := _find_limits(data)) is not None:
        is_structure = not _are_scattered(data, limits) and _can_predict(
            data, limits, fit, checkpoint
        )
        limits = None if is_structure else limits._replace(shift=_shift(data, limits))
    checkpoint.choices["limits"] = limits
    if limits is None:
        return data, Clipping()

    warn(_describe(limits, data))
    clipped = limits.apply(data.values)
    variance = data.mean(np.sort(np.square(clipped - data.values)))
    return replace(data, values=clipped), Clipping(limits, variance)


@np.errstate(all="ignore")  # A NaN, as from values that are all equal, fails its comparison.
def _find_limits(data: Observed) -> Limits | None:
    """The clipped values' mean, plus and minus ``REACH`` of their standard deviations.

    None if the values beyond those make up little of the variance.
    """
    if _is_compact(data) or not _kurtosis(data) > MIN_KURTOSIS:
        return None
    values = np.sort(data.values).astype(np.float64)  # so that no sum depends on their order
    n, (lowest, highest) = data.count(), data.extremes()
    few = min(max(int(MAX_SHARE * n), MAX_COUNT), n // 3)
    lower, upper = data.at_places(values, [few, n - 1 - few])
    sample = data.at_places(values, np.arange(0, n, max(n // SAMPLE, 1)))
    low, high = lowest, highest
    for _ in range(N_ROUNDS):
        within = sample.clip(low, high)
        centre, reach = within.mean(), REACH * within.std()
        low, high = min(centre - reach, lower), max(centre + reach, upper)
    if _variance(data, values.clip(low, high)) < (1 - MIN_EXCESS) * _variance(data, values):
        return Limits(float(max(low, lowest)), float(min(high, highest)), 0.0)
    return None


def _is_compact(data: Observed) -> bool:
    """Whether no value is near the limits. It needs no copy, and settles the matter for ratings."""
    values, (low, high) = data.values, data.extremes()
    sums = np.array([values.sum(), np.einsum("i,i", values, values)], np.float64)
    mean, square = data.total(sums) / data.count()
    variance, farthest = square - mean**2, max(high - mean, mean - low)
    is_reliable = 0.01 * square < variance < math.inf  # as a difference of sums in float32
    return bool(is_reliable and farthest**2 < (REACH - 0.5) ** 2 * variance)


def _kurtosis(data: Observed) -> float:
    squares = data.values - data.mean(data.values)
    squares /= max(map(abs, data.extremes(squares)))  # so that no power overflows
    squares *= squares
    fourths = data.total(np.einsum("i,i", squares, squares)) / data.count()
    return float(fourths / np.square(data.mean(squares)))


def _variance(data: Observed, numbers: np.ndarray) -> float:
    return data.mean(np.square(numbers - data.mean(numbers)))


def _are_scattered(data: Observed, limits: Limits) -> bool:
    """Whether the rest of their rows and columns say nothing of the size of the huge values.

    Under a low rank, a value's size goes as the product of those rests' root mean squares.
    """
    clipped, unit = limits.apply(data.values), max(map(abs, data.extremes()))
    squares = np.square((data.values - data.mean(clipped)) / unit)
    excess, sizes = np.abs(data.values - clipped) / unit, np.ones(len(squares))
    for axis, index in enumerate(data.indices):
        sums = data.total_by_id(axis, np.bincount(index, squares, data.shape[axis]))
        others = sums[index] - squares + data.mean(squares)  # An average entry stands in.
        sizes *= np.sqrt(others.clip(0) / data.counts_by_id(axis)[index])
    norms = math.sqrt(data.total(sizes @ sizes)) * math.sqrt(data.total(excess @ excess))
    return bool(data.total(sizes @ excess) < MIN_COSINE * norms)


def _can_predict(
    data: Observed, limits: Limits, fit: Callable[[Observed, Run], Any], checkpoint: Checkpoint
) -> bool:
    """Whether a fit of most cells, as they are, clearly predicts the huge values of the others."""
    run, rng = checkpoint.run, np.random.default_rng(0)
    chosen = choose_share(data, HELD_SHARE, rng)
    if data.any(np.array(chosen.all())):
        return True  # There is too little to judge by, so nothing is changed.
    budget: dict[str, Any] = {"max_epochs": TRIAL_EPOCHS, "max_time": None}
    if not checkpoint.is_used:  # Otherwise later calls depend on what this one decides.
        seconds = run.max_time and TRIAL_TIME * run.max_time
        budget = {"max_epochs": min(run.max_epochs, TRIAL_EPOCHS), "max_time": seconds}
    train, held = data.take(~chosen), data.take(chosen)

    def errors(guesses: Any) -> np.ndarray:
        return _weights(held) * np.square((guesses - held.values) / (limits.high - limits.low or 1))

    def total(numbers: np.ndarray) -> float:
        return float(held.total(np.sort(numbers).sum()))  # sorted, so that order does not matter

    of_mean = total(errors(train.mean(limits.apply(train.values))))
    with run.trial(rng=rng, checkpoint=None, started=time.perf_counter(), **budget) as trial:
        for _ in range(MAX_TRIALS):
            predicted = fit(train, trial).predict(*held.labels(), n_threads=run.n_threads)
            own, clipped = errors(predicted), errors(limits.apply(predicted))
            if total(own) <= BLOWN_UP * of_mean:
                break
    if total(own) < (1 - GAIN_OVER_MEAN) * of_mean:
        return True
    standard_error = math.sqrt(_variance(held, np.sort(clipped - own)) * held.count())
    least, most = (share * total(clipped) for share in GAINS_OVER_CLIPPED)
    return total(clipped - own) > min(max(MIN_STANDARD_ERRORS * standard_error, least), most)


def _weights(data: Observed) -> np.ndarray:
    if data.weights is None:
        return np.ones(len(data.values))
    return data.weights / data.extremes(data.weights)[1]


def _shift(data: Observed, limits: Limits) -> float:
    """What gives the clipped values their mean back, as far as that mean can be trusted.

    A sum of k like terms has a relative variance of 1 / k, so it is shrunk by 1 - 1 / k. A single
    huge value, which may be a code for "missing", then shifts nothing.
    """
    excess, weights = data.values - limits.apply(data.values), _weights(data)
    excess = (weights * excess)[excess != 0]
    total = data.total(math.fsum(excess))
    trust = max(1 - data.total(math.fsum(np.square(excess / total))), 0) if total else 0
    return float(trust * total / data.total(np.sort(weights).sum()))


def _describe(limits: Limits, data: Observed) -> str:
    n_beyond = data.total(limits.count_beyond(data.values))
    remedies = f"{Option('loss', 'huber')} for outliers"
    if data.extremes()[0] >= 0:
        remedies += f", {Option('loss', 'poisson')} or logarithms for counts"
    return (
        f"{n_beyond:,} of the values lie far beyond the rest, and the other entries do not predict "
        f"them. So the values were clipped to between {limits.low:.4g} and {limits.high:.4g}, and "
        f"shifted by {limits.shift:.3g} towards their mean; the training error is that of those. "
        f"Another loss may suit them better: {remedies}. A fixed penalty never clips"
    )
