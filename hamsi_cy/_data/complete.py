"""Data as a whole matrix, in which whatever is missing is zero."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._scan import count_nonfinite
from .convert import as_matrix, observe
from .entries import Entries
from .observed import Observed
from .repeats import add_up


@dataclass(frozen=True, eq=False)
class Whole(Observed):
    """It lists no indices, and its ``values`` are the matrix's own array, of any shape.

    The matrix is a finite array that may be the user's own, or else a CSR array with sorted
    indices, in which repeated cells have been added up.
    """

    matrix: Any

    @classmethod
    def of(cls, matrix: Any) -> "Whole":
        values = matrix.data if issparse(matrix) else matrix
        return cls((), values, None, matrix.shape, tuple(map(np.arange, matrix.shape)), matrix)

    def cell(self, entry: int | np.integer) -> tuple[object, ...]:
        row, col = divmod(entry, self.shape[1])
        if issparse(self.matrix):
            row = int(np.searchsorted(self.matrix.indptr, entry, "right")) - 1
            col = self.matrix.indices[entry]
        return self.ids[0].item(row), self.ids[1].item(col)

    def nonzeros(self) -> Observed:
        """The stored or nonzero cells as entries. If there are none, the first cell."""
        if not self.reducer.any(self.values.any()):
            first = np.zeros(1, np.int32)
            return self.with_cells((first, first), np.zeros(1))
        if not issparse(self.matrix):
            return observe(self.matrix, missing="zero")
        rows = np.arange(self.shape[0], dtype=np.int32).repeat(np.diff(self.matrix.indptr))
        cells = rows, self.matrix.indices.astype(np.int32, copy=False)
        return self.with_cells(cells, np.ascontiguousarray(self.values))

    def with_cells(self, cells: tuple[np.ndarray, ...], values: np.ndarray) -> Observed:
        return Observed(cells, values, None, self.shape, self.ids, reducer=self.reducer)


def read_complete(data: Any, *, n_threads: int) -> Whole:
    if isinstance(data, Whole):
        return data
    if not isinstance(data, tuple | Entries | Observed):
        data = as_matrix(data)
    # What is empty or infinite goes on to ``observe``, which says what is wrong with it.
    if (
        isinstance(data, np.ndarray)
        and data.size
        and (dense := _finite(data, n_threads)) is not None
    ):
        return Whole.of(dense)
    observed = observe(data, missing="zero", n_threads=n_threads)
    whole = Whole.of(add_up(observed, observed.values))
    return replace(whole, ids=observed.ids, weights=observed.weights, reducer=observed.reducer)


def _finite(array: np.ndarray, n_threads: int) -> np.ndarray | None:
    """The array with zeros for its NaNs, or None if it holds an infinity."""
    if not count_nonfinite(np.require(array.ravel("K"), requirements=["C", "A"]), n_threads):
        return array
    return None if np.isinf(array).any() else np.nan_to_num(array)
