"""How the processes of one fit share their sums, their arrays and their decisions."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import issparse, vstack

Part = TypeVar("Part", int, float, np.ndarray)
Item = TypeVar("Item")

DRAWN_AT_ONCE = 1 << 16


class Reducer:
    """That of a process on its own. All the processes of a fit make the same calls in turn.

    Every process gets the same bits from a sum, so all of them take the same branches.

    Attributes:
        index, size: This process's number, and how many there are.
        comm: The user's communicator.
    """

    index, size, alone = 0, 1, True
    comm: Any = None

    def sum(self, part: Part) -> Part:
        """The total of what each process found over its own terms or variables."""
        return part

    def trade(self, items: Sequence[Item]) -> list[Item]:
        """Give each process one of these objects, and return the one from each."""
        return list(items)

    def each(self, item: Item) -> list[Item]:
        return [item]

    def swap(self, outgoing: Sequence[Any], incoming: Sequence[Any]) -> None:
        """Send an array to each process, and fill one from each. None stands for an empty one."""
        if outgoing[0] is not None:
            incoming[0][...] = outgoing[0]

    def interrupt(self, error: KeyboardInterrupt) -> None:
        """Raise it in the other processes too, unless they have it already."""

    def first(self, item: Item) -> Item:
        return self.each(None if self.index else item)[0]  # type: ignore[return-value]

    def any(self, flag: Any) -> bool:
        return self.sum(int(bool(flag))) > 0

    def all(self, flag: Any) -> bool:
        return not self.any(not flag)

    def extremes(self, numbers: np.ndarray) -> tuple[float, float]:
        own = (float(numbers.min()), float(numbers.max())) if numbers.size else None
        found = [each for each in self.each(own) if each] or [(math.inf, -math.inf)]
        return min(low for low, _ in found), max(high for _, high in found)

    def mean(self, numbers: np.ndarray, weights: np.ndarray | None = None) -> float:
        if self.alone:
            return float(np.average(numbers, weights=weights))
        weighted = numbers if weights is None else numbers * weights
        weight = numbers.size if weights is None else weights.sum(dtype=np.float64)
        total, weight = self.sum(np.array([weighted.sum(dtype=np.float64), weight]))
        return float(total / weight)

    def mean_line(self, lines: np.ndarray) -> np.ndarray:
        return self.sum(lines.sum(axis=0, dtype=np.float64)) / self.sum(len(lines))

    def edges(self, n_lines: int) -> list[int]:
        """Where each process's lines begin among all, and then their number."""
        return [0, *accumulate(self.each(n_lines))]

    def before(self, n_lines: int) -> int:
        """How many lines the earlier processes have."""
        return self.edges(n_lines)[self.index]

    def join(self, lines: Any) -> Any:
        """Every process's lines of a dense or sparse array, in their order."""
        if self.alone:
            return lines
        parts = self.each(lines)
        return type(lines)(vstack(parts)) if issparse(lines) else np.concatenate(parts)

    def collect(self, lines: np.ndarray) -> np.ndarray:
        """As ``join`` in the first process. The others get no lines."""
        edges = self.edges(len(lines))
        edges = [0] * len(edges) if self.index else edges
        joined = np.empty((edges[-1], *lines.shape[1:]), lines.dtype)
        self.swap(self.only(0, np.ascontiguousarray(lines)), cut(joined, edges))
        return joined

    def only(self, index: int, item: Any) -> list[Any]:
        """For ``swap`` or ``trade``: something for one process, and None for the others."""
        return [item if at == index % self.size else None for at in range(self.size)]

    def draw(self, draw: Callable[[int], np.ndarray], n_lines: int) -> np.ndarray:
        """This process's lines of what one process would draw for all of them."""
        edges = self.edges(n_lines)
        _discard(draw, edges[self.index])
        lines = draw(n_lines)
        _discard(draw, edges[-1] - edges[self.index + 1])
        return lines


ALONE = Reducer()


def nth_lowest(values: np.ndarray, place: int, reducer: Reducer) -> float:
    if reducer.alone:
        return float(np.partition(values, place)[place])
    return float(at_places(np.sort(values), [place], reducer)[0])


def at_places(ordered: np.ndarray, places: Any, reducer: Reducer) -> np.ndarray:
    """``ordered`` has this process's values, sorted."""
    if reducer.alone:
        return ordered[places]
    wide, wanted = ordered.astype(np.float64, copy=False), np.asarray(places)
    return _bisect(lambda at: reducer.sum(wide.searchsorted(at, "right")) > wanted, len(wanted))


def median(values: np.ndarray, weights: np.ndarray | None, reducer: Reducer) -> float:
    """The lower one, so that it is among the values."""
    if weights is None:
        # A partition is many times slower than this where values repeat, as ratings do.
        return float(at_places(np.sort(values), [(reducer.sum(len(values)) - 1) // 2], reducer)[0])
    order = np.lexsort((weights, values))
    sums = np.append(0, np.cumsum(weights[order] / reducer.extremes(weights)[1]))
    ordered, half = values[order].astype(np.float64), reducer.sum(sums[-1]) / 2
    return float(
        _bisect(lambda at: reducer.sum(sums[ordered.searchsorted(at, "right")]) >= half)[0]
    )


def _bisect(is_enough: Callable[[np.ndarray], np.ndarray], size: int = 1) -> np.ndarray:
    """The least floats that are enough. It halves their 64 bits' range, so no value need travel."""
    high = np.full(size, np.inf).view(np.int64)
    low = -high
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        enough = is_enough(_as_floats(middle))
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return _as_floats(high)


def _as_floats(keys: np.ndarray) -> np.ndarray:
    return np.copysign(np.abs(keys).view(np.float64), keys)


def cut(lines: np.ndarray, edges: Any) -> list[np.ndarray]:
    return [lines[first:last] for first, last in pairwise(edges)]


@np.errstate(all="ignore")
def add_in_order(parts: np.ndarray) -> np.ndarray:
    """In place. MPI does not say in which order it would add, so its bits need not repeat."""
    total = parts[0, ...]
    for part in parts[1:]:
        total += part
    return total


def _discard(draw: Callable[[int], np.ndarray], n_lines: int) -> None:
    for first in range(0, n_lines, DRAWN_AT_ONCE):
        draw(min(DRAWN_AT_ONCE, n_lines - first))
