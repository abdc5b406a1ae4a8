"""The mean, the standard deviation and the wild values of each column of a table with gaps."""

import numpy as np

# A value's lowest bit counts as a rounding step only if it is below both this size and this share
# of the value. Coarser steps are those of exact data, such as counts, halves and quarters.
MAX_STEP, MAX_STEP_SHARE = 2.0**-10, 2.0**-6
N_STEPS = 2  # A sum and then a difference are each rounded by up to a step.
N_EPSILONS = {np.float32: 4, np.float64: 32}  # A short calculation is off by so many epsilons.

# A value is wild if it is FAR times as far from the median as the ordinary ones are in root mean
# square, and GAP times as far as any of them. The long tail of a skewed column seldom has that gap.
FAR, GAP = 6, 3
LEAST_VALUES = 8  # In fewer, chance would often make one look wild. FAR is doubled at so many.
ONE_IN = 100  # Beyond the first, one in so many values may be wild. More are a group of their own.


@np.errstate(all="ignore")
def ordinary_limits(table: np.ndarray) -> np.ndarray:
    """For each column, the lowest and the highest value that would not be wild."""
    ordered = table.T.astype(np.float64, order="C")
    ordered.sort()  # NaN comes last.
    counts, cols = np.count_nonzero(~np.isnan(ordered), axis=1), np.arange(len(ordered))
    medians, most = np.nan_to_num(ordered[cols, counts // 2]), 1 + counts // ONE_IN
    distances = -np.sort(-np.abs(ordered - medians[:, None]))
    # With n of the farthest values left out, farthest[:, n] is that of the others.
    n_out = np.arange(min(most.max() + 1, len(table)))
    farthest = distances[:, n_out]
    units = farthest[cols, np.minimum(most, n_out[-1])]  # in which no square overflows
    is_inner = distances <= units[:, None]
    spreads = units * np.sqrt(
        np.square(distances / units[:, None]).sum(axis=1, where=is_inner) / counts
    )
    reaches = np.fmax((FAR * (1 + LEAST_VALUES / counts) * spreads)[:, None], GAP * farthest)
    is_split = (reaches[:, 1:] < farthest[:, :-1]) & (n_out[1:] <= most[:, None])
    is_split &= (farthest[:, 1:] > 0) | (n_out[1:] == 1)  # The ones of a rare indicator are not.
    reach = reaches[cols, (is_split * n_out[1:]).max(axis=1, initial=0)]
    return medians + np.outer([-1, 1], np.where(counts >= LEAST_VALUES, reach, np.inf))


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
