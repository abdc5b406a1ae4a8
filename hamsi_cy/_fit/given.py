"""A start from factors that the user gave."""

from dataclasses import dataclass, replace

import numpy as np

from .._objective import FactorProblem
from .._runtime import ALONE, Reducer
from .random_start import write_random
from .randomized_svd import write_svd

IDLE = 1e-4  # in the solver's units: a given component that is smaller than this on every side
TRACE = 0.01  # of a default start: enough to leave a saddle, and too little to spoil a given one


@dataclass(frozen=True, eq=False)
class Given:
    """An earlier model in the user's units.

    Attributes:
        positions: For each dimension, where each of the data's indices is in the model, or -1.
        fitted: Whether it is known to come from a fit, and so says what the prior should be.
        reducer: Of the processes among which its rows are shared.
    """

    factors: list[np.ndarray]
    positions: list[np.ndarray]
    biases: list[np.ndarray] | None = None
    offset: float = 0.0
    fitted: bool = False
    reducer: Reducer = ALONE

    def sizes(self) -> np.ndarray:
        """Each component's largest factor, on any side."""
        own = [np.abs(side).max(axis=0, initial=0) for side in self.factors]
        return np.max(self.reducer.each(np.array(own, np.float64)), axis=(0, 1))

    def used_rank(self) -> int:
        """Beyond it, all the components are 0."""
        return int(np.flatnonzero(self.sizes()).max(initial=0)) + 1

    def idle_components(self, unit: float) -> np.ndarray:
        """Those at the origin. No gradient would move them, whatever the new data holds."""
        return np.flatnonzero(self.sizes() < IDLE * unit)


def write_over_random(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, given: Given
) -> None:
    write_random(problem, rng, x)
    place(problem, x, given, 1)


def write_over_svd(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, given: Given
) -> None:
    """The two have different axes, so new rows keep only a trace of the SVD."""
    layout = problem.layout
    has_new = any((places < 0).any() for places in map(np.take, given.positions, layout.kept))
    if layout.reducer.any(has_new) or len(given.idle_components(layout.factor_unit)):
        write_svd(problem, rng, x)
    else:
        problem.lanes.write(x, [0, 0])
    place(problem, x, given, TRACE)


def place(problem: FactorProblem, x: np.ndarray, given: Given, new_share: float) -> None:
    """Put the earlier model wherever it has an index. Other rows keep a share of their factors."""
    lanes, layout = problem.lanes, problem.layout
    given = replace(given, factors=[side[:, : lanes.rank] for side in given.factors])
    idle = given.idle_components(layout.factor_unit)
    for axis, rows in enumerate(lanes.split(x)):
        trace = TRACE * rows[:, idle]
        positions = given.positions[axis][layout.kept[axis]]
        known = positions >= 0
        rows[~known, : lanes.rank] *= new_share
        with np.errstate(over="ignore"):
            rows[known, : lanes.rank] = given.factors[axis][positions[known]] / layout.factor_unit
        rows[:, idle] = trace
        if lanes.bias and given.biases is not None:
            # The offset is now the mean of this data, so the biases take up the difference.
            shift = (given.offset - layout.units.offset) / len(lanes.shape)
            biases = given.biases[axis][positions[known]].astype(np.float64) + shift
            rows[known, lanes.rank + axis] = biases / layout.units.scale
    if given.fitted and problem.prior.learns:
        fit = problem.evaluate(x)
        if fit.misfit.deviance < problem.null_deviance:
            problem.settle_prior(fit, rounds=10)
