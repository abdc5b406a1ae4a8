"""The one form of data that the rest of the package sees."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Observed:
    """Checked entries. The arrays may alias the user's input, so nothing may write to them.

    ``indices`` holds a contiguous int32 array of positions for each dimension, all within
    ``shape``, and ``ids`` the sorted ids of those positions. ``values`` is contiguous, finite
    float32 or float64. ``weights`` is None or positive float64. A cell may be repeated.
    """

    indices: tuple[np.ndarray, ...]
    values: np.ndarray
    weights: np.ndarray | None
    shape: tuple[int, ...]
    ids: tuple[np.ndarray, ...]

    def cell(self, entry: int) -> tuple[object, ...]:
        """An entry's ids."""
        return tuple(
            ids.item(index[entry]) for ids, index in zip(self.ids, self.indices, strict=True)
        )

    def take(self, selection: np.ndarray | slice) -> "Observed":
        """The entries that a mask, a slice or positions select, with the same shape and ids."""
        return replace(
            self,
            indices=tuple(np.ascontiguousarray(index[selection]) for index in self.indices),
            values=np.ascontiguousarray(self.values[selection]),
            weights=None if self.weights is None else np.ascontiguousarray(self.weights[selection]),
        )
