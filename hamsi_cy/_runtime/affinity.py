"""The CPUs that the process may use, although OpenMP may have pinned a thread to one of them.

If threads are to be bound, a runtime divides the CPUs that it sees into places as it loads, and
pins the loading thread to the first. Whatever loads later, or is started from that thread, sees
only that place.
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
    """What one runtime made of the CPUs that it saw."""

    address: int | None  # tells the runtimes apart
    places: list[set[int]]
    n_seen: int  # GOMP_CPU_AFFINITY can list more than taskset allows

    @property
    def first_place(self) -> set[int]:
        return self.places[0]

    @property
    def cpus(self) -> set[int]:
        return set().union(*self.places)


def usable_cpus() -> int:
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    mask = os.sched_getaffinity(0)
    if _ours is None:
        return len(mask)
    # A thread other than the main one is pinned by its first call: to the first place by GCC's
    # runtime, and to any place by Clang's.
    if mask in _ours.places:
        mask = os.sched_getaffinity(os.getpid())
    pins = [each for each in _bindings() if each.first_place == mask and each != _undone]
    return min(max([len(mask), *(each.n_seen for each in pins)]), len(_ours.cpus))


def _bindings() -> list[Binding]:
    with NO_FORK:
        return _search(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _search(n_modules: int) -> list[Binding]:
    """It takes milliseconds, so it is repeated only after an import."""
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
    """Show our runtime all the CPUs, and leave the thread's affinity as it was.

    Returns its binding, and that again if its pinning of the main thread was undone.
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
