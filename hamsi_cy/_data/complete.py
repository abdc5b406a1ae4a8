"""Data as a whole matrix, in which the absent cells are zeros."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._scan import count_nonfinite
from .convert import add_up, admit, labelled, observe
from .observed import Observed
from .wide import Matrix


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

    def first_zero(self) -> tuple[object, ...] | None:
        if not issparse(self.matrix) or self.values.size == math.prod(self.shape):
            return super().first_zero()
        row = int(np.argmax(np.diff(self.matrix.indptr) < self.shape[1]))
        return self.ids[0].item(row), self.ids[1].item(np.argmax(self.matrix[[row]].toarray() == 0))

    def counts_by_id(self, axis: int) -> np.ndarray:
        """Of the cells that are not 0."""
        return self.total_by_id(axis, np.asarray((self.matrix != 0).sum(axis=1 - axis)).ravel())

    def nonzeros(self) -> Observed:
        """The stored or nonzero cells as entries. If there are none, the first cell."""
        if not self.any(self.values):
            first = np.zeros(1, np.int32)
            return self.with_cells((first, first), np.zeros(1))
        if not issparse(self.matrix):
            return observe(Matrix(self.matrix), missing="zero")
        rows = np.arange(self.shape[0], dtype=np.int32).repeat(np.diff(self.matrix.indptr))
        cells = rows, self.matrix.indices.astype(np.int32, copy=False)
        return self.with_cells(cells, np.ascontiguousarray(self.values))

    def with_cells(self, cells: tuple[np.ndarray, ...], values: np.ndarray) -> Observed:
        return Observed(cells, values, None, self.shape, self.ids, reducer=self.reducer)


def read_complete(data: Any, *, n_threads: int) -> Whole:
    if isinstance(data, Whole):
        return data
    cells: Any = data.cells if isinstance(data := admit(data), Matrix) else None
    flat = np.require(cells.ravel("K"), None, ["C", "A"]) if isinstance(cells, np.ndarray) else ()
    # What is empty or infinite goes on to ``observe``, which says what is wrong with it.
    if len(flat) and not count_nonfinite(flat, n_threads):
        # The places of the lines are mapped as the positions of entries would be.
        whole = Whole.of(cells)
        observed = labelled(replace(whole, indices=whole.ids), data.ids)
        for axis in (axis for axis, order in enumerate(observed.order) if order is not None):
            cells = np.take(cells, np.argsort(observed.indices[axis]), axis)
    else:
        observed = observe(data, missing="zero", n_threads=n_threads)
        cells = add_up(observed, observed.values)
    kept = "ids", "weights", "reducer", "order"
    return replace(Whole.of(cells), **{name: getattr(observed, name) for name in kept})
