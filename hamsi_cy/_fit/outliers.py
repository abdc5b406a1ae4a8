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
from .._model.row_solver import Limits
from .._optim import Run
from .._runtime import Reducer
from .._runtime.quantiles import at_places, variance
from .._spelling import Option
from .sampling import choose_share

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
    chosen, reducer = choose_share(data, HELD_SHARE, run.rng), data.reducer
    if reducer.any(chosen.all()):
        return None
    train, held = data.take(~chosen), data.take(chosen)
    losses = []
    for trial in (train, replace(train, values=_keep_mean(limits, train).apply(train.values))):
        predicted = fit(trial, _quiet(run)).predict(*held.labels(), n_threads=run.n_threads)
        squares = np.square((predicted - held.values) / (limits.high - limits.low or 1))
        losses.append(squares * _weights(held))
    gains = np.sort(losses[1] - losses[0])
    doubt = math.sqrt(variance(gains, reducer) * held.count())
    enough = min(SURE * doubt, CLEAR_GAIN * reducer.sum(np.sort(losses[1]).sum()))
    return None if reducer.sum(gains.sum()) > enough else _keep_mean(limits, data)


def _quiet(run: Run) -> Run:
    rules = replace(run.rules, callback=None, progress=False, started=time.perf_counter())
    seconds = rules.max_time and TRIAL_TIME * rules.max_time
    rules = replace(rules, max_epochs=min(rules.max_epochs, TRIAL_EPOCHS), max_time=seconds)
    return replace(run, rules=rules)


@np.errstate(all="ignore")
def _find_limits(data: Observed) -> Limits | None:
    if _is_compact(data) or not _kurtosis(data.values, data.reducer) > MIN_KURTOSIS:
        return None
    values = np.sort(data.values).astype(np.float64)  # so that no sum depends on their order
    n, reducer, (lowest, highest) = data.count(), data.reducer, data.extremes()
    most = min(max(int(MAX_SHARE * n), MAX_FEW), n // 3)
    sample = at_places(values, np.arange(0, n, max(n // SAMPLE, 1)), reducer)
    (low, high), inner = (lowest, highest), at_places(values, [most, n - 1 - most], reducer)
    for _ in range(N_ROUNDS):
        within = sample.clip(low, high)
        centre, reach = within.mean(), REACH * within.std()
        low, high = min(centre - reach, inner[0]), max(centre + reach, inner[1])
    if not variance(values.clip(low, high), reducer) < (1 - MIN_EXCESS) * variance(values, reducer):
        return None
    return Limits(float(max(low, lowest)), float(min(high, highest)), 0.0)


def _weights(data: Observed) -> np.ndarray:
    if data.weights is None:
        return np.ones(len(data.values))
    return data.weights / data.reducer.extremes(data.weights)[1]


def _keep_mean(limits: Limits, data: Observed) -> Limits:
    excess, weights, add = data.values - limits.apply(data.values), _weights(data), data.reducer.sum
    excess = (weights * excess)[excess != 0]
    total = add(math.fsum(excess))
    # The mean of k like values is known to 1 / sqrt(k). A single one may be a code for "missing".
    trust = max(1 - add(math.fsum(np.square(excess / total))), 0) if total else 0
    shift = trust * total / add(np.sort(weights).sum())
    return limits._replace(shift=float(shift))


def _is_compact(data: Observed) -> bool:
    """Whether no value is near the limits. It needs no copy, and settles the matter for ratings."""
    values, (low, high) = data.values, data.extremes()
    sums = np.array([values.sum(), np.einsum("i,i", values, values)], np.float64)
    mean, square = data.reducer.sum(sums) / data.count()
    spread, farthest = square - mean**2, max(high - mean, mean - low)
    return bool(0.01 * square < spread < math.inf and farthest**2 < (REACH - 0.5) ** 2 * spread)


def _kurtosis(values: np.ndarray, reducer: Reducer) -> float:
    squares = values - reducer.mean(values)
    squares /= max(map(abs, reducer.extremes(squares)))
    squares *= squares
    fourths = reducer.sum(np.einsum("i,i", squares, squares)) / reducer.sum(len(values))
    return float(fourths / np.square(reducer.mean(squares)))


def describe(limits: Limits, data: Observed) -> str:
    n_beyond = data.reducer.sum(limits.count_beyond(data.values))
    counts = (
        f", {Option('loss', 'poisson')} or logarithms for counts" if data.extremes()[0] >= 0 else ""
    )
    return (
        f"{n_beyond:,} of the values lie far beyond the rest, and fitting them did not help on "
        f"held-out cells. So the values were held between {limits.low:.4g} and {limits.high:.4g}, "
        f"and shifted by {limits.shift:.3g} towards their mean; the training error is that of "
        f"those. Another loss may suit them better: {Option('loss', 'huber')} for "
        f"outliers{counts}. A fixed penalty leaves them be"
    )
