"""Takes any start on to the square roots that a ``RootProblem`` works on.

A few multiplicative updates come between. They bring each row and column to its own size in one
step, however far off it was.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._objective import Beta, FactorProblem, RootProblem

UPDATES = 2
LIFT = 1e-5  # of the mean of a row's factors. No step would move a root of exactly 0.
LEAST_RATIO = 1e-5  # an update is a difference of two gradients, so less may be their rounding


def write_rooted(
    start: Callable[..., Any],
    problem: RootProblem,
    rng: np.random.Generator,
    x: np.ndarray,
    warm: bool,
) -> None:
    plain = FactorProblem(problem.term, problem.prior)
    start(plain, rng, x)
    _lift(problem, x)
    if not warm:
        _match_mean(problem, x)
    slopes = np.empty_like(x)
    for _ in range(UPDATES):
        for axis in range(len(problem.lanes.shape)):
            plain.take_gradient(x, slopes, None)
            _update(problem, axis, x, slopes)
    problem.passes += plain.passes
    np.sqrt(x, out=x)


def _usual_mean(problem: RootProblem) -> float:
    """A prior's cost can be infinite at 0, so even data of zeros must start above it."""
    return problem.layout.units.mean or 1 / problem.n_terms


def _lift(problem: RootProblem, x: np.ndarray) -> None:
    lanes = problem.lanes
    usual = (_usual_mean(problem) / lanes.rank) ** (1 / len(lanes.shape))
    for rows, free in zip(lanes.split(x), lanes.free, strict=True):
        means = rows[:, : lanes.rank].mean(axis=1, keepdims=True)
        np.maximum(rows, np.where(means > 0, LIFT * means, usual) * free, out=rows)


def _match_mean(problem: RootProblem, x: np.ndarray) -> None:
    factors = [rows[:, : problem.lanes.rank] for rows in problem.lanes.split(x)]
    mean = np.prod(list(map(problem.layout.reducer.mean_line, factors)), axis=0).sum()
    for side in factors if mean > 0 else ():
        side *= (_usual_mean(problem) / mean) ** (1 / len(factors))


@np.errstate(all="ignore")
def _update(problem: RootProblem, axis: int, x: np.ndarray, slopes: np.ndarray) -> None:
    loss = problem.term.loss
    assert isinstance(loss, Beta)
    rows, ratios, exposures = (problem.lanes.split(v)[axis] for v in (x, slopes, problem.expose(x)))
    ratios /= exposures
    np.fmax(np.subtract(1, ratios, out=ratios), LEAST_RATIO, out=ratios)
    if loss.exponent != 1:
        ratios **= loss.exponent
    rows *= ratios
