"""The starts of scikit-learn's NMF, from the random numbers that it would draw, in any unit."""

import math
from numbers import Integral

import numpy as np

from .._objective import FactorProblem
from .._objective.cells import Cells
from .._optim import Run
from .._runtime import ALONE
from .randomized_svd import OVERSAMPLES, nndsvd, truncated_svd

INITS = ("nndsvda", "nndsvd", "nndsvdar", "random")
SMALLEST = 1e-6  # NNDSVD's factors below this, in their own unit, are zeros, as in scikit-learn
FEW_STEPS = 20.5  # Values that are typically within so many steps of 0 are ratings or small counts.
CHUNK = 1 << 16  # values to check at a time, since most data fails in the first


def write_named(
    problem: FactorProblem, cells: Cells, init: str | None, run: Run, x: np.ndarray
) -> None:
    layout = problem.layout
    sides = zip(named_factors(cells, layout.lanes.rank, init, run), layout.kept, strict=True)
    problem.lanes.write(x, [part[kept] / np.float64(layout.factor_unit) for part, kept in sides])


def named_factors(cells: Cells, rank: int, init: str | None, run: Run) -> list[np.ndarray]:
    """In the user's units, for this process's rows and all the columns. None is the default."""
    shape, mean, draws = _whole_shape(cells), cells.mean(), _legacy_generator(run)
    if init == "random" or (init is None and rank > min(shape)):
        cols = draws.standard_normal((rank, shape[1]))
        rows = run.reducer.draw(lambda n: draws.standard_normal((n, rank)), cells.full_shape[0])
        return [math.sqrt(mean / rank) * np.abs(part) for part in (rows, cols.T)]
    if rank > min(shape):
        raise ValueError(f"init={init!r} needs a rank of at most {min(shape):,}; leave init out")

    factors, unit = _nndsvd(cells, rank, draws), _factor_unit(cells, mean)
    fill, draws = mean / unit, _legacy_generator(run)
    for out in (factors[0], factors[1].T):
        zeros = out < SMALLEST * unit
        if init == "nndsvdar":
            out[zeros] = np.abs(fill * draws.standard_normal(np.count_nonzero(zeros)) / 100)
        else:
            np.putmask(out, zeros, 0 if init == "nndsvd" else fill)
    return factors


def _legacy_generator(run: Run) -> np.random.RandomState:
    """What scikit-learn would draw from. As there, an integer seed starts it anew each time."""
    seed = run.random_state
    if isinstance(seed, np.random.RandomState):
        return seed
    is_usable = isinstance(seed, Integral) and int(seed) < 2**32
    return np.random.RandomState(int(seed if is_usable else run.rng.integers(2**32)))


def _whole_shape(cells: Cells) -> tuple[int, int]:
    return cells.n_cells // cells.full_shape[1], cells.full_shape[1]


def _factor_unit(cells: Cells, mean: float) -> float:
    """The root of a typical value, sum(X^2) / sum(X), or of the step if X goes in a few steps.

    scikit-learn fills zeros with the mean, which is in the unit of X and not of a factor. This is 1
    for ratings and small counts, which so have its start.
    """
    total = mean / cells.units.scale * cells.n_cells
    if total <= 0:
        return 1.0
    typical, (values, unit) = cells.units.scale * cells.square_sum / total, cells.values()
    reducer = cells.shards.reducer
    step = min(reducer.each(float(values.min(where=values > 0, initial=np.inf))))
    stepped = typical < FEW_STEPS * step * unit and reducer.all(_are_multiples(values, step))
    return math.sqrt(step * unit if stepped else typical)


def _are_multiples(values: np.ndarray, step: float) -> bool:
    parts = (values[first : first + CHUNK] / step for first in range(0, len(values), CHUNK))
    return all((np.abs(part - np.rint(part)) <= 1e-5 * part).all() for part in parts)


def _nndsvd(cells: Cells, rank: int, draws: np.random.RandomState) -> list[np.ndarray]:
    shape, shards = _whole_shape(cells), cells.shards
    side, n_steps = int(shape[0] >= shape[1]), 7 if rank < 0.1 * min(shape) else 4
    draw = (ALONE if side else shards.reducer).draw
    sketch = draw(lambda n: draws.normal(size=(n, rank + OVERSAMPLES)), cells.full_shape[side])
    parts = nndsvd(cells, truncated_svd(cells, rank, sketch[cells.kept[side]], side, n_steps))
    factors = [np.zeros((size, rank)) for size in cells.full_shape]
    for axis, (kept, part) in enumerate(zip(cells.kept, parts, strict=True)):
        factors[axis][shards.fetch(axis, kept)] = shards.fetch(axis, part) * math.sqrt(
            cells.units.scale
        )
    return factors
