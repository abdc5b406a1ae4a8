"""Data as clicks: each cell once, with an amount above 0."""

from dataclasses import replace
from typing import Any

import numpy as np

from .convert import add_up, observe
from .entries import Entries
from .observed import Observed


def as_entries(data: Any) -> Any:
    """A tuple of pairs or of triples as ``Entries``, and anything else as it is."""
    return Entries(*data) if isinstance(data, tuple) and len(data) in (2, 3) else data


def read_clicks(data: Any, *, n_threads: int) -> Observed:
    """Cells in order. A cell's amount is the sum of its entries' values times their weights.

    A negative entry, such as a return, takes away from it. A cell at or below 0 is no click.
    """
    clicks = add_up_repeats(observe(as_entries(data), missing="zero", n_threads=n_threads))
    if not np.isfinite([clicks.values.min(initial=0), clicks.values.max(initial=0)]).all():
        cell = clicks.cell(np.isfinite(clicks.values).argmin())
        raise ValueError(f"the amount at {cell} is too large for float64; change the unit")
    if clicks.values.min(initial=1) <= 0:
        clicks = clicks.take(clicks.values > 0)
    if clicks.count() == 0:
        raise ValueError("data has no clicks: every cell's amount is 0 or less")
    return clicks


def usual_amount(clicks: Observed) -> float:
    """The median, as one of the amounts."""
    low, high = clicks.extremes()
    return low if low == high else clicks.nth_lowest(clicks.values, clicks.count() // 2)


def confidences(amounts: np.ndarray, usual: float) -> np.ndarray:
    """log2(1 + amount / usual): 1 for the usual amount, and 10 for a thousand times that."""
    return np.logaddexp2(0, np.log2(amounts, dtype=np.float64) - np.log2(usual))


def in_order(rows: np.ndarray, cols: np.ndarray) -> bool:
    """Whether the cells go row by row, and none is repeated."""
    later = rows[1:] > rows[:-1]
    later |= (rows[1:] == rows[:-1]) & (cols[1:] > cols[:-1])
    return bool(later.all())


def add_up_repeats(listed: Observed) -> Observed:
    """Each cell once and in order, with the sum of its entries' values times their weights."""
    if listed.weights is not None:
        with np.errstate(over="ignore"):
            listed = replace(listed, values=listed.values * listed.weights, weights=None)
    if in_order(*listed.indices):
        return listed
    matrix = add_up(listed, listed.values.astype(np.float64))
    rows = np.arange(listed.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
    return replace(listed, indices=(rows, matrix.indices.astype(np.int32)), values=matrix.data)
