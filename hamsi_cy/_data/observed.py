"""The one form of data that the rest of the package sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._runtime import ALONE, Reducer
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

    def count(self) -> int:
        """The entries of all the processes."""
        return self.reducer.sum(self.values.size)

    def extremes(self) -> tuple[float, float]:
        return self.reducer.extremes(self.values)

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
