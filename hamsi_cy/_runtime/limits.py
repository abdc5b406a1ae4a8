"""Limits on size, so that what cannot fit is refused before it is tried."""

import ctypes
import functools
import os
import sys

from .._spelling import Option
from . import cgroup, ulimit

MAX_RANK = 4096
MAX_DIMENSION = 2**31 - 1  # positions are 32-bit


class TooLargeError(ValueError, MemoryError):
    """The input or the options ask for more memory than there is."""


def require_memory(n_bytes: float, what: str, *, n_threads: int = 0) -> None:
    """Refuse ``what``, a noun phrase, if its ``n_bytes`` exceed all the memory there is.

    Under a ulimit they must fit beside what is mapped already, and what ``n_threads`` will map.
    """
    if room := ulimit.tightest():
        _require_room(n_bytes, what, n_threads, room)
    limit = total_memory()
    if n_bytes > limit:
        raise TooLargeError(
            f"{what} would need about {_readable(n_bytes)} of memory, and this process can have "
            f"at most {_readable(limit)}; make it smaller, or use a machine with more memory"
        )


def _require_room(n_bytes: float, what: str, n_threads: int, room: ulimit.Room) -> None:
    needed = n_bytes + (ulimit.working_bytes(n_threads) if n_threads else 0)
    if needed > room.left:
        alone = n_bytes + ulimit.working_bytes(1) <= room.left
        raise TooLargeError(
            f"{what} would need about {_readable(needed)} of memory, and {room.name} leaves this "
            f"process {_readable(room.left)} of its {_readable(room.limit)}; raise that limit, or "
            + (f"pass {Option('n_threads', 1)}" if alone else "make it smaller")
        )


@functools.cache
def total_memory() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    return min(_physical_memory(), cgroup.memory_limit() or sys.maxsize)


def _physical_memory() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight 64-bit words: its own size first, the total second.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else sys.maxsize
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _readable(n_bytes: float) -> str:
    # A file's header can claim a size that no float holds.
    n_bytes = min(n_bytes, 1e300)
    for unit, size in (("MB", 1e6), ("GB", 1e9), ("TB", 1e12), ("PB", 1e15)):
        if n_bytes < 1000 * size:
            return f"{n_bytes / size:.1f} {unit}"
    return f"{n_bytes:.1e} bytes"
