"""Data as a whole matrix, in which whatever is missing is zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ._scan import count_nonfinite
from .convert import as_matrix, observe
from .entries import Entries
from .observed import Observed


@dataclass(frozen=True, eq=False)
class Whole(Observed):
    """It lists no indices, and its ``values`` are the matrix's own array, of any shape.

    The matrix is a finite array that may be the user's own, or else a CSR array with sorted
    indices, in which repeated cells have been added up.
    """

    matrix: Any

    @classmethod
    def of(cls, matrix: Any, ids: Any = None, weights: np.ndarray | None = None) -> "Whole":
        values = matrix.data if issparse(matrix) else matrix
        ids = ids or tuple(map(np.arange, matrix.shape))
        return cls((), values, weights, matrix.shape, ids, matrix)

    def cell(self, entry: int | np.integer) -> tuple[object, ...]:
        row, col = divmod(entry, self.shape[1])
        if issparse(self.matrix):
            row = int(np.searchsorted(self.matrix.indptr, entry, "right")) - 1
            col = self.matrix.indices[entry]
        return self.ids[0].item(row), self.ids[1].item(col)

    def nonzeros(self) -> Observed:
        """The stored or nonzero cells as entries. If there are none, the first cell."""
        if not self.values.any():
            first = np.zeros(1, np.int32)
            return Observed((first, first), np.zeros(1), None, self.shape, self.ids)
        if not issparse(self.matrix):
            return observe(self.matrix, missing="zero")
        rows = np.arange(self.shape[0], dtype=np.int32).repeat(np.diff(self.matrix.indptr))
        cells = rows, self.matrix.indices.astype(np.int32, copy=False)
        return Observed(cells, np.ascontiguousarray(self.values), None, self.shape, self.ids)


def read_complete(data: Any, *, n_threads: int) -> Whole:
    if isinstance(data, Whole):
        return data
    if not isinstance(data, tuple | Entries):
        data = as_matrix(data)
    # What is empty or infinite goes on to ``observe``, which says what is wrong with it.
    if (
        isinstance(data, np.ndarray)
        and data.size
        and (dense := _finite(data, n_threads)) is not None
    ):
        return Whole.of(dense)
    observed = observe(data, missing="zero", n_threads=n_threads)
    matrix = csr_array((observed.values, observed.indices), shape=observed.shape)
    return Whole.of(matrix, observed.ids, observed.weights)


def _finite(array: np.ndarray, n_threads: int) -> np.ndarray | None:
    """The array with zeros for its NaNs, or None if it holds an infinity."""
    if not count_nonfinite(np.require(array.ravel("K"), requirements=["C", "A"]), n_threads):
        return array
    return None if np.isinf(array).any() else np.nan_to_num(array)
