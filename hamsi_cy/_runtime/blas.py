"""Makes BLAS safe for our own threads to call: on one thread each, and within its buffers."""

import ctypes
import functools
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from scipy.linalg import lapack  # the search for libraries sees only those that are loaded
from threadpoolctl import ThreadpoolController

from . import ulimit
from ._seats import set_seats
from .forks import NO_FORK
from .limits import require_memory

SPARE_BUFFERS = 8  # for the program's own calls


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A context manager that may be nested, and entered from several threads.

    It reaches only the libraries that threadpoolctl knows, and so not Apple's Accelerate.
    """
    with _POOLS.held(), ExitStack() as undo:
        # What is left may keep a setting for each thread, as MKL does, so each sets its own.
        for library in _libraries():
            _limit(library, library.set_num_threads, undo)
        if not ulimit.blas_is_mapped:
            _map_first_buffers()
        set_seats(min(filter(None, (_max_callers(), ulimit.affordable_buffers())), default=None))
        yield


def blas_libraries() -> list[str]:
    """The name and version of each BLAS in use whose threads can be limited."""
    with NO_FORK:
        return [f"{found.internal_api} {found.version or ''}".strip() for found in _libraries()]


@functools.cache
def _libraries() -> list[Any]:
    """Found once, since a search of the loaded libraries takes milliseconds."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@functools.cache
def _pools() -> list[tuple[Any, Callable[[int], object]]]:
    """Each OpenBLAS that has one pool for the whole process, and its own setter.

    threadpoolctl's setter obeys only the first thread to call it, but of two fits that overlap
    it may be the second that has to restore the count.
    """
    return [
        (library, setter)
        for library in _libraries()
        if library.internal_api == "openblas" and library.threading_layer == "pthreads"
        for setter in _functions(library, "openblas_set_num_threads")
    ]


def _functions(library: Any, name: str) -> list[Any]:
    """OpenBLAS's function of this name, however the build spells it."""
    names = [f"{start}{name}{end}" for start in ("", "scipy_") for end in ("", "64_", "_64")]
    return [library.dynlib[each] for each in names if hasattr(library.dynlib, each)]


def _map_first_buffers() -> None:
    """OpenBLAS would do it when memory may have run out, and then hang or end the process."""
    require_memory(0, "the work space of BLAS", n_threads=1)
    with NO_FORK:
        np.linalg.solve(np.eye(2), np.ones(2))
        lapack.dgesv(np.eye(2), np.ones(2))
        ulimit.blas_is_mapped = True


@functools.cache
def _max_callers() -> int | None:
    return min(map(free_buffers, _configurations()), default=None)


def _configurations() -> Iterator[str]:
    for library in _libraries():
        if library.internal_api == "flexiblas":  # which may hide an OpenBLAS of any size
            yield "MAX_THREADS=64"
        for describe in _functions(library, "openblas_get_config"):
            describe.restype = ctypes.c_char_p
            yield describe().decode()


def free_buffers(configuration: str) -> int:
    """OpenBLAS has two for each thread it was built for, or 50. Its own threads each keep one."""
    found = re.search(r"MAX_THREADS=(\d+)", configuration)
    built_for = int(found[1]) if found else 1
    return max(2 * built_for, 50) - built_for - SPARE_BUFFERS


def _limit(library: Any, set_threads: Callable[[int], object], undo: ExitStack) -> None:
    count = library.get_num_threads()
    if count not in (1, None):
        undo.callback(set_threads, count)
        set_threads(1)


class _PoolLimit:
    """The first to enter limits the pools, and the last to leave restores them."""

    def __init__(self) -> None:
        self._holders: dict[object, int] = {}  # the thread of each entry
        self._undo = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        entry = object()
        try:
            with NO_FORK:
                self._holders[entry] = threading.get_ident()
                for library, set_threads in _pools():
                    _limit(library, set_threads, self._undo)
            yield
        finally:
            self._release([entry])

    def forget_other_threads(self) -> None:
        """They do not exist in a forked child, and so would never leave."""
        own = threading.get_ident()
        self._release([entry for entry, thread in self._holders.items() if thread != own])

    def _release(self, entries: list[object]) -> None:
        with NO_FORK:
            for entry in entries:
                self._holders.pop(entry, None)
            if not self._holders:
                self._undo.close()


_POOLS = _PoolLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_POOLS.forget_other_threads)
