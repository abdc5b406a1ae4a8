"""The ids of one dimension, sorted across the processes so that none need hold them all."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data import locate
from .._data.ids import join_ids
from .._runtime import Reducer
from .._runtime.reducer import cut

SAMPLE = 64  # of each process's ids, from which the stretches' bounds are taken


class Directory:
    """Each process keeps a stretch of all the ids, and answers the others' questions about it.

    Attributes:
        ids: The stretch, sorted.
        edges: Where the keeper changes, among the ids that this process brought.
    """

    def __init__(
        self, own: np.ndarray, reducer: Reducer, name: str, firsts: Sequence[Any] | None = None
    ) -> None:
        """``own`` is sorted and distinct. ``firsts`` may have the first id of each stretch."""
        self.reducer, name = reducer, f"the {name} ids of all the processes"
        sample = join_ids(reducer.each(own[:: len(own) // SAMPLE + 1]), name)
        if firsts is None:
            steps = range(reducer.size if len(sample) else 0)
            firsts = [sample.item(len(sample) * step // reducer.size) for step in steps]
        self.edges = edges_at(own, firsts) if firsts else [0] * (reducer.size + 1)
        asked = reducer.trade(cut(own, self.edges))
        self.ids = join_ids(asked, name)
        self.places = [locate(self.ids, each, name=name) for each in asked]

    def add_up(self, numbers: np.ndarray) -> np.ndarray:
        """From an integer for each id that a process brought, to the sum for each it keeps."""
        sums = np.zeros(len(self.ids), np.int64)
        for at, part in zip(self.places, self.reducer.trade(cut(numbers, self.edges)), strict=True):
            sums[at] += part
        return sums

    def answer(self, numbers: np.ndarray) -> np.ndarray:
        """From a number for each id that a process keeps, to one for each that it brought."""
        answers = self.reducer.trade([numbers[at].astype(np.int32) for at in self.places])
        return np.concatenate(answers)


def edges_at(ids: np.ndarray, firsts: Sequence[Any]) -> list[int]:
    """Where to cut sorted ids, so that each piece but the first begins at one of ``firsts``."""
    if len(ids):
        locate(np.array(firsts[:1], object), ids[:1], name="rows")  # refuses another kind of id
    # Python's comparisons are exact, whatever the two types.
    inner = (bisect_left(range(len(ids)), first, key=ids.item) for first in firsts[1:])
    return [0, *inner, len(ids)]
