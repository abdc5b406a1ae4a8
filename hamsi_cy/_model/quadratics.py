"""Exact least squares for many rows against fixed columns, in terms of arrays.

Both solvers take an L1 weight and a bound at zero, each for all variables or for each one. They
return float64, and a row's answer has the same bits in any batch and with any number of threads.
Where a smooth problem has many solutions, they give the one of least norm.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native.complete import sweep_rows
from .._runtime import require_memory, single_threaded_blas
from ._quadratics import solve_with_entries, solve_with_gram

# Multiplications a thread in one compiled call, so that Ctrl-C is soon seen.
BATCH_WORK = 1 << 29
SWEEPS = 40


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
    diagonal, and ``products`` is XV.
    """
    gram = np.ascontiguousarray(gram, np.float64)
    solutions = allocate(len(products), len(gram), n_threads)
    terms = _each(l1, len(gram), np.float64), _each(nonnegative, len(gram), np.uint8)
    for part in batches(len(products), len(gram) ** 3, n_threads):
        batch = np.ascontiguousarray(products[part], np.float64)
        if terms[1].all():
            _guess(gram, batch, terms[0], solutions[part], n_threads)
        solve_with_gram(gram, batch, *terms, solutions[part], n_threads)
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
    solutions = allocate(n_rows, size, n_threads)
    design = np.ascontiguousarray(design, np.float64)
    starts = np.ascontiguousarray(starts, np.int64)
    entries = (
        np.ascontiguousarray(cols, np.int32),
        np.ascontiguousarray(values, np.float64),
        None if weights is None else np.ascontiguousarray(weights, np.float64),
    )
    terms = [_each(term, size, np.float64) for term in (per_entry, flat, l1)]
    terms.append(_each(nonnegative, size, np.uint8))
    row_work = size**2 * (size + len(cols) // max(n_rows, 1))
    with single_threaded_blas():
        for part in batches(n_rows, row_work, n_threads):
            bounds = starts[part.start : part.stop + 1]
            loads = (None, None) if shared is None else (shared[0], shared[1][part])
            own = *loads, None if pulls is None else pulls[part]
            solve_with_entries(design, bounds, *entries, *terms, *own, solutions[part], n_threads)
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
    sweep_rows(gram - np.diag(diagonal), diagonal, l1, lower, products, out, out, SWEEPS, n_threads)


def allocate(n_rows: int, size: int, n_threads: int) -> np.ndarray:
    needed = 8 * size * (n_rows + 2 * size * min(n_threads, n_rows))
    require_memory(needed, f"solving for {n_rows:,} rows of {size:,} factors")
    return np.empty((n_rows, size))


def _each(term: ArrayLike, size: int, dtype: Any) -> np.ndarray:
    return np.array(np.broadcast_to(term, size), dtype)


def batches(n_rows: int, row_work: int, n_threads: int) -> Iterator[slice]:
    step = n_threads * max(16, BATCH_WORK // row_work)
    return (slice(start, start + step) for start in range(0, n_rows, step))
