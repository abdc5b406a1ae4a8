"""The rows that ``NMF`` is given, and their exact factors under fixed components."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._data import observe, read_complete
from .._model import RowObjective
from .._model._predict import pair_products
from .._model.folding import RowSolver, by_rows
from .._native.complete import inner_product
from .._runtime import require_memory, single_threaded_blas

BATCH_CELLS = 1 << 19  # of a dense matrix, to widen to float64 at a time
# Below this share of |X|^2, a squared error found as a difference of large sums is too rough.
CANCELLATION = 1e-6


class Samples:
    """A checked matrix of floats.

    Attributes:
        has_gaps: Whether any cell is missing.
        matrix: An array with NaN in the gaps, or a CSR array. With gaps, that stores exactly the
            known cells.
    """

    def __init__(self, matrix: Any, missing: str, n_threads: int) -> None:
        self.shape, self.n_threads = matrix.shape, n_threads
        sparse = issparse(matrix)
        has_nan = _check_values(matrix.data if sparse else matrix)
        self.has_gaps = has_nan or (sparse and missing == "ignore")
        if sparse and has_nan and missing == "zero":
            require_memory(
                math.prod(self.shape) * matrix.dtype.itemsize, "the zeros among the NaNs"
            )
            matrix = matrix.toarray()
        elif (sparse and np.isnan(matrix.data).all()) or (sparse and np.isnan(matrix.data).all()):
            matrix = csr_array(self.shape, dtype=matrix.dtype)
        elif sparse and self.has_gaps:
            matrix = by_rows(observe(matrix, n_threads=n_threads))[0]
        elif sparse:
            matrix = read_complete(matrix, n_threads=n_threads).matrix
        self.matrix = matrix

    def solve(self, components: np.ndarray, l2: float, l1: float) -> tuple[np.ndarray, float]:
        """The rows' factors, and the Frobenius norm of their residuals in the known cells."""
        rank, missing = len(components), "ignore" if self.has_gaps else "zero"
        objective = RowObjective(np.zeros(rank), np.full(rank, l2), False, True, missing, l1=l1)
        factors, total = np.empty((self.shape[0], rank), self.matrix.dtype), 0.0
        with single_threaded_blas():
            solver = RowSolver(objective, components.T, 0.0, self.n_threads)
            for rows, part in self.batches():
                factors[rows] = z = solver.solve(part)[0]
                total += (_known_error if self.has_gaps else _whole_error)(solver, part, z)
        return factors, math.sqrt(max(total, 0))

    def batches(self) -> Iterator[tuple[slice, Any]]:
        """Ranges of rows in float64. Where there are gaps, each is a CSR array of known cells."""
        if issparse(self.matrix):
            yield slice(None), self.matrix.astype(np.float64, copy=False)
            return
        step = max(BATCH_CELLS // self.shape[1], 256)
        for first in range(0, self.shape[0], step):
            rows = slice(first, first + step)
            part = np.require(self.matrix[rows], np.float64, ["C", "A"])
            yield rows, known_rows(part) if self.has_gaps else part


def _known_error(solver: RowSolver, part: Any, z: np.ndarray) -> float:
    rows = np.repeat(np.arange(len(z), dtype=np.int64), np.diff(part.indptr))
    fitted = np.empty(len(rows))
    pair_products(z, solver.design, rows, part.indices.astype(np.int64), fitted, solver.n_threads)
    return float(np.square(fitted - part.data).sum())


def _whole_error(solver: RowSolver, part: Any, z: np.ndarray) -> float:
    values = np.ascontiguousarray(part.data if issparse(part) else part.ravel())
    square_sum = inner_product(values, values, solver.n_threads)
    # At its minimum z is orthogonal to the gradient, which gives its product with the data.
    penalties = 2 * (solver.objective.flat * z + solver.objective.l1)
    squared_error = square_sum - np.vdot(z @ solver.gram + penalties, z)
    if squared_error < CANCELLATION * square_sum and not issparse(part):
        squared_error = np.square(z @ solver.design.T - part).sum()
    return float(squared_error)


def unmask(X: Any) -> Any:
    """NaN for masked cells. scikit-learn's checks would drop the mask and keep what it hid."""
    if isinstance(X, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(X), np.nan, X.data)
    return X


def known_rows(table: np.ndarray) -> Any:
    """The cells that are not NaN, as a CSR array."""
    known = ~np.isnan(table)
    starts = np.concatenate([[0], np.cumsum(known.sum(axis=1))])
    return csr_array((table[known], np.nonzero(known)[1], starts), shape=table.shape)


def _check_values(values: np.ndarray) -> bool:
    """Refuse infinite and negative values, and say whether any is NaN."""
    low, high = values.min(initial=0), values.max(initial=0)
    has_nan = bool(np.isnan(low))
    if has_nan:
        low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
    if np.isinf(low) or np.isinf(high):
        raise ValueError("Input X contains infinity; values must be finite, or NaN if missing")
    if low < 0:
        raise ValueError(f"Negative values in data passed to NMF: the lowest is {low:g}")
    return has_nan
