"""Keeps a few huge values from ruling a squared loss under ``penalty="auto"``.

The estimate takes the noise for Gaussian, so it reads such a value as structure, and spreads it
over its row and column. But it may well be structure. Only held-out cells can tell.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Observed
from .._data.sampling import choose_lowest, draw_keys
from .._model.objective import Limits
from .._solver import Run

MIN_KURTOSIS = 5.0
REACH = 3.5  # of the limits, in standard deviations of the values within them
MAX_SHARE, MAX_FEW = 0.02, 4  # of the values, beyond each limit
MIN_EXCESS = 0.25  # the share of the variance that the limits must take away
N_ROUNDS, SAMPLE = 30, 10_000
HELD_SHARE = 0.2
# The values stay as they are if that gains so many standard errors, or this share of the error.
SURE, CLEAR_GAIN = 2.0, 0.2
TRIAL_EPOCHS = 100
TRIAL_TIME = 0.2  # of max_time, for each of the two


def choose_limits(data: Observed, fit: Callable[[Observed, Run], Any], run: Run) -> Limits | None:
    """The limits to hold the values to, if any. ``fit`` gives a model of some entries."""
    if (limits := _find_limits(data)) is None:
        return None
    keys = draw_keys(data.indices, data.shape, run.rng)
    chosen = choose_lowest(keys, round(HELD_SHARE * len(keys)))
    if chosen.all():
        return None
    train, held = data.take(~chosen), data.take(chosen)
    losses = []
    for trial in (train, replace(train, values=_keep_mean(limits, train).apply(train.values))):
        predicted = fit(trial, _quiet(run)).predict(*held.labels(), n_threads=run.n_threads)
        squares = np.square((predicted - held.values) / (limits.high - limits.low or 1))
        losses.append(
            squares if held.weights is None else squares * held.weights / held.weights.max()
        )
    gains = np.sort(losses[1] - losses[0])
    enough = min(SURE * gains.std() * len(gains) ** 0.5, CLEAR_GAIN * np.sort(losses[1]).sum())
    return None if gains.sum() > enough else _keep_mean(limits, data)


def _quiet(run: Run) -> Run:
    rules = replace(run.rules, callback=None, progress=False, started=time.perf_counter())
    seconds = rules.max_time and TRIAL_TIME * rules.max_time
    rules = replace(rules, max_epochs=min(rules.max_epochs, TRIAL_EPOCHS), max_time=seconds)
    return replace(run, rules=rules)


@np.errstate(all="ignore")
def _find_limits(data: Observed) -> Limits | None:
    if _is_compact(data.values) or not _kurtosis(data.values) > MIN_KURTOSIS:
        return None
    values = np.sort(data.values).astype(np.float64)  # so that no sum depends on their order
    most = min(max(int(MAX_SHARE * len(values)), MAX_FEW), len(values) // 3)
    sample = values[:: max(len(values) // SAMPLE, 1)]
    low, high = values[0], values[-1]
    for _ in range(N_ROUNDS):
        within = sample.clip(low, high)
        centre, reach = within.mean(), REACH * within.std()
        low, high = min(centre - reach, values[most]), max(centre + reach, values[-1 - most])
    if not values.clip(low, high).var() < (1 - MIN_EXCESS) * values.var():
        return None
    return Limits(float(max(low, values[0])), float(min(high, values[-1])), 0.0)


def _keep_mean(limits: Limits, data: Observed) -> Limits:
    excess = data.values - limits.apply(data.values)
    weights = np.ones(len(excess)) if data.weights is None else data.weights / data.weights.max()
    excess = (weights * excess)[excess != 0]
    total = math.fsum(excess)
    # The mean of k like values is known to 1 / sqrt(k). A single one may be a code for "missing".
    trust = max(1 - math.fsum(np.square(excess / total)), 0) if total else 0
    shift = trust * total / np.sort(weights).sum()
    return limits._replace(shift=float(shift))


def _is_compact(values: np.ndarray) -> bool:
    """Whether no value is near the limits. It needs no copy, and settles the matter for ratings."""
    mean, square = values.mean(), np.einsum("i,i", values, values) / len(values)
    variance, farthest = square - mean**2, max(values.max() - mean, mean - values.min())
    return bool(0.01 * square < variance < math.inf and farthest**2 < (REACH - 0.5) ** 2 * variance)


def _kurtosis(values: np.ndarray) -> float:
    squares = values - values.mean()
    squares /= max(squares.max(), -squares.min())
    squares *= squares
    return float(np.einsum("i,i", squares, squares) / len(values) / squares.mean() ** 2)


def describe(limits: Limits, values: np.ndarray) -> str:
    n_beyond = limits.count_beyond(values)
    counts = ', loss="poisson" or logarithms for counts' if values.min() >= 0 else ""
    return (
        f"{n_beyond:,} of the values lie far beyond the rest, and fitting them did not help on "
        f"held-out cells. So the values were held between {limits.low:.4g} and {limits.high:.4g}, "
        f"and shifted by {limits.shift:.3g} towards their mean; the training error is that of "
        f'those. Another loss may suit them better: loss="huber" for outliers{counts}. A fixed '
        "penalty leaves them be"
    )
