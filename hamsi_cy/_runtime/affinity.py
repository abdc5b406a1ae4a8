"""The CPUs that the process may use, although OpenMP may have pinned a thread to one of them.

When one of ``BINDING_VARIABLES`` is set, an OpenMP runtime divides the CPUs that it sees into
"places" as it loads, and pins the loading thread to the first place. That thread's affinity mask
then shows one CPU, as if the user had allowed no more. A process may hold several runtimes (ours,
scikit-learn's), and one that loads later sees only that CPU. So we load ours with the full mask,
and tell a runtime's pinning from the user's own mask by comparing the mask with the places.
"""

import ctypes
import functools
import importlib
import os
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass

from threadpoolctl import ThreadpoolController

from .forks import NO_FORK

BINDING_VARIABLES = ("OMP_PLACES", "OMP_PROC_BIND", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
OUR_RUNTIME = f"{__package__}._openmp"  # the first of our extensions to link to it


@dataclass(frozen=True)
class Binding:
    """The places into which one runtime divided the CPUs."""

    address: int | None  # tells the runtimes apart
    places: list[set[int]]
    n_seen: int  # the CPUs in its mask at loading. GOMP_CPU_AFFINITY can list more than those

    @property
    def first_place(self) -> set[int]:
        return self.places[0]

    @property
    def cpus(self) -> set[int]:
        return set().union(*self.places)


def usable_cpus() -> int:
    """The size of the affinity mask, as it was before any runtime pinned this thread."""
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    mask = os.sched_getaffinity(0)
    if _ours is None:
        return len(mask)
    # A thread other than the main one is pinned by its first call: to the first place by GCC's
    # runtime, and to any place by Clang's.
    if mask in _ours.places:
        mask = os.sched_getaffinity(os.getpid())
    # A mask that is some runtime's first place is taken for its pinning, unless we undid that.
    pins = [each for each in _bindings() if each.first_place == mask and each != _undone]
    return min(max([len(mask), *(each.n_seen for each in pins)]), len(_ours.cpus))


def _bindings() -> list[Binding]:
    with NO_FORK:
        return _search(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _search(n_modules: int) -> list[Binding]:
    """The search takes milliseconds. The argument makes the cache last until the next import."""
    runtimes = ThreadpoolController().select(user_api="openmp").lib_controllers
    return [binding for each in runtimes if (binding := _read_binding(each.dynlib))]


def _read_binding(library: ctypes.CDLL) -> Binding | None:
    if not hasattr(library, "omp_get_num_places"):
        return None
    places = []
    for place in range(library.omp_get_num_places()):
        cpus = (ctypes.c_int * library.omp_get_place_num_procs(place))()
        library.omp_get_place_proc_ids(place, cpus)
        places.append(set(cpus))
    if not places:
        return None
    address = ctypes.cast(library.omp_get_num_places, ctypes.c_void_p).value
    return Binding(address, places, library.omp_get_num_procs())


def _load_runtime() -> tuple[Binding | None, Binding | None]:
    """Load our runtime while it can see all the CPUs, and then restore the thread's affinity.

    Returns its binding, or None if threads are not bound. The second result is the same binding if
    this call undid its pinning of the main thread, and otherwise None.
    """
    if not hasattr(os, "sched_getaffinity") or not any(map(os.environ.get, BINDING_VARIABLES)):
        return None, None
    mask, earlier = os.sched_getaffinity(0), _bindings()
    pins = [each for each in earlier if each.first_place == mask and each.n_seen > len(mask)]
    try:
        _set_affinity(mask.union(*(each.cpus for each in pins)))
        ours = _read_binding(ctypes.CDLL(importlib.import_module(OUR_RUNTIME).__file__))
    finally:
        _set_affinity(mask)
    undone = ours not in earlier and threading.current_thread() is threading.main_thread()
    return ours, ours if undone else None


def _set_affinity(cpus: set[int]) -> None:
    with suppress(OSError):  # a sandbox may forbid it, and then nothing was pinned either
        os.sched_setaffinity(0, cpus)


_ours, _undone = _load_runtime()
