"""How factors sit in the solver's flat vector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from .._cached import cached_property
from .._runtime._isa import padded_width

LANE_STEP = 16  # the longest vector, so that the working rank is the same on every processor
# The first working rank, over the root of the mean row's entries. The number of components that
# stand out from noise grows as that root. With this factor, none of eight real sets had to double
# it.
FIRST_RANK = 3.5
LARGE_FIT = 10_000  # entries. A fit of fewer is quick in any case, and takes no short cuts


@dataclass(frozen=True, eq=False)
class Form:
    """The variables of each index.

    ``tight`` rows have less padding, and only suit a gradient. With a ``least_rank``, a fit begins
    with only as many components as its entries are likely to support, but at least that many.
    """

    rank: int
    bias: bool
    nonnegative: bool
    dtype: np.dtype
    tight: bool = field(default=False, kw_only=True)
    least_rank: int | None = field(default=None, kw_only=True)

    @property
    def levelled(self) -> bool:
        """Whether the factors are expected to lie off 0: to carry the mean, or by their bound."""
        return self.nonnegative or not self.bias

    def lanes(self, shape: tuple[int, ...], rank: int | None = None) -> "Lanes":
        rank = rank or self.rank
        return Lanes(rank, self.bias, self.nonnegative, self.dtype, shape, tight=self.tight)

    def first_lanes(self, shape: tuple[int, ...], n_entries: int, n_rows: int) -> "Lanes":
        """The entries and the rows are those of all the dimensions and processes."""
        if self.least_rank is None or n_entries < LARGE_FIT:
            return self.lanes(shape)
        likely = FIRST_RANK * math.sqrt(n_entries / n_rows)
        return self.lanes_for(shape, max(likely, self.least_rank))

    def lanes_for(self, shape: tuple[int, ...], n_components: float) -> "Lanes":
        """For at least so many, up to ``rank``, and as many more as the padding has room for."""
        biases = self.bias * len(shape)
        rank = LANE_STEP * math.ceil((n_components + biases) / LANE_STEP) - biases
        return self.lanes(shape, min(rank, self.rank))


@dataclass(frozen=True, eq=False)
class Lanes(Form):
    """Every dimension's factors, stacked as the rows of one array and padded to whole vectors.

    A row holds ``rank`` factors. With biases it has one more lane for each dimension: its own
    holds its bias and the others hold 1, so that the product of rows adds the biases up.
    """

    shape: tuple[int, ...]

    @property
    def used(self) -> int:
        return self.rank + self.bias * len(self.shape)

    @cached_property
    def width(self) -> int:
        return padded_width(self.used, self.dtype.itemsize, self.tight)

    @property
    def size(self) -> int:
        return sum(self.shape) * self.width

    @cached_property
    def sides(self) -> list[slice]:
        return sides_of(self.shape)

    @cached_property
    def starts(self) -> np.ndarray:
        """Each dimension's first row, and then the number of rows."""
        return np.cumsum([0, *self.shape], dtype=np.int64)

    @cached_property
    def lower(self) -> np.ndarray:
        """Each lane's bound, if the factors are non-negative."""
        return np.where(np.arange(self.width) < self.rank, 0, -np.inf).astype(self.dtype)

    @cached_property
    def others(self) -> np.ndarray:
        """Shape (order, order - 1): for each dimension, all the others."""
        order = len(self.shape)
        return np.nonzero(~np.eye(order, dtype=bool))[1].reshape(order, order - 1)

    @cached_property
    def free(self) -> np.ndarray:
        """Shape (order, width): the lanes that hold variables."""
        free = np.zeros((len(self.shape), self.width), bool)
        free[:, : self.rank] = True
        np.fill_diagonal(free[:, self.rank : self.used], True)
        return free

    @cached_property
    def ones(self) -> np.ndarray:
        """Shape (order, width): the lanes that hold a constant 1."""
        return ~self.free & (np.arange(self.width) < self.used)

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        """Each dimension's rows of a flat vector, as views."""
        rows = x.reshape(-1, self.width)
        return [rows[side] for side in self.sides]

    def trim(self, lines: np.ndarray) -> np.ndarray:
        """Without the padding, which depends on the processor."""
        return lines[:, : self.used]

    def pad(self, lines: Any) -> np.ndarray:
        padded = np.zeros((len(lines), self.width))
        padded[:, : self.used] = lines
        return padded

    def write(self, x: np.ndarray, factors: list[Any]) -> None:
        """Fill a vector with each dimension's factors, and with biases of 0."""
        for rows, ones, part in zip(self.split(x), self.ones, factors, strict=True):
            rows[:] = ones
            with np.errstate(over="ignore"):
                rows[:, : self.rank] = part


def sides_of(shape: Sequence[int]) -> list[slice]:
    """Where each dimension's rows lie when they are stacked."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *shape]).tolist())]
