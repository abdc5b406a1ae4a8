"""The cells that a sparse or dense array lists, as positions and values.

SciPy's compiled conversions trust index arrays that anyone may have changed since they were
checked, and that of DIA drops stored zeros. So only the safe ones are used.
"""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._runtime import require_memory
from ._scan import expand_runs, extremes
from .ids import as_signed

Cells = tuple[tuple[np.ndarray, ...], np.ndarray]


def array_cells(array: Any, n_threads: int, *, zeros_count: bool) -> Cells:
    """A sparse array's stored cells. A dense one's but for NaN, and for 0 unless zeros count."""
    if issparse(array):
        return stored_cells(array, n_threads, zeros_count=zeros_count)
    require_memory(array.size, f"an array of shape {array.shape}")
    listed = ~np.isnan(array)
    if not zeros_count:
        listed &= array != 0
    lengths = listed.sum(axis=-1, dtype=np.int32)
    count = int(lengths.sum(dtype=np.int64))
    require_memory(count * (4 * array.ndim + array.itemsize), f"a list of {count:,} entries")
    # This gives int32 at once, where nonzero() would go through int64.
    grids: Any = np.indices(lengths.shape, np.int32, sparse=True)
    leading = [np.broadcast_to(grid, lengths.shape).repeat(lengths.ravel()) for grid in grids]
    last = np.broadcast_to(np.arange(array.shape[-1], dtype=np.int32), array.shape)
    return (*leading, last[listed]), array[listed]


def stored_cells(matrix: Any, n_threads: int, *, zeros_count: bool) -> Cells:
    """Positions that are known to lie within the shape, int32 if they fit, and the values there."""
    if matrix.format in ("csr", "csc"):
        indices, values = _compressed(matrix, n_threads)
    elif matrix.format == "dia":
        indices, values = _diagonals(matrix)
    else:
        indices, values = _coordinates(matrix)
    if values.ndim != 1 or any(index.shape != values.shape for index in indices):
        raise _malformed("its indices and values differ in number")
    padded = matrix.format == "dia" or (matrix.format == "bsr" and matrix.blocksize != (1, 1))
    if zeros_count and padded and not values.all():
        raise ValueError(
            f"the sparse matrix stores {np.count_nonzero(values == 0):,} zeros, which may be "
            f"observations or the padding of {matrix.format.upper()}; convert it with tocsr(), and "
            "then call eliminate_zeros() if they are padding"
        )
    pairs = zip(indices, matrix.shape, strict=True)
    return tuple(_positions(index, size, n_threads) for index, size in pairs), values


def _malformed(fault: str) -> ValueError:
    return ValueError(f"the sparse matrix is malformed: {fault}; build it again from its entries")


def _positions(index: np.ndarray, size: int, n_threads: int) -> np.ndarray:
    if len(index) == 0:
        return np.empty(0, np.int32)
    if index.dtype.kind not in "iu":
        raise _malformed(f"its indices are {index.dtype}")
    index = as_signed(index)
    low, high = extremes(index, n_threads)
    if low < 0 or high >= size:
        raise _malformed(f"index {low if low < 0 else high:,} is outside a dimension of {size:,}")
    return index.astype(np.int32 if high < 2**31 else np.int64, copy=False)


def _compressed(matrix: Any, n_threads: int) -> Cells:
    by_row, starts = matrix.format == "csr", np.ascontiguousarray(matrix.indptr, np.int64)
    n_runs, n_stored = matrix.shape[0 if by_row else 1], min(len(matrix.indices), len(matrix.data))
    if starts.shape != (n_runs + 1,) or starts[0] != 0 or starts[-1] > n_stored:
        raise _malformed("indptr does not match its shape and its number of values")
    if (starts[1:] < starts[:-1]).any():
        raise _malformed("indptr decreases")
    major, minor = expand_runs(starts, n_threads), matrix.indices[: starts[-1]]
    return (major, minor) if by_row else (minor, major), matrix.data[: starts[-1]]


def _diagonals(matrix: Any) -> Cells:
    if matrix.data.ndim != 2 or matrix.offsets.shape != matrix.data.shape[:1]:
        raise _malformed("its offsets and diagonals differ in number")
    cols = np.broadcast_to(np.arange(matrix.data.shape[1]), matrix.data.shape)
    rows = cols - matrix.offsets[:, None]
    inside = (rows >= 0) & (rows < matrix.shape[0]) & (cols < matrix.shape[1])
    return (rows[inside], cols[inside]), matrix.data[inside]


def _coordinates(matrix: Any) -> Cells:
    if matrix.format == "lil":
        counts = list(map(len, matrix.rows))
        if len(counts) != matrix.shape[0] or counts != list(map(len, matrix.data)):
            raise _malformed("its indices and values differ in number")
    try:
        listed = matrix.tocoo(copy=False)
    except ValueError as error:
        raise _malformed(str(error)) from None
    return listed.coords if hasattr(listed, "coords") else (listed.row, listed.col), listed.data
