"""Random choices of entries that depend on their cells, and not on their places in the input."""

import numpy as np

from .._data import Observed
from .._runtime import ALONE, Reducer
from .._runtime.quantiles import nth_lowest


def draw_keys(data: Observed, rng: np.random.Generator) -> np.ndarray:
    """A random uint32 for each entry. The entries of one cell get the same."""
    keys = np.ones(len(data.values), np.uint32)
    for axis, (index, size) in enumerate(zip(data.indices, data.shape, strict=True)):
        draw = (ALONE if axis else data.reducer).draw
        keys ^= draw(lambda n: rng.integers(2**32, size=n, dtype=np.uint32), size)[index]
        keys *= np.uint32(0x9E3779B1)
    return keys


def choose_lowest(keys: np.ndarray, count: int, reducer: Reducer = ALONE) -> np.ndarray:
    """A mask of the ``count`` lowest keys, but at least one, and of any that equal those."""
    last = min(max(count, 1), reducer.sum(len(keys))) - 1
    return keys <= np.uint32(nth_lowest(keys, last, reducer))


def choose_share(data: Observed, share: float, rng: np.random.Generator) -> np.ndarray:
    return choose_lowest(draw_keys(data, rng), round(share * data.count()), data.reducer)
