"""What the rows of the solver's vector stand for, and statistics over those rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._native.passes import fill_random, lane_sums, take_scaled, weighted_gram
from .._native.prior import square_sums
from .lanes import Lanes
from .shards import Shards
from .units import Units


@dataclass(frozen=True, eq=False)
class Layout:
    """Indices without entries may have no row.

    Attributes:
        full_shape: That of the ids: this process's rows, and all the columns.
        kept: For each dimension, the given positions of its rows.
        counts: For each row, its number of entries or the sum of their weights.
        spare: How many components the model has beyond those of the lanes. They are 0.
    """

    lanes: Lanes
    units: Units
    full_shape: tuple[int, ...]
    kept: tuple[np.ndarray, ...]
    counts: np.ndarray
    n_threads: int
    shards: Shards
    spare: int = 0

    # The statistics below are over the rows of all the processes. Their arguments have a line for
    # each of this one's, and so no caller needs to know where the others are.

    @property
    def shape(self) -> tuple[int, ...]:
        """Each dimension's number of rows."""
        return self.shards.shape

    def total(self, part: Any) -> Any:
        """From a sum over these rows, or over their entries, to the sum over all."""
        return self.shards.reducer.sum(part)

    @property
    def add_pieces(self) -> Callable[[Any], Any] | None:
        """``total`` for the solver, which saves the calls if there is nothing to add."""
        return None if self.shards.reducer.alone else self.total

    def sum(self, numbers: np.ndarray) -> float:
        return self.total(float(numbers.sum(dtype=np.float64)))

    def mean(self, numbers: np.ndarray, weights: np.ndarray | None = None) -> float:
        return self.shards.reducer.mean(numbers, weights)

    def mean_line(self, lines: np.ndarray) -> np.ndarray:
        return self.shards.reducer.mean_line(lines)

    def extremes(self, numbers: np.ndarray) -> tuple[float, float]:
        return self.shards.reducer.extremes(numbers)

    def any(self, flags: np.ndarray) -> bool:
        return self.shards.reducer.any(flags.any())

    def gram(self, rows: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
        """R' diag(weights) R, for the first ``size`` lanes R of some rows."""
        return self.total(weighted_gram(rows, weights, size, self.n_threads))

    def lane_sums(self, x: np.ndarray) -> np.ndarray:
        """Shape (order, width)."""
        sums = [lane_sums(rows, self.n_threads) for rows in self.lanes.split(x)]
        return self.total(np.array(sums))

    def square_sums(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Shape (order, 2, width): each lane's sum of squares, with the weights and without."""
        sides = zip(self.lanes.split(x), self.lanes.sides, strict=True)
        sums = [square_sums(rows, weights[side], self.n_threads) for rows, side in sides]
        return self.total(np.array(sums))

    def local_lines(self, axis: int, lines: np.ndarray) -> np.ndarray:
        """Those of all the rows of a side that this process's entries can reach."""
        return self.shards.fetch(axis, lines)

    def all_lines(self, lines: Any) -> Any:
        """Those of a dense or sparse table, for all of a side's rows."""
        return self.shards.reducer.join(lines)

    def draw(self, axis: int, draw: Callable[[int], np.ndarray]) -> np.ndarray:
        """Random lines for a side's rows."""
        return self.shards.draw(axis, draw)

    def fill_uniform(self, axis: int, rows: np.ndarray, low: Any, span: Any, seed: int) -> None:
        """Give each lane of a side's rows random numbers from ``low`` to ``low + span``."""
        low, span = (np.full(rows.shape[1], each, rows.dtype) for each in (low, span))
        fill_random(rows, low, span, self.shards.seed(axis, seed), self.n_threads)

    @property
    def factor_unit(self) -> float:
        return self.units.scale ** (1 / len(self.kept))

    def lane_units(self, power: int) -> np.ndarray:
        """For each lane, the user's cost of z ** power that is 1 in the solver's units."""
        is_factor = np.arange(self.lanes.width) < self.lanes.rank
        exponents = 2 - power / np.where(is_factor, len(self.kept), 1)
        return self.units.cost * self.units.scale**exponents

    def read_factors(self, x: np.ndarray, means: np.ndarray | None = None) -> list[np.ndarray]:
        """Each dimension's factors in the user's units. An index with no row is ``means`` or 0."""
        rank = self.lanes.rank
        factors = [np.zeros((size, rank + self.spare), x.dtype) for size in self.full_shape]
        for out, mean in () if means is None else zip(factors, means, strict=True):
            out[:, :rank] = self.factor_unit * mean[:rank]
        for axis, rows in enumerate(self.lanes.split(x)):
            rows, kept = self.shards.fetch(axis, rows), self.local_kept(axis)
            take_scaled(rows, kept, self.factor_unit, factors[axis][:, :rank], self.n_threads)
        return factors

    def local_kept(self, axis: int) -> np.ndarray:
        return self.shards.fetch(axis, self.kept[axis])

    def for_all_ids(self, axis: int, lines: np.ndarray, blank: Any) -> np.ndarray:
        """From a line for each of a side's rows to one for each id."""
        lines, kept = self.shards.fetch(axis, lines), self.local_kept(axis)
        if len(lines) == self.full_shape[axis]:
            return lines
        every = np.full((self.full_shape[axis], *lines.shape[1:]), blank, lines.dtype)
        every[kept] = lines
        return every

    def read_lanes(self, lines: np.ndarray, axis: int) -> np.ndarray:
        """Lines of one dimension's lanes in the user's units: the factors, and a bias or 0."""
        rank = self.lanes.rank
        bias = lines[:, rank + axis] * self.units.scale if self.lanes.bias else np.zeros(len(lines))
        spare = np.zeros((len(lines), self.spare))
        return np.column_stack([lines[:, :rank] * self.factor_unit, spare, bias])

    def read_settings(self, line: np.ndarray, axis: int, unbiased: float) -> np.ndarray:
        """A number for each component and for the bias. A spare one has that of the last lane."""
        rank = self.lanes.rank
        bias = line[rank + axis] if self.lanes.bias else unbiased
        return np.concatenate([line[:rank], np.full(self.spare, line[rank - 1]), [bias]])

    def read_biases(self, x: np.ndarray) -> list[np.ndarray]:
        if not self.lanes.bias:
            return [np.zeros(size, x.dtype) for size in self.full_shape]
        return [
            self.for_all_ids(axis, rows[:, self.lanes.rank + axis] * self.units.scale, 0)
            for axis, rows in enumerate(self.lanes.split(x))
        ]
