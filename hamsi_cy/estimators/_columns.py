"""The mean and standard deviation of each column of a table with gaps."""

import numpy as np

# A value's lowest bit counts as a rounding step only if it is below both this size and this share
# of the value. Coarser steps are those of exact data, such as counts, halves and quarters.
MAX_STEP, MAX_STEP_SHARE = 2.0**-10, 2.0**-6
N_STEPS = 2  # A sum and then a difference are each rounded by up to a step.
N_EPSILONS = {np.float32: 4, np.float64: 32}  # A short calculation is off by so many epsilons.


def measure_columns(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation in float64. The latter is 0 if it is constant."""
    known, wide = ~np.isnan(table), table.astype(np.float64, copy=False)
    counts, highest = np.maximum(known.sum(axis=0), 1), np.nan_to_num(np.fmax.reduce(wide))
    # Measured down from the highest value and in units of the range, no square can overflow.
    depths = np.where(known, highest - wide, 0)
    span = np.maximum(depths.max(axis=0), np.finfo(float).tiny)
    depths /= span
    mean = depths.sum(axis=0) / counts
    scale = span * np.sqrt(np.square(depths - mean).sum(axis=0, where=known) / counts)
    # Only a column that spans a few rounding steps is worth the closer look.
    for col in np.flatnonzero((scale > 0) & (span / 8 < MAX_STEP_SHARE * np.abs(highest))):
        if _differ_by_rounding(table[known[:, col], col]):
            scale[col] = 0
    return highest - span * mean, scale


def _differ_by_rounding(values: np.ndarray) -> bool:
    """Whether one number could have been rounded to each of these.

    ``(t + 0.1) - t`` is off by the rounding of t, which may be far more than that of 0.1. The size
    of that step shows in the result, whose bits below it are 0. True variation spans many steps.
    """
    precision = N_EPSILONS[values.dtype.type] * float(np.finfo(values.dtype).eps)
    values = values.astype(np.float64)
    sizes = np.abs(values)
    fractions, exponents = np.frexp(sizes)
    digits = np.ldexp(fractions, 53).astype(np.int64)
    lowest_bits = np.ldexp((digits & -digits).astype(np.float64), exponents - 53)
    is_rounded = lowest_bits <= np.minimum(MAX_STEP, MAX_STEP_SHARE * sizes)
    slack = np.maximum(N_STEPS * lowest_bits * is_rounded, precision * sizes)
    return bool((values - slack).max() <= (values + slack).min())
