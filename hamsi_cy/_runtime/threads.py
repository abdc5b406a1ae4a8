"""How many threads a call may use."""

import functools
import os
import socket
import threading
import warnings
from numbers import Integral

from .._checks import check_integer
from .._spelling import Option
from . import cgroup, ulimit
from ._openmp import has_openmp, thread_limit
from .affinity import usable_cpus
from .reducer import ALONE, Reducer

# An OpenMP runtime ends the process if it cannot start the threads that it is asked for.
MAX_THREADS = 1024
ALL = -1

_this_thread = threading.local()
_forked_after_threads = False


def resolve_threads(n_threads: int | None, reducer: Reducer = ALONE) -> int:
    """The count to pass to every parallel loop of one call. None or -1 is all that are allowed."""
    asked = _check_count(n_threads)
    if asked and asked > 1 and not has_openmp():
        warnings.warn(
            f"{Option('n_threads', asked)} has no effect, because hamsi_cy was built without "
            "OpenMP; reinstall it with a compiler that has OpenMP",
            RuntimeWarning,
            stacklevel=3,
        )
    share = MAX_THREADS if reducer.alone else _fair_share(reducer)
    count = min(default_threads(), share) if asked is None else _within_reach(asked)
    if count > 1:
        _this_thread.has_pool = True
    return count


def default_threads() -> int:
    """What ``resolve_threads(None)`` gives, for a caller that starts no threads."""
    limits = (usable_cpus(), _cpu_quota(), _environment_limit(), thread_limit(), MAX_THREADS)
    return _within_reach(min(limit for limit in limits if limit))


def _fair_share(reducer: Reducer) -> int:
    """A process's part of the CPUs that others on its machine may use too."""
    host = socket.gethostname()
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    masks = [mask for name, mask in reducer.each((host, own)) if name == host]
    n_sharing = sum(not own.isdisjoint(mask) for mask in masks)
    return max(min(usable_cpus(), _cpu_quota() or MAX_THREADS) // n_sharing, 1)


def _check_count(n_threads: int | None) -> int | None:
    if n_threads is None or (isinstance(n_threads, Integral) and n_threads == ALL):
        return None
    try:
        return check_integer("n_threads", n_threads, 1, MAX_THREADS)
    except ValueError as error:
        raise ValueError(f"{error}; -1 means all that the process may use") from None


def _within_reach(count: int) -> int:
    if count == 1 or _forked_after_threads or not has_openmp():
        return 1
    return min(count, ulimit.affordable_threads() or count)


_cpu_quota = functools.cache(cgroup.cpu_quota)


def _environment_limit() -> int | None:
    # The variable may list a count for each level of nesting, the outermost first.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(outermost) if outermost.isdecimal() else None


def _note_fork() -> None:
    # A child inherits libgomp's record of the forking thread's pool but not the pool's threads,
    # and would wait for them for ever. A region of one thread never turns to the pool.
    global _forked_after_threads
    _forked_after_threads = getattr(_this_thread, "has_pool", False) or _forked_after_threads


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
