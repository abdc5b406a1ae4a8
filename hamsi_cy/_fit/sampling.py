"""Random choices of entries that depend on their cells, and not on their places in the input."""

from functools import partial
from typing import Any

import numpy as np

from .._data import Observed


def draw_keys(data: Observed, rng: np.random.Generator) -> np.ndarray:
    """A random uint32 for each entry. The entries of one cell get the same."""
    keys = np.ones(len(data.values), np.uint32)
    for axis, (index, size) in enumerate(zip(data.indices, data.shape, strict=True)):
        draw: Any = partial(rng.integers, 0, 2**32, dtype=np.uint32)
        keys ^= (draw(size) if axis else data.draw(draw, size))[index]
        keys *= np.uint32(0x9E3779B1)  # Fibonacci hashing, so that the dimensions do not cancel
    return keys


def choose_lowest(data: Observed, keys: np.ndarray, count: int) -> np.ndarray:
    """A mask of the ``count`` lowest keys, but at least one, and of any that equal those."""
    last = min(max(count, 1), data.total(len(keys))) - 1
    return keys <= np.uint32(data.nth_lowest(keys, last))


def choose_share(data: Observed, share: float, rng: np.random.Generator) -> np.ndarray:
    return choose_lowest(data, draw_keys(data, rng), round(share * data.count()))
