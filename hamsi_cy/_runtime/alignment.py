"""Arrays that start on a cache line, so that no SIMD vector straddles two."""

from collections.abc import Callable

import numpy as np

CACHE_LINE = 64  # bytes


def aligned_empty(n_rows: int, size: int, dtype: np.dtype) -> np.ndarray:
    return _aligned(np.empty, n_rows, size, dtype)


def aligned_zeros(n_rows: int, size: int, dtype: np.dtype) -> np.ndarray:
    return _aligned(np.zeros, n_rows, size, dtype)


def _aligned(
    make: Callable[..., np.ndarray], n_rows: int, size: int, dtype: np.dtype
) -> np.ndarray:
    n_bytes = n_rows * size * dtype.itemsize
    raw = make(n_bytes + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + n_bytes].view(dtype).reshape(n_rows, size)
