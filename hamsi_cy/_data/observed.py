"""The one form of data that the rest of the package sees."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._runtime import ALONE, Reducer
from .._runtime.reducer import at_places, median, nth_lowest
from .entries import Entries
from .ids import encode, first_places, locate, places_among


@dataclass(frozen=True, eq=False)
class Observed:
    """Checked entries. The arrays may alias the user's input, so nothing may write to them.

    ``indices`` holds a contiguous int32 array of positions for each dimension, all within
    ``shape``, and ``ids`` the sorted ids of those positions. ``values`` is contiguous, finite
    float32 or float64. ``weights`` is None or positive float64. A cell may be repeated.

    Where several processes share the entries, each has a stretch of the sorted rows with all their
    entries, and the ids of all the columns. A process may then have no entries.
    """

    indices: tuple[np.ndarray, ...]
    values: np.ndarray
    weights: np.ndarray | None
    shape: tuple[int, ...]
    ids: tuple[np.ndarray, ...]
    reducer: Reducer = field(default=ALONE, kw_only=True)
    # The size of what the process was given, if some of its rows' entries came from the others.
    partial_size: int | None = field(default=None, kw_only=True)
    # A side's ids as its table had them, unless that was sorted. The model is put in that order.
    order: tuple[np.ndarray | None, ...] = field(default=(None, None), kw_only=True)

    # These statistics are over the entries of all the processes. Their arguments have a number for
    # each of this one's, and so no caller needs to know where the others are.

    def count(self) -> int:
        return self.reducer.sum(self.values.size)

    def total(self, part: Any) -> Any:
        """From a sum over these entries to the sum over all."""
        return self.reducer.sum(part)

    def mean(self, numbers: np.ndarray, weights: np.ndarray | None = None) -> float:
        return self.reducer.mean(numbers, weights)

    def median(self, numbers: np.ndarray, weights: np.ndarray | None = None) -> float:
        return median(numbers, weights, self.reducer)

    def nth_lowest(self, numbers: np.ndarray, place: int) -> float:
        return nth_lowest(numbers, place, self.reducer)

    def at_places(self, ordered: np.ndarray, places: Any) -> np.ndarray:
        """Order statistics, of numbers that are sorted."""
        return at_places(ordered, places, self.reducer)

    def extremes(self, numbers: np.ndarray | None = None) -> tuple[float, float]:
        """The lowest and the highest, by default of the values."""
        return self.reducer.extremes(self.values if numbers is None else numbers)

    def first(self, number: float) -> float:
        """That of the first process, so that all use the same."""
        return self.reducer.first(number)

    def any(self, flags: np.ndarray) -> bool:
        return self.reducer.any(flags.any())

    def total_by_id(self, axis: int, sums: np.ndarray) -> np.ndarray:
        """As ``total``, for a sum at each id. Only a column's entries can be elsewhere."""
        return self.reducer.sum(sums) if axis else sums

    def counts_by_id(self, axis: int) -> np.ndarray:
        return self.total_by_id(axis, np.bincount(self.indices[axis], minlength=self.shape[axis]))

    def draw(self, draw: Callable[[int], np.ndarray], n_lines: int) -> np.ndarray:
        """Random numbers for some rows or entries, which do not depend on how those are shared."""
        return self.reducer.draw(draw, n_lines)

    def sample(self, n_items: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Which of some items are in a random sample of all, of at most this size."""
        edges = self.reducer.edges(n_items)
        drawn = (
            rng.choice(edges[-1], min(size, edges[-1]), replace=False) - edges[self.reducer.index]
        )
        return drawn[(drawn >= 0) & (drawn < n_items)]

    def whole_shape(self) -> tuple[int, ...]:
        return self.reducer.sum(self.shape[0]), *self.shape[1:]

    def shares_ids(self, ids: Sequence[np.ndarray], name: str) -> list[bool]:
        """For each dimension, whether any entry has one of these ids."""
        return [self.reducer.any(at.max(initial=-1) >= 0) for at in self.positions_in(ids, name)]

    @property
    def weighted(self) -> bool:
        return self.weights is not None and bool((self.weights != 1).any())

    def cell(self, entry: int | np.integer) -> tuple[object, ...]:
        """An entry's ids."""
        return tuple(
            ids.item(index[entry]) for ids, index in zip(self.ids, self.indices, strict=True)
        )

    def first_zero(self) -> tuple[object, ...] | None:
        """The ids of a cell whose value is 0, if there is one."""
        return None if self.values.all() else self.cell(np.argmax(self.values == 0))

    def labels(self) -> tuple[np.ndarray, ...]:
        """For each dimension, every entry's id."""
        return tuple(ids[index] for ids, index in zip(self.ids, self.indices, strict=True))

    def positions_in(self, ids: Sequence[np.ndarray], name: str) -> list[np.ndarray]:
        """For each dimension, every entry's position among other sorted ids, or -1."""
        sides = zip(ids, self.ids, self.indices, strict=True)
        return [locate(known, own, name=name).astype(np.int32)[at] for known, own, at in sides]

    def widened(self, declared: Mapping[str, np.ndarray | None]) -> "Observed":
        """The same entries among all of each dimension's ids, where those are given."""
        ids, indices, order = list(self.ids), list(self.indices), list(self.order)
        for axis, (name, given) in enumerate(declared.items()):
            if given is not None:
                every = encode(given)[0] if len(given) else given
                places = places_among(every, ids[axis], name)
                if len(every) > len(places):
                    ids[axis], indices[axis] = every, places[indices[axis]]
                if not np.array_equal(every, given):
                    order[axis] = given[first_places(given)]
        sides = {"ids": tuple(ids), "indices": tuple(indices), "order": tuple(order)}
        return replace(self, **sides, shape=tuple(map(len, ids)))  # type: ignore[arg-type]

    def ids_as_given(self, axis: int) -> np.ndarray:
        """In the order that the lines of an array about this side have."""
        return self.ids[axis] if axis > 1 or (ids := self.order[axis]) is None else ids

    def as_entries(self) -> Entries:
        rows, cols = self.labels()
        return Entries(rows, cols, self.values, self.weights)

    def transposed(self) -> "Observed":
        sides = "indices", "shape", "ids", "order"
        return replace(self, **{name: getattr(self, name)[::-1] for name in sides})

    def take(self, selection: np.ndarray | slice) -> "Observed":
        """The entries that a mask, a slice or positions select, with the same shape and ids."""
        return replace(
            self,
            indices=tuple(np.ascontiguousarray(index[selection]) for index in self.indices),
            values=np.ascontiguousarray(self.values[selection]),
            weights=None if self.weights is None else np.ascontiguousarray(self.weights[selection]),
        )
