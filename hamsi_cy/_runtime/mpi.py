"""The reducer of processes that MPI connects.

Every operation begins with a meeting, at which each process says what it is about to do. One that
has failed goes to the meetings too, and says that instead. So none is left waiting for another.
All that can fail in an operation, such as finding memory, must come before its meeting.
"""

import os
import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .reducer import Item, Reducer, add_in_order, cut

MAX_MESSAGE = 1 << 30  # bytes. Before MPI 4, a count is a 32-bit integer
SMALL_SUM = 1 << 18  # bytes, of all the parts together. A larger sum is shared out
# MPI's own waits spin, and so starve a late process that shares their CPU.
SPIN_SECONDS, NAP_SECONDS = 0.002, 0.0001

GOING, INTERRUPTED, FAILED = range(3)
LEAVE, SUM, SIZES, SWAP = range(4)


class FailedElsewhere(BaseException):
    """Unwinds a call, at whose end the error of the process that failed takes its place."""


class MpiReducer(Reducer):
    """``is_interrupted`` says whether Ctrl-C has come. It is heard only at meetings.

    Attributes:
        bytes_sent, seconds: What the operations have sent to others and taken, waiting included.
    """

    alone = False

    def __init__(self, comm: Any, is_interrupted: Callable[[], bool]) -> None:
        self.comm, self.index, self.size = comm, comm.Get_rank(), comm.Get_size()
        self.is_interrupted, self.has_interrupt = is_interrupted, False
        self.bytes_sent, self.seconds = 0, 0.0
        # On a copy, no message of ours can be taken for one of the user's.
        self.own, request = comm.Idup()
        self.wait([request], patient=True)

    def sum(self, part: Any) -> Any:
        kind = np.float64 if np.asarray(part).dtype.kind == "f" else np.int64
        own = np.asarray(part, kind, order="C")
        if own.nbytes * self.size > SMALL_SUM:
            return self.sum_in_pieces(own.reshape(-1)).reshape(own.shape)
        parts = np.empty((self.size, *own.shape), kind)
        self.meet(SUM, own.nbytes + (kind is np.float64))
        self.wait([self.own.Iallgather(_bytes(own), _bytes(parts))])
        self.bytes_sent += own.nbytes * (self.size - 1)
        total = add_in_order(parts)
        return total if isinstance(part, np.ndarray) else total.item()

    def sum_in_pieces(self, own: np.ndarray) -> np.ndarray:
        edges = np.arange(self.size + 1) * len(own) // self.size
        parts = np.empty((self.size, np.diff(edges)[self.index]), own.dtype)
        self.swap(cut(own, edges), parts)
        total = np.empty_like(own)
        self.swap([add_in_order(parts)] * self.size, cut(total, edges))
        return total

    def each(self, item: Item) -> list[Item]:
        return self.trade_pickles([pickle.dumps(item, 5)] * self.size, item)

    def trade(self, items: Sequence[Item]) -> list[Item]:
        return self.trade_pickles([pickle.dumps(item, 5) for item in items], items[self.index])

    def trade_pickles(self, pickles: list[bytes], own: Item) -> list[Item]:
        sizes, coming = np.array(list(map(len, pickles)), np.int64), np.empty(self.size, np.int64)
        self.meet(SIZES)
        self.wait([self.own.Ialltoall(sizes, coming)])
        incoming = [np.empty(size, np.uint8) for size in coming]
        self.swap([np.frombuffer(each, np.uint8) for each in pickles], incoming)
        return [
            own if at == self.index else pickle.loads(got.data) for at, got in enumerate(incoming)
        ]

    def swap(self, outgoing: Any, incoming: Any) -> None:
        if outgoing[self.index] is not None:
            incoming[self.index][...] = outgoing[self.index]
        others = [(self.index + step) % self.size for step in range(1, self.size)]
        receives = [(piece, at) for at in others[::-1] for piece in _messages(incoming[at])]
        sends = [(piece, at) for at in others for piece in _messages(outgoing[at])]
        self.meet(SWAP)
        self.wait(
            [self.own.Irecv(*each) for each in receives] + [self.own.Isend(*e) for e in sends]
        )
        self.bytes_sent += sum(len(piece) for piece, _ in sends)

    def interrupt(self, error: KeyboardInterrupt) -> None:
        if not self.has_interrupt:
            self.has_interrupt = True
            self.attend(INTERRUPTED, SIZES, 0)

    def meet(self, operation: int, detail: int = 0) -> None:
        state = INTERRUPTED if not self.has_interrupt and self.is_interrupted() else GOING
        table = self.attend(state, operation, detail)
        if (table == table[0]).all() and state == GOING:
            return
        if FAILED in table[:, 0]:
            raise FailedElsewhere
        if INTERRUPTED in table[:, 0]:
            self.has_interrupt = True
            raise KeyboardInterrupt
        raise RuntimeError(
            "the processes are out of step: all those of comm must make the same calls in the same "
            "order, with the same options"
        )

    def attend(self, state: int, operation: int, detail: int) -> np.ndarray:
        own, table = (
            np.array([state, operation, detail], np.int64),
            np.empty((self.size, 3), np.int64),
        )
        self.wait([self.own.Iallgather(own, table)], patient=True)
        return table

    def leave(self, state: int) -> list[int]:
        """Go to meetings until all the others are leaving too, and return each one's state."""
        while ((table := self.attend(state, LEAVE, 0))[:, 1] != LEAVE).any():
            pass
        return table[:, 0].tolist()

    def wait(self, requests: list[Any], patient: bool = False) -> None:
        """A transfer moves only while it is tested, so only a meeting may sleep."""
        began = time.perf_counter()
        while requests and not type(requests[0]).Testall(requests):
            if patient and time.perf_counter() - began > SPIN_SECONDS:
                time.sleep(NAP_SECONDS)
            elif hasattr(os, "sched_yield"):
                os.sched_yield()
        self.seconds += time.perf_counter() - began


def _bytes(array: np.ndarray) -> np.ndarray:
    if not array.flags.c_contiguous:
        raise ValueError("only contiguous arrays can be sent or filled")
    return array.reshape(-1).view(np.uint8)


def _messages(array: np.ndarray | None) -> list[np.ndarray]:
    data = np.empty(0, np.uint8) if array is None else _bytes(array)
    return [data[first : first + MAX_MESSAGE] for first in range(0, len(data), MAX_MESSAGE)]
