"""Data as clicks: each cell once, with an amount above 0."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .convert import observe
from .entries import Entries
from .observed import Observed


def as_entries(data: Any) -> Any:
    """A tuple of pairs or of triples as ``Entries``, and anything else as it is."""
    return Entries(*data) if isinstance(data, tuple) and len(data) in (2, 3) else data


def read_clicks(data: Any, *, n_threads: int) -> Observed:
    """Cells in order. A cell's amount is the sum of its entries' values times their weights."""
    listed = observe(as_entries(data), missing="zero", n_threads=n_threads)
    if (lowest := listed.values.min()) < 0:
        raise ValueError(
            f"clicks cannot be negative, but the value at {listed.cell(listed.values.argmin())} "
            f"is {lowest:g}; keep only the cells that show interest, or use factorize for ratings"
        )
    if listed.weights is not None:
        with np.errstate(over="ignore"):
            listed = replace(listed, values=listed.values * listed.weights, weights=None)
    if not listed.values.all():
        listed = listed.take(listed.values > 0)
    if len(listed.values) == 0:
        raise ValueError("data has no clicks: every value is 0")
    clicks = listed if in_order(*listed.indices) else _added_up(listed)
    if clicks.values.max() == np.inf:
        cell = clicks.cell(clicks.values.argmax())
        raise ValueError(f"the amount at {cell} is too large for float64; change the unit")
    return clicks


def usual_amount(amounts: np.ndarray) -> float:
    """The median, as one of the amounts."""
    if amounts.min() == amounts.max():
        return float(amounts[0])
    return float(np.partition(amounts, len(amounts) // 2)[len(amounts) // 2])


def confidences(amounts: np.ndarray, usual: float) -> np.ndarray:
    """log2(1 + amount / usual): 1 for the usual amount, and 10 for a thousand times that."""
    return np.logaddexp2(0, np.log2(amounts, dtype=np.float64) - np.log2(usual))


def in_order(rows: np.ndarray, cols: np.ndarray) -> bool:
    """Whether the cells go row by row, and none is repeated."""
    later = rows[1:] > rows[:-1]
    later |= (rows[1:] == rows[:-1]) & (cols[1:] > cols[:-1])
    return bool(later.all())


def _added_up(listed: Observed) -> Observed:
    values = listed.values.astype(np.float64)
    matrix = csr_array((values, listed.indices), listed.shape)
    if matrix.nnz < len(values) and (values % 1).any():
        # A sum of fractions depends on their order, and the input's must leave no trace.
        order = np.argsort(values)
        cells = np.ravel_multi_index(listed.indices, listed.shape)[order]
        matrix.data = np.bincount(np.unique(cells, return_inverse=True)[1], values[order])
    rows = np.arange(listed.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
    return replace(listed, indices=(rows, matrix.indices.astype(np.int32)), values=matrix.data)
