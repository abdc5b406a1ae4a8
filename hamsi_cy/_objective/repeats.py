"""How much the repeats of a cell add to its first entry."""

from typing import NamedTuple

import numpy as np

from .blocks import Blocks


class Repeats(NamedTuple):
    """The mean number of further entries in a cell, and the variance among a cell's entries."""

    extra: float = 0.0
    variance: float = 0.0

    def inflation(self, squared_error: float) -> float:
        """How many entries are worth one whose error is its own.

        Fresh measurements of a cell vary as much as the errors do. Copies of a line do not vary.
        """
        if self.variance >= squared_error:
            return 1.0
        return 1 + self.extra * (1 - self.variance / squared_error)


def measure_repeats(blocks: Blocks) -> Repeats:
    if not blocks.n_repeats:
        return Repeats()
    indices = np.array([np.repeat(blocks.run_rows, blocks.run_lengths), *blocks.others])
    values = blocks.values.astype(np.float64)
    weights = np.ones(len(values)) if blocks.weights is None else blocks.weights.astype(np.float64)
    is_new = np.diff(indices).any(axis=0)
    total = blocks.shards.reducer.sum
    # Only strata keep a cell's entries together.
    if total(int(np.count_nonzero(~is_new))) < blocks.n_repeats:
        order = np.lexsort(indices)
        is_new, values, weights = (
            np.diff(indices[:, order]).any(axis=0),
            values[order],
            weights[order],
        )
    cells = np.append(0, np.cumsum(is_new))
    totals = np.bincount(cells, weights)
    means = np.bincount(cells, weights * values) / totals
    # What one entry of its cell's usual weight would stand for.
    single = total(float(np.sum(np.bincount(cells, weights**2) / totals)))
    further = max(total(float(totals.sum())) - single, 1e-30)
    return Repeats(
        further / single, total(float(np.sum(weights * (values - means[cells]) ** 2))) / further
    )
