"""A call that several processes make together, and that ends in the same way in all of them."""

import math
import os
import pickle
import signal
import socket
import sys
import threading
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import scipy

from .._version import __version__
from ._isa import choose_path
from .blas import single_threaded_blas
from .mpi import FAILED, GOING, INTERRUPTED, FailedElsewhere, MpiReducer
from .reducer import ALONE, Reducer
from .threads import available_cpus

INTERRUPTED_STATUS = 130  # the exit status that a shell reports for Ctrl-C
SAME_PRESS = 1.0  # seconds. A signal may come both from the terminal and from the launcher


@contextmanager
def together(comm: Any) -> Iterator[Reducer]:
    """``comm`` is a communicator, None, or the reducer of a call that this one is part of."""
    if isinstance(comm, Reducer):
        yield comm
    elif comm is None or _count_processes(comm) == 1:
        yield ALONE
    else:
        with _DeferredInterrupt(comm) as deferred:
            reducer = MpiReducer(comm, deferred.has_come)
            try:
                yield reducer
            except BaseException as error:
                if (shared := _leave(reducer, error)) is error:
                    raise
                raise shared or error from (None if isinstance(error, FailedElsewhere) else error)
            if shared := _leave(reducer, KeyboardInterrupt() if deferred.has_come() else None):
                raise shared


def cpu_share(reducer: Reducer) -> int:
    """This process's part of the CPUs that others on its machine may use too. All must call it."""
    host = socket.gethostname()
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    masks = [mask for name, mask in reducer.each((host, own)) if name == host]
    n_sharing = sum(not own.isdisjoint(mask) for mask in masks)
    return max(available_cpus() // n_sharing, 1)


def _count_processes(comm: Any) -> int:
    mpi = sys.modules.get("mpi4py.MPI")  # whoever has a communicator has imported it
    if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise ValueError(
            "comm must be None or an mpi4py communicator that this process is in, such as "
            f"MPI.COMM_WORLD, not {comm!r:.100}"
        )
    return comm.Get_size()


def _leave(reducer: MpiReducer, error: BaseException | None) -> BaseException | None:
    """The error that ends the call: that of the first process to have one of its own."""
    state = INTERRUPTED if isinstance(error, KeyboardInterrupt) else FAILED
    states = reducer.leave(GOING if error is None else state)
    is_own = state == FAILED and error is not None and not isinstance(error, FailedElsewhere)
    errors = reducer.own.allgather(_pack(error) if is_own else None) if FAILED in states else []
    reducer.own.Free()
    for index, packed in enumerate(errors):
        if packed is not None:
            return error if is_own and packed[:2] == _pack(error)[:2] else _unpack(index, *packed)
    return (error or KeyboardInterrupt()) if INTERRUPTED in states else None


def _pack(error: Any) -> tuple[str, str, type, bytes]:
    built_in = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
    try:
        whole = pickle.dumps(error)
    except Exception:
        whole = b""
    return type(error).__name__, str(error), built_in, whole


def _unpack(index: int, name: str, text: str, built_in: type, whole: bytes) -> BaseException:
    """An error that does not survive pickling comes as the nearest built-in one."""
    error: BaseException = RuntimeError(f"{name}: {text}")
    with suppress(Exception):
        error = built_in(f"{name}: {text}")
    with suppress(Exception):
        error = copy if str(copy := pickle.loads(whole)) == text else error
    if hasattr(error, "add_note"):
        error.add_note(f"It was raised in process {index}.")
    return error


class _DeferredInterrupt:
    """Holds Ctrl-C back. Raised at any other place than a meeting, it would strand the others."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.first_at = comm, math.inf

    def __enter__(self) -> "_DeferredInterrupt":
        self.handler: Any = signal.getsignal(signal.SIGINT)
        self.held = callable(self.handler) and threading.current_thread() is threading.main_thread()
        self.pending = False
        if self.held:
            signal.signal(signal.SIGINT, self.hold)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self.held:
            signal.signal(signal.SIGINT, self.handler)
        if kind is None and self.has_come():
            raise KeyboardInterrupt

    def hold(self, *_: object) -> None:
        """A second one ends the job, whose other processes may never have made this call."""
        if time.monotonic() > self.first_at + SAME_PRESS:
            self.comm.Abort(INTERRUPTED_STATUS)
        self.pending, self.first_at = True, min(self.first_at, time.monotonic())

    def has_come(self) -> bool:
        """The program's own handler, if it has one, decides what the signal means."""
        if self.pending:
            self.pending = False
            try:
                self.handler(signal.SIGINT, None)
            except KeyboardInterrupt:
                return True
            self.first_at = math.inf
        return False


def require_same(facts: Mapping[str, object], reducer: Reducer, advice: str = "") -> None:
    first, *others = reducer.each(dict(facts))
    for index, other in enumerate(others, 1):
        for name in first:
            if first[name] != other.get(name):
                raise ValueError(
                    f"the processes differ in {name}: process 0 has {first[name]}, and process "
                    f"{index} has {other.get(name)}; {advice or 'all must pass the same'}"
                )


def require_alike(reducer: Reducer) -> None:
    """Each process works out the small matrices for itself, and they must match to the bit."""
    if reducer.alone:
        return
    versions = {"hamsi_cy": __version__, "NumPy": np.__version__, "SciPy": scipy.__version__}
    require_same(
        {**versions, "their arithmetic": f"the checksum {_sample_arithmetic():08x}"},
        reducer,
        "run them with the same libraries, on one kind of processor",
    )


def _sample_arithmetic() -> int:
    numbers = np.random.default_rng(0).random((40, 40))
    with single_threaded_blas():
        results = *np.linalg.eigh(numbers @ numbers.T), np.exp(numbers), np.log(numbers)
    return zlib.crc32(b"".join(each.tobytes() for each in results), choose_path())
