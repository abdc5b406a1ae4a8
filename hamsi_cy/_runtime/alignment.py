"""Arrays that start on a cache line, so that no vector straddles two."""

import numpy as np

ALIGNMENT = 64


def aligned_empty(n_rows: int, size: int, dtype: np.dtype) -> np.ndarray:
    n_bytes = n_rows * size * dtype.itemsize
    raw = np.empty(n_bytes + ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % ALIGNMENT
    return raw[skip : skip + n_bytes].view(dtype).reshape(n_rows, size)
