"""Random choices of entries that depend on their cells, and not on their places in the input."""

from collections.abc import Sequence

import numpy as np


def draw_keys(
    indices: Sequence[np.ndarray], shape: Sequence[int], rng: np.random.Generator
) -> np.ndarray:
    """A random uint32 for each entry. The entries of one cell get the same."""
    keys = np.ones(len(indices[0]), np.uint32)
    for index, size in zip(indices, shape, strict=True):
        keys ^= rng.integers(2**32, size=size, dtype=np.uint32)[index]
        keys *= np.uint32(0x9E3779B1)
    return keys


def choose_lowest(keys: np.ndarray, count: int) -> np.ndarray:
    """A mask of the ``count`` lowest keys, but at least one, and of any that equal those."""
    last = min(max(count, 1), len(keys)) - 1
    return keys <= np.partition(keys, last)[last]
