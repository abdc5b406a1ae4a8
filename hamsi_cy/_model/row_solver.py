"""The exact factors of many rows, with the columns' factors held fixed.

The results are float64. A row's result has the same bits in any batch and with any number of
threads. Where a smooth least-squares problem has many solutions, it is the one of least norm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from .._data import Observed
from .._native.complete import dense_product, padded_zeros, sparse_product, sweep_rows
from .._objective import CellWeights, Loss
from .._objective.cells import panel_edges
from .._optim import order_by_block
from .._runtime import require_memory, single_threaded_blas
from ._newton import solve_by_newton
from ._quadratics import solve_with_entries, solve_with_gram

# Multiplications for each thread in one compiled call. Ctrl-C is seen only between the calls.
BATCH_WORK = 1 << 29
NEWTON_STEPS = 8  # about how many a row takes; it only sets the size of those calls
LISTED_CELLS = 1 << 19  # where zeros must be listed, a thread gets so many cells at a time: 6 MB
GUESS_SWEEPS = 40  # of coordinate descent before the exact method; at rank 50 they halve the time


class Limits(NamedTuple):
    """The clipping of extreme values: y becomes ``clip(y, low, high) + shift``."""

    low: float
    high: float
    shift: float

    def count_beyond(self, values: np.ndarray) -> int:
        return int(np.count_nonzero((values < self.low) | (values > self.high)))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return values.astype(np.float64).clip(self.low, self.high) + self.shift


@dataclass(frozen=True, eq=False)
class RowObjective:
    """What a row minimises while the columns are held fixed.

    With z = (factors..., row bias), the objective is

        sum_j w_j loss(y_j, score_j)
        + sum_k (n * per_entry[k] + flat[k]) z_k^2 / 2 + l1[k] z_k - shape[k] log(z_k),

    where w is the given weights over ``weight_unit`` (1 without weights) and n is the sum of w.
    With ``missing="zero"`` the first sum runs over all columns, and n is their number.
    Under ``penalty="auto"``, ``RowPriors`` gives n and a mean on which the flat term is centred.

    Attributes:
        per_entry, flat: float64, of length rank + 1.
        bias: Whether rows have a bias. Without one, the last element of z is 0.
        nonnegative: Whether the factors are kept at 0 or above. The bias never is.
        missing: "ignore" or "zero".
        weight_unit: The given weight that counts as one entry.
        l1, shape: Each a number, or as ``flat``. Only non-negative factors have them.
        count_terms: (a, b), where an entry adds w (a + b y) to n.
        limits: The clipping that is applied to the values first, if any.
    """

    per_entry: np.ndarray
    flat: np.ndarray
    bias: bool = False
    nonnegative: bool = False
    missing: str = "ignore"
    weight_unit: float = 1.0
    l1: Any = 0.0
    shape: Any = 0.0
    count_terms: tuple[float, float] = (1.0, 0.0)
    limits: Limits | None = None

    def counts(self, rows: Any, weights: np.ndarray | None) -> np.ndarray:
        """The n of each row of a CSR array, where ``weights`` is w."""
        if self.missing == "zero":
            return np.full(rows.shape[0], float(rows.shape[1]))
        even, by_value = self.count_terms
        return sum_rows(rows, (even + by_value * rows.data) * (1 if weights is None else weights))


class RowPriors(NamedTuple):
    """For each row, the prior mean of its z, and the n that multiplies ``per_entry``."""

    means: np.ndarray
    counts: np.ndarray


class RowSolver:
    """Minimises a ``RowObjective``. ``baseline`` is the offset plus each column's bias.

    Attributes:
        design: The columns' factors in float64, and if rows have a bias a constant last column.
        gram: ``design.T @ design``, for the squared loss with ``missing="zero"``.
    """

    def __init__(
        self,
        loss: Loss,
        objective: RowObjective,
        col_factors: np.ndarray,
        baseline: Any,
        n_threads: int,
    ) -> None:
        self.loss, self.objective, self.n_threads = loss, objective, n_threads
        self.baseline = np.broadcast_to(baseline, len(col_factors))
        self.rank = rank = col_factors.shape[1]
        size = rank + objective.bias
        self.padded = padded_zeros(len(col_factors), size, np.float64)
        self.design = design = self.padded[:, :size]
        design[:, :rank] = col_factors
        # The bias is solved for in the unit of the factors. Otherwise the choice among the many
        # solutions of a row with few entries and no penalty would depend on the data's unit.
        self.unit = 1.0
        if loss.quadratic:
            self.unit = np.sqrt(np.einsum("ik,ik", design, design) / len(design)) or 1.0
        design[:, rank:] = self.unit
        is_factor = np.arange(size) < rank
        self.scales = np.where(is_factor, 1.0, self.unit)
        self.per_entry = self.scales**2 * objective.per_entry[:size]
        self.flat = self.scales**2 * objective.flat[:size]
        self.l1 = np.resize(objective.l1, size)
        self.bounded = (is_factor & objective.nonnegative) | loss.positive
        if objective.missing == "zero" and loss.quadratic:
            with single_threaded_blas():
                self.gram, self.shift = design.T @ design, self.baseline @ design

    def solve(
        self, rows: Any, weights: np.ndarray | None = None, priors: RowPriors | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The factors and biases of the rows of a float64 CSR array.

        For the squared loss with ``missing="zero"``, the rows may also be a dense array.
        ``weights`` are the objective's w, in the order of the stored entries.
        """
        # A flat penalty about the mean m adds the linear term -flat * m * z.
        pulls = None
        if priors is not None:
            pulls = self.flat * priors.means[:, : len(self.flat)] / self.scales
        if not self.loss.quadratic:
            counts = self.objective.counts(rows, weights) if priors is None else priors.counts
            z = self._solve_nonlinear(rows, weights, counts, pulls)
        elif self.objective.missing == "zero":
            z = solve_shared(
                self.gram + np.diag(len(self.design) * self.per_entry + self.flat),
                self.multiply(rows) - self.shift,
                l1=self.l1,
                nonnegative=self.bounded,
                n_threads=self.n_threads,
            )
        else:
            per_entry, shared = self.per_entry, None
            if priors is not None:  # the kernel's own n would be the sum of the weights
                loads = np.stack([priors.counts, np.zeros(len(priors.counts))], axis=1)
                per_entry, shared = np.zeros_like(per_entry), (np.diag(per_entry), loads)
            z = solve_observed(
                self.design,
                rows.indptr,
                rows.indices,
                rows.data - self.baseline[rows.indices],
                weights,
                per_entry=per_entry,
                flat=self.flat,
                l1=self.l1,
                nonnegative=self.bounded,
                shared=shared,
                pulls=pulls,
                n_threads=self.n_threads,
            )
        return z[:, : self.rank], z[:, self.rank :].sum(axis=1) * self.unit

    def multiply(self, rows: Any) -> np.ndarray:
        """``rows @ design``. Unlike BLAS, it gives a row the same bits in any batch."""
        out = padded_zeros(rows.shape[0], self.design.shape[1], np.float64)
        if issparse(rows):
            edges, cols = panel_edges(rows, 1), rows.indices.astype(np.int32, copy=False)
            sparse_product(edges, cols, rows.data, self.padded, out, self.n_threads)
        else:
            dense_product(rows, False, self.padded, out, self.n_threads)
        return out[:, : self.design.shape[1]]

    def _solve_nonlinear(
        self, rows: Any, weights: np.ndarray | None, counts: np.ndarray, pulls: np.ndarray | None
    ) -> np.ndarray:
        """Any loss but the squared one, by Newton's method."""
        loss, (n_rows, n_cols), size = self.loss, rows.shape, self.design.shape[1]
        shape = np.resize(self.objective.shape, size)
        penalties = np.array([self.per_entry, self.flat, self.l1, shape], np.float64)
        lists_zeros = self.objective.missing == "zero"
        if lists_zeros and loss.name == "poisson" and loss.positive:
            # A zero's loss is its mean, and the sum of all the means is linear in z. So it joins
            # the L1 term, and the kernel leaves the means out of the entries' losses.
            loss, lists_zeros = replace(loss, parameter=0.0), False
            penalties[2] += self.design.sum(axis=0)

        longest = n_cols if lists_zeros else int(np.diff(rows.indptr).max(initial=0))
        require_memory(
            8 * size * longest * self.n_threads, f"solving for a row of {longest:,} entries"
        )
        z = _allocate(n_rows, size, self.n_threads)
        design = np.ascontiguousarray(self.design)
        baseline = np.ascontiguousarray(self.baseline, np.float64)
        row_work = NEWTON_STEPS * size**2 * (size + rows.nnz // max(n_rows, 1))
        if lists_zeros:
            row_work = max(NEWTON_STEPS * size**2, BATCH_WORK // LISTED_CELLS) * n_cols
        cols = np.ascontiguousarray(rows.indices, np.int32)
        values = np.ascontiguousarray(rows.data, np.float64)
        with single_threaded_blas():
            for part in _batches(n_rows, row_work, self.n_threads):
                starts = rows.indptr[part.start : part.stop + 1].astype(np.int64)
                if lists_zeros:
                    values = rows[part].toarray().ravel()
                    starts = np.arange(0, len(values) + 1, n_cols, dtype=np.int64)
                    cols = np.tile(np.arange(n_cols, dtype=np.int32), len(starts) - 1)
                solve_by_newton(
                    loss,
                    design,
                    baseline,
                    starts,
                    cols,
                    values,
                    weights,
                    counts[part],
                    None if pulls is None else pulls[part],
                    penalties,
                    self.bounded.astype(np.uint8),
                    z[part],
                    self.n_threads,
                )
        return z


def solve_clicks(
    cell_weights: CellWeights, penalty: float, col_factors: np.ndarray, rows: Any, n_threads: int
) -> np.ndarray:
    """The factors of the rows that ``cell_weights`` counts, given as a CSR array of confidences.

    The cells without a click add one Gram matrix to every row's normal equations, times the row's
    weight (Hu, Koren and Volinsky, 2008).
    """
    design = col_factors.astype(np.float64)
    with single_threaded_blas():
        gram = cell_weights.missing_weight * (design.T * cell_weights.weights(1)) @ design
    shared = gram, np.stack([cell_weights.weights(0), penalty * cell_weights.ridge(0)], axis=1)
    ones = np.ones(rows.nnz)
    return solve_observed(
        design, rows.indptr, rows.indices, ones, rows.data, shared=shared, n_threads=n_threads
    )


def solve_shared(
    gram: np.ndarray,
    products: np.ndarray,
    *,
    l1: ArrayLike = 0.0,
    nonnegative: ArrayLike = False,
    n_threads: int = 1,
) -> np.ndarray:
    """For each row b of ``products``, minimise 1/2 z'Gz - b'z + sum_k l1[k] |z_k|.

    For complete rows X and columns' factors V, ``gram`` is V'V with any L2 penalty added to its
    diagonal, and ``products`` is XV. ``l1`` and ``nonnegative`` are for all variables, or for each.
    """
    gram = np.ascontiguousarray(gram, np.float64)
    solutions = _allocate(len(products), len(gram), n_threads)
    l1, bounded = _each(l1, len(gram), np.float64), _each(nonnegative, len(gram), np.uint8)
    for part in _batches(len(products), len(gram) ** 3, n_threads):
        batch = np.ascontiguousarray(products[part], np.float64)
        if bounded.all():
            _guess(gram, batch, l1, solutions[part], n_threads)
        solve_with_gram(gram, batch, l1, bounded, solutions[part], n_threads)
    return solutions


def solve_observed(
    design: np.ndarray,
    starts: np.ndarray,
    cols: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray | None = None,
    *,
    per_entry: ArrayLike = 0.0,
    flat: ArrayLike = 0.0,
    l1: ArrayLike = 0.0,
    nonnegative: ArrayLike = False,
    shared: tuple[np.ndarray, np.ndarray] | None = None,
    pulls: np.ndarray | None = None,
    n_threads: int = 1,
) -> np.ndarray:
    """Fit each row to its own entries, which are listed as in a CSR matrix.

    With j over ``starts[i]:starts[i + 1]`` and n the sum of their weights, row i minimises

        1/2 sum_j weights[j] (values[j] - design[cols[j]] . z)^2
        + 1/2 sum_k (n per_entry[k] + flat[k]) z_k^2 + sum_k l1[k] |z_k|.

    ``shared`` is a matrix S, and a pair (s, t) for each row, which adds 1/2 z'(s S + t I) z.
    ``pulls`` has a vector p for each row, which adds -p'z.
    """
    n_rows, size = len(starts) - 1, design.shape[1]
    solutions = _allocate(n_rows, size, n_threads)
    design = np.ascontiguousarray(design, np.float64)
    starts = np.ascontiguousarray(starts, np.int64)
    cols = np.ascontiguousarray(cols, np.int32)
    values = np.ascontiguousarray(values, np.float64)
    weights = None if weights is None else np.ascontiguousarray(weights, np.float64)
    row_work = size**2 * (size + len(cols) // max(n_rows, 1))
    with single_threaded_blas():
        for part in _batches(n_rows, row_work, n_threads):
            solve_with_entries(
                design,
                starts[part.start : part.stop + 1],
                cols,
                values,
                weights,
                _each(per_entry, size, np.float64),
                _each(flat, size, np.float64),
                _each(l1, size, np.float64),
                _each(nonnegative, size, np.uint8),
                None if shared is None else shared[0],
                None if shared is None else shared[1][part],
                None if pulls is None else pulls[part],
                solutions[part],
                n_threads,
            )
    return solutions


def _guess(
    gram: np.ndarray, products: np.ndarray, l1: np.ndarray, out: np.ndarray, n_threads: int
) -> None:
    """Coordinate descent finds most of the positive variables far sooner than the exact method."""
    diagonal, lower = gram.diagonal().copy(), np.zeros(len(gram))
    # From zeros the first variable would take up the whole row, and be slow to give it back.
    even = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    sizes = (products * even).sum(axis=1) / max(even @ gram @ even, 1)
    np.multiply(np.maximum(sizes, 0)[:, None], even, out=out)
    off_diagonal = gram - np.diag(diagonal)
    sweep_rows(off_diagonal, diagonal, l1, lower, products, out, out, GUESS_SWEEPS, n_threads)


def _allocate(n_rows: int, size: int, n_threads: int) -> np.ndarray:
    needed = 8 * size * (n_rows + 2 * size * min(n_threads, n_rows))
    require_memory(needed, f"solving for {n_rows:,} rows of {size:,} factors")
    return np.empty((n_rows, size))


def _each(term: ArrayLike, size: int, dtype: Any) -> np.ndarray:
    return np.array(np.broadcast_to(term, size), dtype)


def _batches(n_rows: int, row_work: int, n_threads: int) -> Iterator[slice]:
    step = n_threads * max(16, BATCH_WORK // row_work)  # a thread takes 16 rows at a time
    return (slice(start, start + step) for start in range(0, n_rows, step))


def by_rows(entries: Observed) -> tuple[Any, np.ndarray | None]:
    """A CSR array in which a repeated cell stays as two, and the weights in its order."""
    order, starts = order_by_block(entries.indices[0], entries.shape[0])
    rows = csr_array((entries.values[order], entries.indices[1][order], starts), entries.shape)
    return rows, None if entries.weights is None else entries.weights[order]


def sum_rows(rows: Any, each: np.ndarray) -> np.ndarray:
    """For each row of a CSR array, the sum of a number for each entry."""
    n_rows = rows.shape[0]
    return np.bincount(np.arange(n_rows).repeat(np.diff(rows.indptr)), each, n_rows).astype(float)
