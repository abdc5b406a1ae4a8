"""The order of the subsets, and the damping of the steps."""

from collections.abc import Iterator
from itertools import count

import numpy as np


def subset_orders(schedule: str, n_subsets: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """Each epoch's subsets in turn: a cycle that starts one later each time, or a shuffle."""
    for epoch in count():
        if schedule == "stoc":
            yield rng.permutation(n_subsets).tolist()
        else:
            yield [(epoch + 1 + step) % n_subsets for step in range(n_subsets)]


def beta(eta: float, gamma: float, t: int) -> float:
    return (eta * t) ** gamma
