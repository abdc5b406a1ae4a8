"""The rows that ``NMF`` is given, and their exact factors under fixed components."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._data import Matrix, observe, read_complete
from .._model import RowObjective
from .._model._predict import pair_products
from .._model.row_solver import RowSolver, by_rows
from .._native.complete import inner_product
from .._objective import Beta, Loss
from .._runtime import require_memory, single_threaded_blas
from ._input import check_finite, place

BATCH_CELLS = 1 << 19  # of a dense matrix, to widen to float64 at a time
# Below this share of |X|^2, a squared error found as a difference of large sums is too rough.
CANCELLATION = 1e-6
SINGLE_TOL = 1e-5  # Below this tol, float32 cannot resolve the gains that a fit waits for.


@dataclass(frozen=True, eq=False)
class Samples:
    """A checked matrix of floats.

    Attributes:
        matrix: An array with NaN in the gaps, or a CSR array. With gaps, that stores exactly the
            known cells.
        has_gaps: Whether any cell is missing.
        lists_zeros: Whether ``batches`` must list the zeros under any loss.
    """

    matrix: Any
    has_gaps: bool
    loss: Loss
    n_threads: int
    lists_zeros: bool = False

    @classmethod
    def read(cls, matrix: Any, missing: str, loss: Loss, n_threads: int) -> "Samples":
        sparse = issparse(matrix)
        low, has_nan = check_finite(matrix)
        if low < 0:
            where = place(matrix, (matrix.data if sparse else matrix) == low)
            raise ValueError(
                f"Negative values in data passed to NMF: the lowest is {low:g}, at {where}"
            )
        has_gaps = has_nan or (sparse and missing == "ignore")
        if sparse and has_nan and missing == "zero":
            needed = math.prod(matrix.shape) * matrix.dtype.itemsize
            require_memory(needed, "the zeros among the NaNs")
            matrix = matrix.toarray()
        elif sparse and np.isnan(matrix.data).all():
            matrix = csr_array(matrix.shape, dtype=matrix.dtype)
        elif sparse and has_gaps:
            matrix = by_rows(observe(Matrix(matrix), n_threads=n_threads))[0]
        elif sparse:
            matrix = read_complete(matrix, n_threads=n_threads).matrix
        samples = cls(matrix, has_gaps, loss, n_threads)
        if isinstance(loss, Beta) and loss.beta <= 0:
            samples.refuse_zeros()
        return samples

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def implies_zeros(self) -> bool:
        """Whether the loss of the zeros comes from sums over all cells, so they go unlisted."""
        return not self.has_gaps and not self.lists_zeros and self.loss.sums_zeros

    def mean(self) -> float:
        """Of the known cells."""
        values = self.matrix.data if issparse(self.matrix) else self.matrix
        count = np.count_nonzero(~np.isnan(values)) if self.has_gaps else math.prod(self.shape)
        return float(np.nansum(values, dtype=np.float64)) / max(int(count), 1)

    def column_sums(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each column: the number of known cells, their sum, and the sum of their squares."""
        matrix, (n_rows, n_cols) = self.matrix, self.shape
        counts = np.full(n_cols, float(n_rows))
        if issparse(matrix):
            values = matrix.data.astype(np.float64, copy=False)
            sums, squares = (np.bincount(matrix.indices, v, n_cols) for v in (values, values**2))
            if self.has_gaps:
                counts[:] = np.bincount(matrix.indices, minlength=n_cols)
            return counts, sums, squares
        if self.has_gaps:
            counts, matrix = counts - np.isnan(matrix).sum(axis=0), np.nan_to_num(matrix)
        squares = np.einsum("ij,ij->j", matrix, matrix, dtype=np.float64)
        return counts, matrix.sum(axis=0, dtype=np.float64), squares

    def filled(self, factors: np.ndarray, components: np.ndarray) -> "Samples":
        """With the product of these in the gaps."""
        require_memory(8 * math.prod(self.shape), "a batch with its gaps filled")
        with single_threaded_blas():
            table = factors.astype(np.float64) @ components
        for rows, part in self.batches():
            cells = part.tocoo()
            table[rows][cells.row, cells.col] = cells.data
        if isinstance(self.loss, Beta) and self.loss.beta <= 0:  # The loss of a 0 is infinite.
            table[table == 0] = table.min(where=table > 0, initial=table.max() or 1)
        return replace(self, matrix=table.astype(self.matrix.dtype, copy=False), has_gaps=False)

    def suits_float32(self, tol: float) -> bool:
        """Whether they are float64 counts that can be fitted in float32, at twice the speed."""
        is_counts = self.implies_zeros and self.loss.positive
        is_worthwhile = is_counts and tol >= SINGLE_TOL and self.matrix.dtype == np.float64
        return is_worthwhile and 1e-9 < self.matrix.max() < 1e9

    def refuse_zeros(self) -> None:
        for rows, part in self.batches():
            if (part.data == 0).any():
                row, col = place(part, part.data == 0)
                raise ValueError(
                    "When beta_loss <= 0 and X contains zeros, the solver may diverge. The loss of "
                    f"the 0 at {(row + (rows.start or 0), col)} is infinite; make the zeros NaN or "
                    "slightly positive, or raise beta_loss"
                )

    def solve(self, components: np.ndarray, l2: float, l1: float) -> np.ndarray:
        return self.solve_and_measure(components, l2, l1, measure=False)[0]

    def solve_and_measure(
        self, components: np.ndarray, l2: float, l1: float, prior: Any = None, measure: bool = True
    ) -> tuple[np.ndarray, float]:
        """The rows' factors, and the root of their deviance in the known cells.

        ``prior`` is one of those in ``_priors.py``, to use in place of a penalty.
        """
        rank, missing = len(components), "zero" if self.implies_zeros else "ignore"
        objective = RowObjective(np.zeros(rank), np.full(rank, l2), False, True, missing, l1=l1)
        factors, total = np.empty((self.shape[0], rank), self.matrix.dtype), 0.0
        with single_threaded_blas():
            solver = RowSolver(self.loss, objective, components.T, 0.0, self.n_threads)
            for rows, part in self.batches():
                factors[rows] = z = prior.solve(solver, part) if prior else solver.solve(part)[0]
                total += (
                    self.deviance(solver, part, z.astype(np.float64, copy=False)) if measure else 0
                )
        return factors, math.sqrt(max(total, 0))

    def deviance(self, solver: RowSolver, part: Any, z: np.ndarray) -> float:
        if self.implies_zeros and self.loss.quadratic:
            return _whole_error(solver, part, z)
        means = fitted_cells(part, z, solver.design, self.n_threads)
        total = self.loss.deviance(means, part.data).sum()
        if self.implies_zeros:
            total += 2 * (z.sum(axis=0) @ solver.design.sum(axis=0) - means.sum())
        return float(total)

    def batches(self) -> Iterator[tuple[slice, Any]]:
        """Ranges of rows in float64, each a CSR array of the cells to visit.

        Under the squared loss, rows that were dense and have no gaps stay dense.
        """
        sparse = issparse(self.matrix)
        if sparse and (self.has_gaps or self.implies_zeros):
            yield slice(None), self.matrix.astype(np.float64, copy=False)
            return
        step = max(BATCH_CELLS // self.shape[1], 256)
        for first in range(0, self.shape[0], step):
            rows = slice(first, first + step)
            part = self.matrix[rows].toarray() if sparse else self.matrix[rows]
            part = np.require(part, np.float64, ["C", "A"])
            if not self.implies_zeros:
                part = known_rows(part)
            elif not self.loss.quadratic:
                part = known_rows(part, part != 0)
            yield rows, part


def fitted_cells(part: Any, left: np.ndarray, right: np.ndarray, n_threads: int) -> np.ndarray:
    """``left @ right.T`` at the stored cells of a CSR array."""
    rows = np.repeat(np.arange(len(left), dtype=np.int64), np.diff(part.indptr))
    fitted = np.empty(len(rows))
    pair_products(left, right, rows, part.indices.astype(np.int64), fitted, n_threads)
    return fitted


def _whole_error(solver: RowSolver, part: Any, z: np.ndarray) -> float:
    values = np.ascontiguousarray(part.data if issparse(part) else part.ravel())
    square_sum = inner_product(values, values, solver.n_threads)
    # At its minimum z is orthogonal to the gradient, which gives its product with the data.
    penalties = 2 * (solver.objective.flat * z + solver.objective.l1)
    squared_error = square_sum - np.vdot(z @ solver.gram + penalties, z)
    if squared_error < CANCELLATION * square_sum and not issparse(part):
        squared_error = np.square(z @ solver.design.T - part).sum()
    return float(squared_error)


def known_rows(table: np.ndarray, known: np.ndarray | None = None) -> Any:
    """Some cells, by default those that are not NaN, as a CSR array."""
    known = ~np.isnan(table) if known is None else known
    starts = np.concatenate([[0], np.cumsum(known.sum(axis=1))])
    return csr_array((table[known], np.nonzero(known)[1], starts), shape=table.shape)
