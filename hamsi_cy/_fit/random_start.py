"""Starts that take nothing from the data but its mean, alone or under a warm start."""

import math
from typing import Any

import numpy as np

from .._objective import FactorProblem, RootProblem
from .warm_start import WarmStart

DEVIATION = 0.1  # of a product's factors at order 2; 0.03 took longer to leave the origin
LARGE_MEAN = 0.5  # in deviations. A smaller mean needs no lane of its own
# For ``write_inside``, which gains up to 0.5% of accuracy on ratings over ``write_random``: what
# the random lanes add to a prediction, in the values' deviations and as a share of their mean.
ROOM, BIASED_ROOM, MOST_OF_MEAN = 2.5, 0.15, 0.65
JITTER = 0.5  # of a factor's size either way, so that none begins near its bound


def write_random(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, deviation: float = DEVIATION
) -> None:
    """Small random factors. Without biases they are shifted to predict the mean."""
    lanes, order = problem.lanes, len(problem.lanes.shape)
    mean, spread = problem.layout.units.mean, problem.layout.units.spread
    is_factor, levelled = np.arange(lanes.width) < lanes.rank, has_mean_lane(problem)
    reach = math.sqrt(3) * deviation ** (2 / order) * (spread ** (1 / order) if levelled else 1)
    low, span = np.where(is_factor, -reach, lanes.ones), 2 * reach * is_factor
    rest = 0.0  # of the mean, that the first lane leaves to the others
    if lanes.nonnegative:
        # Uncentred values with a mean of 0 are all 0, which steps would only creep towards.
        size = max(mean, DEVIATION) if mean or lanes.bias or not problem.term.loss.quadratic else 0
        each = (min(spread, size) if levelled else size) / lanes.rank
        low[:, : lanes.rank], span = 0, 2 * each ** (1 / order) * is_factor
        rest = each * (lanes.rank - 1)
    elif not lanes.bias:
        low[:, 0] += abs(mean) ** (1 / order)
    if levelled:
        low[:, 0], span[0] = (abs(mean) - rest) ** (1 / order), 0
    _fill(problem, rng, x, low, span)
    if mean < 0 and not lanes.nonnegative and not lanes.bias:
        lanes.split(x)[0][:, 0] *= -1


def write_warm(
    problem: FactorProblem, warm_start: WarmStart, rng: np.random.Generator, x: np.ndarray
) -> None:
    """The ids that it lacks get random factors."""
    problem.prior.prepare()
    write_random(problem, rng, x)
    warm_start.write(problem, x)


def write_random_roots(
    problem: RootProblem, warm_start: WarmStart | None, rng: np.random.Generator, x: np.ndarray
) -> None:
    if warm_start:
        write_warm(problem.plain, warm_start, rng, x)
    else:
        write_random(problem.plain, rng, x)
    problem.take_roots(x, rescale=not warm_start)


def write_inside(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> float:
    """Non-negative factors of a matrix, far enough from 0 to move both ways.

    Returns the part of the mean that is in lanes of random numbers.
    """
    lanes, units, levelled = problem.lanes, problem.layout.units, has_mean_lane(problem)
    size = min(ROOM * units.spread, MOST_OF_MEAN * units.mean) if levelled else units.mean
    each = max(size, BIASED_ROOM * units.spread * lanes.bias, 0) / lanes.rank
    rest = each * (lanes.rank - levelled)
    middle = each**0.5 * (np.arange(lanes.width) < lanes.rank)
    low, span = lanes.ones + (1 - JITTER) * middle, 2 * JITTER * middle
    if levelled:
        low[:, 0], span[0] = (units.mean - rest) ** 0.5, 0
    _fill(problem, rng, x, low, span)
    return rest


def _fill(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, low: Any, span: Any
) -> None:
    for axis, rows in enumerate(problem.lanes.split(x)):
        problem.layout.fill_uniform(axis, rows, low[axis], span, int(rng.integers(2**63)))


def has_mean_lane(problem: FactorProblem) -> bool:
    """Whether the first lane starts as a constant that carries the mean, in place of an offset.

    A row with an entry or two would keep whatever it was given at random.
    """
    mean = problem.layout.units.mean
    large = (mean if problem.lanes.nonnegative else abs(mean)) > LARGE_MEAN
    return large and problem.prior.learns_level and not problem.lanes.bias


def write_constant(problem: FactorProblem, x: np.ndarray) -> None:
    """The exact fit of values that are all the same."""
    lanes, mean = problem.lanes, problem.layout.units.mean
    first = abs(mean) ** (1 / len(lanes.shape)) * (np.arange(lanes.rank) == 0)
    lanes.write(x, [np.sign(mean) * first, *[first] * (len(lanes.shape) - 1)])


def write_normal(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> None:
    """The paper's start: standard normal factors."""
    lanes, draw = problem.lanes, problem.layout.draw
    draws = [draw(axis, lambda n: rng.standard_normal((n, lanes.rank), x.dtype)) for axis in (0, 1)]
    lanes.write(x, list(map(np.abs, draws)) if lanes.nonnegative else draws)
