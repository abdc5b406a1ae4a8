"""Moves the non-negative factors of a matrix that the solver's steps leave behind.

Where one column holds nearly all of a lane, the rows that lack that column have only the prior to
move them. The preconditioner suits the other rows, so these would stay near 0, and their gaps would
be filled far too low. The same goes for a row that holds a lane.
"""

from typing import Any

import numpy as np

from .noise import TINY

CONCENTRATED = 0.2  # the sum of the squared shares of a lane, as if five lines held all of it
STRANDED = 0.1  # of the curvature that the preconditioner assumes
LEAST_GAIN = 1e-4  # of the objective


def move_stranded(problem: Any, x: np.ndarray, g: np.ndarray, objective: float) -> bool:
    """Give those of one side a Newton step, if that clearly lowers the objective."""
    lanes, layout, costs = problem.lanes, problem.layout, problem.prior.costs
    square_sums = layout.square_sums(x, layout.counts.astype(x.dtype))[:, 0]
    for axis, side in enumerate(lanes.sides):
        rows, slopes = lanes.split(x)[axis], lanes.split(g)[axis]
        squares, sizes = np.square(lanes.split(x)[1 - axis]), layout.counts[lanes.sides[1 - axis]]
        sums = square_sums[1 - axis]
        powers = layout.total(np.einsum("i,ik,ik->k", sizes**2, squares, squares))
        if not np.any(powers > CONCENTRATED * sums**2):
            continue
        counts = layout.counts[side, None]
        curvatures = problem.term.blocks.pattern_product(axis, squares, layout.n_threads)
        curvatures = curvatures + counts * costs.per_entry[axis] + costs.flat[axis] + TINY
        chosen = (curvatures < STRANDED * counts * sums / layout.sum(counts)) & lanes.free[axis]
        # The mean of a row's steps along single lanes cannot raise the objective.
        steps = np.maximum(-slopes / curvatures, lanes.lower - rows)
        steps *= chosen / chosen.sum(axis=1, keepdims=True).clip(1)
        if -layout.sum(steps * slopes) / 2 > LEAST_GAIN * objective:
            rows += steps
            return True
    return False
