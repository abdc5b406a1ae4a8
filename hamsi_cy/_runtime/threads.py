"""How many threads a call may use."""

import os
import threading
import warnings
from numbers import Integral

from .._checks import check_integer
from .._spelling import Option
from ._openmp import has_openmp, thread_limit
from .affinity import usable_cpus
from .limits import affordable_threads, cpu_quota

# An OpenMP runtime ends the process if it cannot start the threads that it is asked for.
MAX_THREADS = 1024
ALL = -1

_this_thread = threading.local()  # ``has_pool`` is set once the thread has started OpenMP threads
_forked_after_threads = False


def resolve_threads(n_threads: int | None, *, most: int = MAX_THREADS) -> int:
    """The count to pass to every parallel loop of one call.

    None and -1 stand for all the threads that are allowed, up to ``most``.
    """
    asked = _check_count(n_threads)
    if asked and asked > 1 and not has_openmp():
        warnings.warn(
            f"{Option('n_threads', asked)} has no effect, because hamsi_cy was built without "
            "OpenMP; reinstall it with a compiler that has OpenMP",
            RuntimeWarning,
            stacklevel=3,
        )
    count = min(default_threads(), most) if asked is None else _within_reach(asked)
    if count > 1:
        _this_thread.has_pool = True
    return count


def default_threads() -> int:
    """What ``resolve_threads(None)`` gives, for a caller that starts no threads."""
    limits = (available_cpus(), _environment_limit(), thread_limit(), MAX_THREADS)
    return _within_reach(min(limit for limit in limits if limit))


def available_cpus() -> int:
    """The CPUs that the process may run on, within its container's quota."""
    return min(usable_cpus(), cpu_quota() or MAX_THREADS)


def _check_count(n_threads: int | None) -> int | None:
    if n_threads is None or (isinstance(n_threads, Integral) and n_threads == ALL):
        return None
    try:
        return check_integer("n_threads", n_threads, 1, MAX_THREADS)
    except ValueError as error:
        raise ValueError(f"{error}; -1 means all that the process may use") from None


def _within_reach(count: int) -> int:
    """``count``, or fewer if that many threads could not be started."""
    if count == 1 or _forked_after_threads or not has_openmp():
        return 1
    return min(count, affordable_threads() or count)


def _environment_limit() -> int | None:
    # The variable may list a count for each level of nesting, the outermost first.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(outermost) if outermost.isdecimal() else None


def _note_fork() -> None:
    # A child inherits libgomp's record of the forking thread's pool but not the pool's threads,
    # and would wait for them for ever. A region of one thread never turns to the pool.
    global _forked_after_threads
    if getattr(_this_thread, "has_pool", False):
        _forked_after_threads = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
