"""Tells whether a small tensor is of low rank with little or no noise, by fits without a penalty.

With few entries for each parameter, a true component gains no more than one fitted to noise would,
so the estimated prior leaves it out. Only an error that falls to nearly 0 shows the difference.
"""

import math
from collections.abc import Callable

import numpy as np

from .._data import Observed
from .._model import TensorModel
from .._optim import Hamsi, Run
from .warm_start import WarmStart

SMALL = 1000  # entries. With more, the estimated prior finds such components by itself.
TINY = 36  # A complete tensor of so few cells cannot show its noise, and may have any rank.
SPARE_ENTRIES = 3  # beyond the parameters. With fewer, noise may be fitted exactly by chance.
EXACT, NEAR = 1e-4, 0.15  # errors to expect in new cells, in the values' deviations
ROUNDING = 3e-6  # An error above it may be that of a fit that has stalled, however small it is.
WILD = 0.05  # the share of the values at each end that does not count in their deviation
LEAST_GAIN, MAX_FAILURES, TRIAL_EPOCHS = 0.05, 2, 300
RETRIES = 6  # at the highest rank, where half of the starts may end in a local minimum


def close_fit(
    data: Observed, rank: int, fit: Callable[[int, Run], TensorModel], run: Run
) -> tuple[WarmStart | None, bool]:
    """A start that leaves little error, if there is one, and whether it leaves none.

    ``fit`` gives a model of some rank. The rank rises until generalised cross-validation has twice
    found little gain.
    """
    n_entries = len(data.values)
    if n_entries >= SMALL or data.values.min() == data.values.max():
        return None, False
    sizes, values = [len(np.unique(index)) for index in data.indices], np.sort(data.values)
    is_complete = len(np.unique(data.indices, axis=1).T) == math.prod(sizes)
    # A few spikes among equal values are fitted exactly too, and say nothing of the gaps.
    evidence = n_entries if is_complete else len(np.unique(values))
    per_rank = 0 if is_complete and n_entries <= TINY else sum(sizes) - len(sizes) + 1
    highest = min(rank, (evidence - SPARE_ENTRIES) // max(per_rank, 1))

    # Beside one wild value, any error would look small.
    inner = values.clip(*np.quantile(values, [WILD, 1 - WILD], method="nearest")).astype(np.float64)
    spread = float(inner.std() or values.std(dtype=np.float64))
    best, least, failures = None, math.inf, 0
    for attempt in range(highest + RETRIES if highest > 0 else 0):
        is_retry, trial_rank = attempt >= highest, min(attempt + 1, highest)
        if is_retry and least > NEAR:  # Only a near miss is likely to be a local minimum.
            break
        with run.trial(solver=Hamsi(), max_epochs=TRIAL_EPOCHS, tol=1e-4) as trial:
            model = fit(trial_rank, trial)
        error = (model.history[-1].train_rmse or 0) / spread
        error /= 1 - trial_rank * per_rank / evidence
        failures += not is_retry and error > (1 - LEAST_GAIN) * least
        if error < least:
            best, least = model, error
        if least <= ROUNDING or failures == MAX_FAILURES:
            break
    if best is None or least > NEAR:
        return None, False
    factors = [np.pad(side, [(0, 0), (0, rank - side.shape[1])]) for side in best.factors]
    positions = [np.arange(size) for size in data.shape]
    return WarmStart(factors, positions, is_fitted=True), least <= EXACT
