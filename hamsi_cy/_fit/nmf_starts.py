"""The starts of scikit-learn's NMF, from the random numbers that it would draw, in any unit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._objective import CompleteTerm, FactorProblem, ListedTerm
from .._objective.cells import Cells
from .._runtime import ALONE, single_threaded_blas
from .randomized_svd import OVERSAMPLES, nndsvd, truncated_svd

SMALLEST = 1e-6  # NNDSVD's factors below this, in their own unit, are zeros
FEW_STEPS = 20.5
CHUNK = 1 << 16


@dataclass(frozen=True, eq=False)
class NamedStart:
    """``init`` is one of scikit-learn's names, None for its default, or each side's factors.

    ``draws`` gives a generator. As in scikit-learn, an integer seed starts it anew each time.
    """

    init: str | Sequence[np.ndarray] | None
    draws: Callable[[], np.random.RandomState]

    def __call__(self, problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> None:
        assert isinstance(problem.term, CompleteTerm | ListedTerm)
        layout = problem.layout
        factors = self.factors(problem.term.take_cells(), layout.lanes.rank)
        sides, unit = zip(factors, layout.kept, strict=True), np.float64(layout.factor_unit)
        problem.lanes.write(x, [part[kept] / unit for part, kept in sides])

    def factors(self, cells: Cells, rank: int) -> list[np.ndarray]:
        """In the user's units, for this process's rows and all the columns."""
        init, draws, shape = self.init, self.draws(), _whole_shape(cells)
        if init is None:
            init = "nndsvda" if rank <= min(shape) else "random"
        if not isinstance(init, str):
            return list(init)
        mean = cells.mean()
        if init == "random":
            cols, draw = draws.standard_normal((rank, shape[1])), cells.shards.reducer.draw
            rows = draw(lambda n: draws.standard_normal((n, rank)), cells.full_shape[0])
            return [math.sqrt(mean / rank) * np.abs(part) for part in (rows, cols.T)]
        factors, draws = _nndsvd(cells, rank, draws), self.draws()
        unit = _factor_unit(cells, mean)
        fill = mean / unit
        for out in (factors[0], factors[1].T):
            zeros = out < SMALLEST * unit
            if init == "nndsvdar":
                out[zeros] = np.abs(fill * draws.standard_normal(np.count_nonzero(zeros)) / 100)
            else:
                np.putmask(out, zeros, fill if init == "nndsvda" else 0)
        return factors


def write_nndsvda(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> None:
    seed = int(rng.integers(2**32))
    NamedStart(None, lambda: np.random.RandomState(seed))(problem, rng, x)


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
    with single_threaded_blas():
        parts = nndsvd(
            truncated_svd(cells, rank, sketch[cells.kept[side]], side, n_steps), shards.reducer
        )
    factors = [np.zeros((size, rank)) for size in cells.full_shape]
    for axis, (kept, part) in enumerate(zip(cells.kept, parts, strict=True)):
        factors[axis][shards.fetch(axis, kept)] = shards.fetch(axis, part) * math.sqrt(
            cells.units.scale
        )
    return factors
