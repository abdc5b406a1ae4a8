"""Bounds how many of our threads are inside BLAS at once, over all the calls of a process.

OpenBLAS lends each caller a buffer from a table of fixed size, and ends the process when it runs
out. A caller here holds one of a few locks, its seat, for the length of its call.
"""

from cpython.pythread cimport (
    NOWAIT_LOCK,
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from libc.stdint cimport uint64_t

cdef extern from "pythread.h" nogil:
    unsigned long PyThread_get_thread_ident()

cdef extern from *:
    """
    #ifdef _WIN32
    #define pthread_atfork(before, in_parent, in_child) 0
    #else
    #include <pthread.h>
    #endif
    """
    ctypedef void (*fork_handler)() noexcept nogil
    int pthread_atfork(fork_handler before, fork_handler in_parent, fork_handler in_child)

cdef enum:
    MAX_SEATS = 1024

cdef PyThread_type_lock seats[MAX_SEATS]
cdef int n_seats = 16  # until set_seats is called. Any build of OpenBLAS has this many buffers


def set_seats(count: int | None) -> None:
    """Let ``count`` threads be inside BLAS at once. None is for a BLAS that has no limit."""
    global n_seats
    n_seats = MAX_SEATS if count is None else max(1, min(count, MAX_SEATS))


cdef int take_seat() noexcept nogil:
    # Each thread starts its search at a hash of its id, so that few compete for one lock.
    cdef uint64_t mixed = <uint64_t>PyThread_get_thread_ident() * 0x9E3779B97F4A7C15ULL
    cdef int count = n_seats, step
    cdef int own = <int>((mixed >> 32) * count >> 32)
    for step in range(count):
        if PyThread_acquire_lock(seats[(own + step) % count], NOWAIT_LOCK):
            return (own + step) % count
    PyThread_acquire_lock(seats[own], WAIT_LOCK)
    return own


cdef void leave_seat(int seat) noexcept nogil:
    PyThread_release_lock(seats[seat])


cdef void take_all() noexcept nogil:
    cdef int seat
    for seat in range(MAX_SEATS):
        PyThread_acquire_lock(seats[seat], WAIT_LOCK)


cdef void leave_all() noexcept nogil:
    cdef int seat
    for seat in range(MAX_SEATS):
        leave_seat(seat)


cdef int prepare() except -1:
    cdef int seat
    for seat in range(MAX_SEATS):
        seats[seat] = PyThread_allocate_lock()
        if seats[seat] == NULL:
            raise MemoryError
    # A fork waits until BLAS is empty, or the child could inherit the lock on OpenBLAS's table
    # with no thread to release it. Python's own hooks are too early: other threads may still take
    # the GIL after them, and then wait for a seat.
    if pthread_atfork(take_all, leave_all, leave_all):
        raise MemoryError
    return 0


prepare()
