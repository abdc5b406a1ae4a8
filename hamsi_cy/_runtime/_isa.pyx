"""Chooses the instruction set, or "path", that the kernels run on."""

import os

from libc.stdlib cimport getenv

cdef extern from "_native/simd/paths.h":
    int hamsi_best_path()

# In the order of the constants in paths.h. Each path's vectors are twice as long as the last's.
PATHS = ("portable", "avx2", "avx512")
SUPPORTED = PATHS[:hamsi_best_path() + 1]


def choose_path() -> int:
    """The fastest path that the CPU has, or the one that ``HAMSI_ISA`` names."""
    if getenv(b"HAMSI_ISA") == NULL:  # every pass asks, and os.environ takes a microsecond
        return len(SUPPORTED) - 1
    name = os.environ.get("HAMSI_ISA", "").strip().lower() or SUPPORTED[len(SUPPORTED) - 1]
    if name not in SUPPORTED:
        raise ValueError(
            f"HAMSI_ISA is {name!r}, but this CPU can run only {', '.join(SUPPORTED)}; "
            "set it to one of these, or unset it"
        )
    return PATHS.index(name)


def path_for_rows(n_bytes: int) -> int:
    """The chosen path, or AVX2 for rows that are not whole vectors of AVX-512."""
    return min(choose_path(), 1) if n_bytes % 64 == 32 else choose_path()


def padded_width(lanes: int, itemsize: int, tight: bool = False) -> int:
    """``lanes`` numbers, rounded up to whole SIMD vectors. ``tight`` pads for AVX2 at most."""
    vector = (16 << (min(choose_path(), 1) if tight else choose_path())) // itemsize
    return (lanes + vector - 1) // vector * vector
