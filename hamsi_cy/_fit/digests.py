"""Checksums that tell one set of data from another, however its entries are ordered and shared."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._data import Observed, Whole
from .._runtime import ALONE, Reducer
from ._digest import digest_cells

CHUNK_CELLS = 1 << 20  # of a dense matrix at a time, so that their positions take little memory


def checksum(numbers: Any, reducer: Reducer = ALONE) -> str:
    """That of a vector, a matrix or None, as a message names it."""
    if numbers is None:
        return "none"
    matrix = numbers[:, None] if numbers.ndim == 1 else numbers
    return f"the checksum {digest_matrix(matrix, reducer)}"


def digest_data(data: Observed) -> str:
    reducer = data.reducer
    if isinstance(data, Whole):
        cells = digest_matrix(data.matrix, reducer)
    else:
        first = reducer.before(data.shape[0])
        cells = _text(digest_cells(*data.indices, data.values, data.weights, first, True), reducer)
    return f"{cells}-{_digest_ids(data.ids[0], reducer)}-{_digest_ids(data.ids[1], ALONE)}"


def digest_matrix(matrix: Any, reducer: Reducer = ALONE) -> str:
    """That of a dense or sparse array, of which each process has some rows. Zeros add nothing."""
    first, total = reducer.before(matrix.shape[0]), 0
    for at, cells, values in _chunks(matrix):
        rows, cols = (np.ascontiguousarray(each, np.int32) for each in cells)
        values = np.require(values, np.result_type(values, np.float32), ["C", "A"]).reshape(-1)
        total += digest_cells(rows, cols, values, None, first + at, False)
    return _text(total, reducer)


def _chunks(matrix: Any) -> Iterator[tuple[int, Any, np.ndarray]]:
    """Each one's first row, its rows and columns from there, and its values."""
    if issparse(matrix):
        listed = matrix.tocoo()
        yield 0, (listed.row, listed.col), listed.data
        return
    step = max(CHUNK_CELLS // max(matrix.shape[1], 1), 1)
    for at in range(0, len(matrix), step):
        values = matrix[at : at + step]
        yield at, np.indices(values.shape, np.int32).reshape(2, -1), values


def _digest_ids(ids: np.ndarray, reducer: Reducer) -> str:
    if ids.dtype.kind in "iu":
        numbers = ids.astype(np.uint64) % np.uint64(2**32 - 5)
    else:
        numbers = np.fromiter(map(_number_of, ids.tolist()), np.uint64, len(ids))
    return digest_matrix(numbers[:, None] + 1.0, reducer)[:8]


def _number_of(id_: Any) -> int:
    if isinstance(id_, int):
        return id_ % 2**64 % (2**32 - 5)
    return zlib.crc32(str(id_).encode("utf-8", "surrogatepass"))


def _text(total: int, reducer: Reducer) -> str:
    return f"{sum(reducer.each(total)) % 2**64:016x}"
