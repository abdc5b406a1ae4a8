"""The origin and unit of each column of numbers.

Every sum is taken over sorted values, so the order of the lines changes no bit.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

LIMIT = 2.5  # of an encoded number: five deviations

# Before it is averaged, a value is cut to _WILD times the size that _BULK of its column is within.
# Clipping only the result would let one wild value shrink all the others to nothing.
_BULK, _WILD = 0.9, 5.0
_ROUNDING = 4 * np.finfo(np.float64).eps
_LARGEST = np.finfo(np.float64).max
_BLOCK_CELLS = 1 << 22


class Scales(NamedTuple):
    """A number becomes (x - centre) / unit, or 0 if the unit is 0. A gap becomes ``usual``."""

    centre: np.ndarray
    unit: np.ndarray
    usual: np.ndarray

    def apply(self, values: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        unit = self.unit[columns]
        with np.errstate(over="ignore"):
            scaled = values - self.centre[columns]
            scaled /= np.where(unit > 0, unit, 1)
        np.clip(scaled, -LIMIT, LIMIT, out=scaled)
        np.copyto(scaled, self.usual[columns], where=np.isnan(values))
        np.copyto(scaled, 0.0, where=(unit == 0) | (scaled == 0))
        return scaled


def learn_scales(numbers: Any) -> Scales:
    n_lines, width = numbers.shape
    with np.errstate(over="ignore"):
        if issparse(numbers):
            return _uncentred(numbers.data, numbers.indices, n_lines, width)
        step = max(_BLOCK_CELLS // n_lines, 1)
        scales = np.zeros((3, width))
        for start in range(0, width, step):
            scales[:, start : start + step] = _dense(numbers[:, start : start + step])
    return Scales(*scales)


def _dense(numbers: np.ndarray) -> np.ndarray:
    columns = np.add(numbers.T, 0.0, order="C")  # a copy, without negative zeros
    columns.sort(axis=1)
    known, zeros = (~np.isnan(columns)).sum(axis=1), (columns == 0).sum(axis=1)
    centred = (2 * zeros <= known) & (zeros + (columns == 1).sum(axis=1) < known)
    scales = np.zeros((3, len(columns)))
    scales[:2, centred] = _centred(columns[centred], known[centred])
    rest = columns[~centred]
    stored = np.nonzero(rest)
    scales[:, ~centred] = _uncentred(rest[stored], stored[0], len(numbers), len(rest))
    return scales


def _centred(columns: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and two deviations of each sorted vector, whose first ``known`` are not NaN."""
    each = np.arange(len(columns))
    median = columns[each, (known - 1) // 2]
    offsets = columns - median[:, None]
    sizes = np.sort(np.abs(offsets), axis=1)
    ties = (sizes <= _ROUNDING * np.abs(median)[:, None]).sum(axis=1)
    varies = ties < known
    at = np.minimum(ties + _bulk_place(known - ties), known - 1)
    bulk = np.where(varies, np.minimum(sizes[each, at], _LARGEST), 1)
    # In units of the bulk, squares neither overflow nor vanish.
    tame = np.clip(offsets / bulk[:, None], -_WILD, _WILD)
    mean = np.nansum(tame, axis=1) / known
    deviation = np.sqrt(np.nansum((tame - mean[:, None]) ** 2, axis=1) / known)
    return median + mean * bulk, np.minimum(2 * deviation * bulk, _LARGEST) * varies


def _bulk_place(counts: np.ndarray) -> np.ndarray:
    return (_BULK * (counts - 1)).astype(np.int64)


def _uncentred(values: np.ndarray, columns: np.ndarray, n_lines: int, width: int) -> Scales:
    """The root mean square of each column's ``values``, which are all but its zeros."""
    gaps = np.isnan(values)
    known = n_lines - np.bincount(columns[gaps], minlength=width)
    values, columns = _by_column_and_size(values[~gaps], columns[~gaps])
    counts = np.bincount(columns, minlength=width)
    starts, filled = np.cumsum(counts) - counts, counts > 0
    bulk = np.ones(width)
    bulk[filled] = np.abs(values[(starts + _bulk_place(counts))[filled]])
    tame = np.clip(values / bulk[columns], -_WILD, _WILD)
    size = np.sqrt(np.bincount(columns, tame**2, width) / np.maximum(counts, 1))
    differs = np.bincount(columns, values != values[starts[columns]], width) > 0
    varies = differs | (filled & (counts < known))
    # The usual value is 0, unless most are not: then it is the middle one of those.
    usual, full = np.zeros(width), varies & (2 * counts > known)
    middles = _middles(tame[full[columns]], columns[full[columns]], counts[full])
    usual[full] = np.clip(middles / size[full], -LIMIT, LIMIT)
    return Scales(np.zeros(width), np.minimum(size * bulk, _LARGEST) * varies, usual)


def _middles(values: np.ndarray, columns: np.ndarray, counts: np.ndarray) -> np.ndarray:
    ordered = values[_regroup(np.argsort(values), columns)]
    return ordered[np.cumsum(counts) - counts + (counts - 1) // 2]


def _by_column_and_size(values: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = _regroup(np.argsort(np.abs(values)), columns)
    return values[order], columns[order]


def _regroup(order: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """``order`` within each column. This is several times quicker than ``lexsort``."""
    count = max(len(order), 1)
    keys = columns[order].astype(np.int64) * count + np.arange(len(order))
    return order[np.sort(keys) % count]
