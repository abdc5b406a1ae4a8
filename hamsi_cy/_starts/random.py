"""Starts that take nothing from the data but its mean."""

import math

import numpy as np

from .._native.passes import fill_random
from .._problems import FactorProblem

DEVIATION = 0.1  # of a product's factors at order 2; 0.03 took longer to leave the origin


def write_random(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, deviation: float = DEVIATION
) -> None:
    """Small random factors. Without biases they are shifted to predict the mean."""
    lanes, order = problem.lanes, len(problem.lanes.shape)
    mean = problem.layout.units.mean
    is_factor = np.arange(lanes.width) < lanes.rank
    reach = math.sqrt(3) * deviation ** (2 / order)
    low, span = np.where(is_factor, -reach, lanes.ones), 2 * reach * is_factor
    if lanes.nonnegative:
        # Uncentred values with a mean of 0 are all 0, which steps would only creep towards.
        size = max(mean, DEVIATION) if mean or lanes.bias or not problem.term.loss.quadratic else 0
        level = (size / lanes.rank) ** (1 / order)
        low[:, : lanes.rank], span = 0, 2 * level * is_factor
    elif not lanes.bias:
        low[:, 0] += abs(mean) ** (1 / order)
    for rows, side_low in zip(lanes.split(x), low.astype(x.dtype), strict=True):
        seed = int(rng.integers(2**63))
        fill_random(rows, side_low, span.astype(x.dtype), seed, problem.layout.n_threads)
    if mean < 0 and not lanes.nonnegative and not lanes.bias:
        lanes.split(x)[0][:, 0] *= -1


def write_normal(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> None:
    """The paper's start: standard normal factors."""
    lanes = problem.lanes
    draws = [rng.standard_normal((size, lanes.rank), x.dtype) for size in lanes.shape]
    lanes.write(x, list(map(np.abs, draws)) if lanes.nonnegative else draws)


def write_empty(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> None:
    """No components at all, for a search to add them."""
    x[:] = 0
