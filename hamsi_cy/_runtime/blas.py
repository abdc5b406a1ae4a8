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
from scipy.linalg import lapack  # threadpoolctl finds only the libraries that are loaded
from threadpoolctl import ThreadpoolController

from . import limits
from ._seats import set_seats
from .forks import NO_FORK

SPARE_BUFFERS = 8  # of OpenBLAS's, left for calls from the program's own threads

# OpenBLAS usually has one thread count for the whole process, and fits in several Python threads
# may overlap. So the first to enter lowers that count, and the last to leave restores it.
_holders: dict[object, int] = {}  # the thread of each ``single_threaded_blas`` that is open
_restore_shared = ExitStack()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A context manager that may be nested, and entered from several threads.

    It reaches only the libraries that threadpoolctl knows, and so not Apple's Accelerate.
    """
    holder = object()
    with ExitStack() as restore_own:
        restore_own.callback(_release, [holder])
        with NO_FORK:
            _holders[holder] = threading.get_ident()
            for library in _libraries():
                set_shared = _shared_setter(library)
                if set_shared is not None:
                    _limit(library, set_shared, _restore_shared)
                else:  # as in MKL, each calling thread may have a count of its own
                    _limit(library, library.set_num_threads, restore_own)
        if not limits.blas_is_mapped:
            _prepare_buffers()
        yield


def blas_libraries() -> list[str]:
    """The name and version of each BLAS in use whose threads can be limited."""
    with NO_FORK:
        return [f"{found.internal_api} {found.version or ''}".strip() for found in _libraries()]


def free_buffers(configuration: str) -> int:
    """How many of our threads may be at once inside the OpenBLAS that describes itself so.

    It has two buffers for each thread that it was built for, and at least 50. Each of its own
    threads keeps one.
    """
    found = re.search(r"MAX_THREADS=(\d+)", configuration)
    built_for = int(found[1]) if found else 1
    return max(2 * built_for, 50) - built_for - SPARE_BUFFERS


@functools.cache
def _libraries() -> list[Any]:
    """They are found once, since a search of the loaded libraries takes milliseconds."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@functools.cache
def _shared_setter(library: Any) -> Callable[[int], object] | None:
    """OpenBLAS's own setter, if the library has one thread count for the whole process.

    threadpoolctl's setter obeys only the first thread to call it, but of two fits that overlap
    it may be the second that has to restore the count.
    """
    if library.internal_api == "openblas" and library.threading_layer == "pthreads":
        return _openblas_function(library, "openblas_set_num_threads")
    return None


def _openblas_function(library: Any, name: str) -> Any:
    """The function of this name, however the build spells it, or None."""
    for prefix in ("", "scipy_"):
        for suffix in ("", "64_", "_64"):
            if hasattr(library.dynlib, prefix + name + suffix):
                return library.dynlib[prefix + name + suffix]
    return None


def _limit(library: Any, set_threads: Callable[[int], object], restore: ExitStack) -> None:
    count = library.get_num_threads()
    if count not in (1, None):
        restore.callback(set_threads, count)
        set_threads(1)


def _release(holders: list[object]) -> None:
    with NO_FORK:
        for holder in holders:
            _holders.pop(holder, None)
        if not _holders:
            _restore_shared.close()


def _prepare_buffers() -> None:
    """Bound the callers of BLAS by its buffers, and have NumPy's and SciPy's each map the first.

    OpenBLAS would map it later, when memory may have run out, and then hang or end the process.
    """
    bounds = []
    for library in _libraries():
        describe = _openblas_function(library, "openblas_get_config")
        if describe is not None:
            describe.restype = ctypes.c_char_p
            bounds.append(free_buffers(describe().decode()))
        if library.internal_api == "flexiblas":  # it may hide an OpenBLAS, so assume the usual one
            bounds.append(free_buffers("MAX_THREADS=64"))
    set_seats(min(bounds, default=None))

    limits.require_memory(0, "the work space of BLAS", n_threads=1)
    with NO_FORK:
        np.linalg.solve(np.eye(2), np.ones(2))
        lapack.dgesv(np.eye(2), np.ones(2))
        limits.blas_is_mapped = True


def _forget_other_threads() -> None:
    """They do not exist in a forked child, and so would never leave."""
    own = threading.get_ident()
    _release([holder for holder, thread in _holders.items() if thread != own])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
