"""The columns' half of a sweep on clicks, where a column's clicks lie in several processes.

The steps are those of ``simd/clicks_body.h``. But all the columns take each step together, so that
one pass finds what all of them need.
"""

import numpy as np

from .._objective import ImplicitTerm
from .._runtime import aligned_empty

LEAST_SIZE = {"float32": 1e-14, "float64": 1e-30}


@np.errstate(all="ignore")
def improve_shared_cols(
    term: ImplicitTerm, x: np.ndarray, diagonal: np.ndarray, usual: np.ndarray, n_steps: int
) -> None:
    """``diagonal`` is each column's Hessian without its clicks. ``usual`` stands for each."""
    lanes, zeros, diagonal = term.lanes, np.zeros_like(term.blocks.values), diagonal.astype(x.dtype)
    point, gradient = aligned_empty(2, lanes.size, x.dtype)
    point[:] = x

    def slopes(at: np.ndarray, values: np.ndarray | None) -> np.ndarray:
        lanes.split(point)[1][:], gradient[:] = at, 0
        term.kernel.misfit(term.phases, point, gradient, values)
        return diagonal * at + lanes.split(gradient)[1]

    cols, counts = lanes.split(x)[1], term.counts[1][term.layout.kept[1]]
    gains = 1 / (diagonal + np.outer(counts, usual).astype(x.dtype))
    slope, direction = slopes(cols, None), np.zeros_like(cols)
    going, earlier = np.ones((len(cols), 1), bool), np.ones((len(cols), 1), x.dtype)
    for _ in range(n_steps):
        size = _dots(scaled := gains * slope, slope)
        going &= size > LEAST_SIZE[x.dtype.name]
        direction = np.where(going, scaled + size / earlier * direction, 0)
        curvature = _dots(direction, product := slopes(direction, zeros))
        going &= curvature > 0
        length, earlier = np.where(going, size / curvature, 0), size
        cols -= length * direction
        slope -= length * product


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ik,ik->i", first, second)[:, None]
