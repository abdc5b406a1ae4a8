"""A whole matrix, which the fit sees only through its products with factors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._data import Whole
from .._native.complete import dense_product, inner_product, padded_zeros, sparse_product
from .._runtime import ALONE, Reducer
from .lanes import Lanes
from .layout import Layout
from .shards import Shards
from .units import Units, check_range

PANEL_BYTES = 1 << 19  # of factors, to stay in a core's own cache
MIN_RUN = 16  # a row's mean number of entries in a panel; shorter runs cost more than they save


class Cells(ABC):
    """The matrix X = (given - units.offset) / units.scale, in the dtype of the fit.

    Attributes:
        shards: Of X, which may leave out empty rows and columns. Factors are a process's own.
        full_shape: The shape that was given to this process.
        n_cells: The cells that were given to all.
        kept: For each side, the given positions of the own rows or columns.
        square_sum: The sum of the squares of X.
    """

    shards: Shards
    full_shape: tuple[int, ...]
    n_cells: int
    kept: tuple[np.ndarray, ...]
    units: Units
    square_sum: float
    dtype: np.dtype
    n_threads: int

    @property
    def shape(self) -> tuple[int, ...]:
        """Each side's own rows of factors."""
        return self.shards.own_shape

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return self.shards.shape

    def total(self, part: Any) -> Any:
        """From a sum over the own rows to the sum over all."""
        return self.shards.reducer.sum(part)

    def draw(self, axis: int, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        return self.shards.draw(axis, draw)

    def layout(self, lanes: Lanes, counts: np.ndarray) -> Layout:
        return Layout(
            lanes, self.units, self.full_shape, self.kept, counts, self.n_threads, self.shards
        )

    @abstractmethod
    def multiply(self, side: int, factors: np.ndarray, out: np.ndarray) -> None:
        """out = X factors for side 0, or X' factors for side 1. Both must be padded."""

    @abstractmethod
    def mean(self) -> float:
        """Of all the given cells, in the user's unit, unless they were centred."""

    @abstractmethod
    def values(self) -> tuple[np.ndarray, float]:
        """The stored values, and what takes them to that unit."""


def make_cells(data: Whole, dtype: np.dtype, centre: bool, n_threads: int) -> Cells:
    if not issparse(data.matrix):  # which no processes share
        return DenseCells(data.matrix, dtype, centre, n_threads)
    return SparseCells(data.matrix, dtype, centre, n_threads, Shards.of(data.reducer, data.shape))


class DenseCells(Cells):
    """Uses the given array in place if its dtype allows, and so scales the products instead."""

    def __init__(self, matrix: np.ndarray, dtype: np.dtype, centre: bool, n_threads: int) -> None:
        self.dtype, self.n_threads = dtype, n_threads
        self.full_shape, self.n_cells = matrix.shape, matrix.size
        self.shards, self.kept = Shards.of(ALONE, matrix.shape), tuple(map(np.arange, matrix.shape))
        self.transposed = matrix.flags.f_contiguous
        stored = np.require(matrix.T if self.transposed else matrix, requirements=["C", "A"])
        offset = float(stored.mean(dtype=np.float64)) if centre else 0.0
        stored = stored - np.float64(offset) if centre else stored
        scale, self.square_sum = _measure(stored.ravel(), dtype, n_threads, ALONE)
        self.units = Units(offset, scale, 1.0)
        self.stored = stored.astype(dtype, copy=False)
        if stored.dtype != dtype:
            self.square_sum = _square_sum(self.stored.ravel(), n_threads) / scale**2

    def multiply(self, side: int, factors: np.ndarray, out: np.ndarray) -> None:
        dense_product(self.stored, bool(side) != self.transposed, factors, out, self.n_threads)
        if self.units.scale != 1:
            with np.errstate(over="ignore"):
                out *= 1 / self.units.scale

    def mean(self) -> float:
        return float(self.stored.mean(dtype=np.float64))

    def values(self) -> tuple[np.ndarray, float]:
        return self.stored.ravel(), 1.0


class SparseCells(Cells):
    """Keeps the entries by row and by column, so that both products only gather."""

    def __init__(
        self, matrix: Any, dtype: np.dtype, centre: bool, n_threads: int, shards: Shards
    ) -> None:
        self.dtype, self.n_threads, self.full_shape = dtype, n_threads, matrix.shape
        self.shards, self.n_cells, total = shards, math.prod(shards.shape), shards.reducer.sum
        scale, _ = _measure(matrix.data, dtype, n_threads, shards.reducer)
        values = (matrix.data / scale).astype(dtype, copy=False)
        by_row = type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)
        self.sides = [by_row, by_row.T.tocsr()]
        kept = [np.arange(size) for size in matrix.shape]
        if not centre and total(matrix.nnz):
            self.drop_empty(kept)
        self.kept = self.shards.own_of(kept)
        self.cols = [side.indices.astype(np.int32, copy=False) for side in self.sides]
        self.edges: dict[tuple[int, int], np.ndarray] = {}
        self.shift = total(float(values.sum(dtype=np.float64))) / self.n_cells if centre else 0.0
        self.units = Units(self.shift * scale, scale, 1.0)
        self.square_sum = total(_square_sum(values, n_threads)) - self.n_cells * self.shift**2

    @classmethod
    def of_layout(cls, matrix: Any, layout: Layout) -> "SparseCells":
        """Those of a matrix that has a row or a column for each of a layout's rows."""
        return cls(matrix, layout.lanes.dtype, False, layout.n_threads, layout.shards)

    def drop_empty(self, kept: list[np.ndarray]) -> None:
        """An empty row's factors are zero. It pays to leave such rows out if most are."""
        reducer = self.shards.reducer
        for axis in range(2):
            counts = np.diff(self.sides[axis].indptr)
            filled = np.flatnonzero(reducer.sum(counts) if axis else counts)
            if 2 * (len(filled) if axis else reducer.sum(len(filled))) < self.shards.shape[axis]:
                kept[axis], self.sides[axis] = filled, self.sides[axis][filled]
                self.sides[1 - axis] = self.sides[axis].T.tocsr()
                self.shards = Shards.of(reducer, self.sides[0].shape)

    def multiply(self, side: int, factors: np.ndarray, out: np.ndarray) -> None:
        matrix, factors = self.sides[side], self.shards.fetch(1 - side, factors)
        if self.shards.is_whole(side):
            self.multiply_local(side, factors, out)
        else:
            local = padded_zeros(matrix.shape[0], out.shape[1], out.dtype)
            self.multiply_local(side, factors, local)
            out[:] = self.shards.add_up(side, local)

    def multiply_local(self, side: int, factors: np.ndarray, out: np.ndarray) -> None:
        matrix = self.sides[side]
        most = matrix.nnz // (MIN_RUN * len(out))
        key = side, max(1, min(-(-factors.nbytes // PANEL_BYTES), most))
        if key not in self.edges:
            self.edges[key] = panel_edges(matrix, key[1])
        sparse_product(self.edges[key], self.cols[side], matrix.data, factors, out, self.n_threads)
        if self.shift:
            out -= self.shift * factors.sum(axis=0, dtype=np.float64)

    def mean(self) -> float:
        total = self.shards.reducer.sum(float(self.sides[0].data.sum(dtype=np.float64)))
        return total * self.units.scale / self.n_cells

    def values(self) -> tuple[np.ndarray, float]:
        return self.sides[0].data, self.units.scale


def panel_edges(matrix: Any, n_panels: int) -> np.ndarray:
    """Where each row's entries in each of some equal panels of columns start, and then end."""
    if n_panels == 1:
        return np.array([matrix.indptr[:-1], matrix.indptr[1:]], np.int64)
    n_rows, n_cols = matrix.shape
    firsts = np.arange(n_rows, dtype=np.int64) * n_cols
    cells = np.repeat(firsts, np.diff(matrix.indptr))
    cells += matrix.indices
    bounds = np.arange(n_panels + 1, dtype=np.int64) * n_cols // n_panels
    return np.ascontiguousarray(np.searchsorted(cells, firsts[:, None] + bounds).T, np.int64)


def _square_sum(values: np.ndarray, n_threads: int) -> float:
    with np.errstate(over="ignore"):
        return float(inner_product(values, values, n_threads))


def _measure(
    values: np.ndarray, dtype: np.dtype, n_threads: int, reducer: Reducer
) -> tuple[float, float]:
    """A scale near the values' root mean square, and the sum of their squares in that unit.

    It is a power of 4, so that neither values nor factors are rounded by a change of unit.
    """
    square_sum = reducer.sum(_square_sum(values, n_threads))
    if square_sum == 0 and not reducer.any(values.any()):
        return 1.0, 0.0
    size = math.sqrt(square_sum / reducer.sum(len(values)))
    check_range(size if 0 < size < math.inf else reducer.extremes(np.abs(values))[1], dtype)
    scale = 4.0 ** round(math.log(size, 4))
    return scale, square_sum / scale**2
