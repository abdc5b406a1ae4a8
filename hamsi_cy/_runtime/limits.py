"""What the system allows this process, so that what cannot fit is refused before it is tried.

There are three sources of limits: the machine, a container's control groups (cgroups), and Linux's
``ulimit -v`` and ``ulimit -d``. The last two count all memory that is mapped, used or not.
"""

import ctypes
import functools
import math
import mmap
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from .._spelling import Option

MAX_RANK = 4096  # a fit holds several matrices of rank x rank, and takes their eigenvectors
MAX_DIMENSION = 2**31 - 1  # positions are 32-bit

CGROUP_MOUNT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")

if sys.platform == "linux":
    import resource

    # Each ulimit, with the field of /proc/self/statm that counts its pages.
    ULIMITS = [("ulimit -v", resource.RLIMIT_AS, 0), ("ulimit -d", resource.RLIMIT_DATA, 5)]
else:
    ULIMITS = []

BLAS_BUFFER = 33 << 20  # the OpenBLAS in NumPy's or SciPy's wheel maps this for each caller
MALLOC_ARENA = 64 << 20  # glibc maps this for each thread that allocates
USUAL_STACK = 8 << 20  # Linux's default size of a thread's stack

# Whether NumPy's and SciPy's BLAS each have their first buffer. blas.py sets it.
blas_is_mapped = False


class TooLargeError(ValueError, MemoryError):
    """The input or the options ask for more memory than there is."""


class Ulimit(NamedTuple):
    """A limit on the bytes that may be mapped, and how many of them are left."""

    left: int
    limit: int
    name: str


def require_memory(n_bytes: float, what: str, *, n_threads: int = 0) -> None:
    """Refuse ``what``, a noun phrase, if its ``n_bytes`` exceed all the memory there is.

    Under a ulimit they must fit beside what is mapped already, and what ``n_threads`` will map.
    """
    ulimit = _tightest_ulimit()
    if ulimit is not None:
        needed = n_bytes + _working_bytes(n_threads)
        if needed > ulimit.left:
            fits_one_thread = n_bytes + _working_bytes(1) <= ulimit.left
            remedy = f"pass {Option('n_threads', 1)}" if fits_one_thread else "make it smaller"
            raise TooLargeError(
                f"{what} would need about {_readable(needed)} of memory, and {ulimit.name} leaves "
                f"this process {_readable(ulimit.left)} of its {_readable(ulimit.limit)}; "
                f"raise that limit, or {remedy}"
            )
    limit = total_memory()
    if n_bytes > limit:
        raise TooLargeError(
            f"{what} would need about {_readable(n_bytes)} of memory, and this process can have "
            f"at most {_readable(limit)}; make it smaller, or use a machine with more memory"
        )


@functools.cache
def total_memory() -> int:
    """The machine's memory in bytes, or the container's if that is less."""
    limits = [_physical_memory()]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")
    return min(limits)


@functools.cache
def cpu_quota() -> int | None:
    """The container's quota in whole CPUs, rounded up, or None if there is none."""
    quotas = []
    for folder in _cgroup_folders("cpu"):
        times = _numbers(folder, "cpu.max")
        if not times:
            times = _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(times) == 2:
            quotas.append(math.ceil(times[0] / times[1]))
    return min(quotas, default=None)


def affordable_threads() -> int | None:
    """As many threads as leave three quarters of a ulimit's room for arrays. None without one."""
    ulimit = _tightest_ulimit()
    return None if ulimit is None else 1 + ulimit.left // (4 * _thread_bytes())


def _physical_memory() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight 64-bit words: its own size first, the total second.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else sys.maxsize
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The process's own groups and all their parents, since a parent's limit binds too."""
    for line in _read(CGROUP_MEMBERSHIP).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        # Version 2 has one tree and names no controller. Version 1 has a tree for each.
        if not controllers or controller in controllers.split(","):
            tree = CGROUP_MOUNT / controller if controllers else CGROUP_MOUNT
            own = PurePosixPath(group.lstrip("/"))
            yield from (tree / folder for folder in (own, *own.parents))


def _tightest_ulimit() -> Ulimit | None:
    """It is read anew each time, since a program may set its own limits."""
    found = []
    for name, kind, field in ULIMITS:
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            pages = _read(Path("/proc/self/statm")).split()
            mapped = int(pages[field]) * mmap.PAGESIZE if pages else 0
            found.append(Ulimit(max(limit - mapped, 0), limit, name))
    return min(found, default=None)


def _working_bytes(n_threads: int) -> int:
    """What threads map beside their arrays. OpenMP and OpenBLAS end the process if they cannot."""
    if n_threads == 0:
        return 0
    first_buffers = 0 if blas_is_mapped else 2 * BLAS_BUFFER
    return first_buffers + (n_threads - 1) * _thread_bytes()


def _thread_bytes() -> int:
    stack = max(resource.getrlimit(resource.RLIMIT_STACK)[0], USUAL_STACK)
    return stack + MALLOC_ARENA + BLAS_BUFFER


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files, or none where they are absent or say "max" or -1."""
    words = [word for name in names for word in _read(folder / name).split()]
    if all(word.isdecimal() and int(word) > 0 for word in words):
        return [int(word) for word in words]
    return []


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _readable(n_bytes: float) -> str:
    # A file's header can claim a size that no float holds.
    n_bytes = min(n_bytes, 1e300)
    for unit, size in (("MB", 1e6), ("GB", 1e9), ("TB", 1e12), ("PB", 1e15)):
        if n_bytes < 1000 * size:
            return f"{n_bytes / size:.1f} {unit}"
    return f"{n_bytes:.1e} bytes"
