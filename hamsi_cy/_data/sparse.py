"""The stored cells of SciPy's sparse formats.

SciPy's own conversions will not do: some drop stored zeros or add up repeated cells, and all
trust index arrays that anyone may have changed since they were checked.
"""

from itertools import chain
from typing import Any

import numpy as np

from ._scan import expand_runs, extremes
from .ids import as_signed

Cells = tuple[tuple[np.ndarray, ...], np.ndarray]


def stored_cells(matrix: Any, n_threads: int, *, zeros_count: bool) -> Cells:
    """int32 positions that are known to lie within the shape, and the values there."""
    indices, values = _FORMATS[matrix.format](matrix, n_threads)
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
    return index.astype(np.int32, copy=False)


def _runs(matrix: Any, n_runs: int, n_threads: int) -> np.ndarray:
    """The compressed index, written out for every entry."""
    starts = np.ascontiguousarray(matrix.indptr, np.int64)
    stored = min(len(matrix.indices), len(matrix.data))
    if starts.shape != (n_runs + 1,) or starts[0] != 0 or starts[-1] > stored:
        raise _malformed("indptr does not match its shape and its number of values")
    if (starts[1:] < starts[:-1]).any():
        raise _malformed("indptr decreases")
    return expand_runs(starts, n_threads)


def _compressed(matrix: Any, n_threads: int) -> Cells:
    by_row = matrix.format == "csr"
    major = _runs(matrix, matrix.shape[0 if by_row else 1], n_threads)
    minor = matrix.indices[: len(major)]
    return (major, minor) if by_row else (minor, major), matrix.data[: len(major)]


def _coordinates(matrix: Any, n_threads: int) -> Cells:
    indices = matrix.coords if hasattr(matrix, "coords") else (matrix.row, matrix.col)
    return tuple(indices), matrix.data


def _blocks(matrix: Any, n_threads: int) -> Cells:
    height, width = matrix.blocksize
    block_rows = _runs(matrix, matrix.shape[0] // height, n_threads)
    block_cols = _positions(matrix.indices[: len(block_rows)], matrix.shape[1] // width, n_threads)
    rows, cols = np.broadcast_arrays(
        block_rows[:, None, None] * height + np.arange(height, dtype=np.int32)[:, None],
        block_cols[:, None, None] * width + np.arange(width, dtype=np.int32),
    )
    return (rows.flatten(), cols.flatten()), matrix.data[: len(block_rows)].ravel()


def _diagonals(matrix: Any, n_threads: int) -> Cells:
    if matrix.data.ndim != 2 or matrix.offsets.shape != matrix.data.shape[:1]:
        raise _malformed("its offsets and diagonals differ in number")
    cols = np.broadcast_to(np.arange(matrix.data.shape[1]), matrix.data.shape)
    rows = cols - matrix.offsets[:, None]
    inside = (rows >= 0) & (rows < matrix.shape[0]) & (cols < matrix.shape[1])
    return (rows[inside], cols[inside]), matrix.data[inside]


def _lists(matrix: Any, n_threads: int) -> Cells:
    counts = list(map(len, matrix.rows))
    if counts != list(map(len, matrix.data)):
        raise _malformed("its indices and values differ in number")
    rows = np.repeat(np.arange(len(counts)), counts)
    cols = np.fromiter(chain.from_iterable(matrix.rows), np.int64, len(rows))
    return (rows, cols), np.fromiter(chain.from_iterable(matrix.data), matrix.dtype, len(rows))


def _keys(matrix: Any, n_threads: int) -> Cells:
    cells = np.array(list(matrix.keys()), np.int64).reshape(-1, 2)
    return tuple(cells.T), np.fromiter(matrix.values(), matrix.dtype, len(cells))


_FORMATS = {
    "csr": _compressed,
    "csc": _compressed,
    "coo": _coordinates,
    "bsr": _blocks,
    "dia": _diagonals,
    "lil": _lists,
    "dok": _keys,
}
