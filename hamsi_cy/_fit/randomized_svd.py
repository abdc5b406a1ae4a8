"""First points for a whole matrix, from a randomized SVD (Halko, Martinsson and Tropp, 2011).

All are in the units of ``Cells``.
"""

import math

import numpy as np

from .._native.complete import dense_product, padded_zeros
from .._native.passes import weighted_gram
from .._objective import FactorProblem
from .._objective.cells import Cells
from .warm_start import TRACE, WarmStart

OVERSAMPLES, POWER_STEPS = 10, 2  # as Halko, Martinsson and Tropp advise
FILL = 0.01  # of a typical factor: enough to leave 0, and too little to spoil the start


def write_svd(
    problem: FactorProblem,
    cells: Cells,
    rng: np.random.Generator,
    x: np.ndarray,
    warm_start: WarmStart | None = None,
) -> None:
    """A warm start has other axes than the SVD, so the ids that it lacks keep only a trace."""
    lanes, rank = problem.lanes, problem.lanes.rank
    if warm_start and warm_start.is_complete(problem.layout):
        lanes.write(x, [0, 0])
    else:
        sketch, side = draw_sketch(cells, rank + OVERSAMPLES, rng), shorter_side(cells)
        factors = truncated_svd(cells, rank, sketch, side, POWER_STEPS, centre=lanes.bias)
        if lanes.nonnegative:
            factors = nndsvd(cells, factors)
            # A component that is zero on both sides would stay so.
            level = FILL * (cells.square_sum / math.prod(cells.whole_shape)) ** 0.25 / rank**0.5
            for axis, part in enumerate(factors):
                part += level * cells.draw(axis, lambda n: rng.random((n, rank), cells.dtype))
        lanes.write(x, factors)
        for axis, rows in enumerate(lanes.split(x) if lanes.bias else ()):
            rows[:, rank + axis] = _means(cells, axis)
    if warm_start:
        warm_start.write(problem, x, TRACE)


def shorter_side(cells: Cells) -> int:
    return int(cells.whole_shape[0] >= cells.whole_shape[1])


def draw_sketch(cells: Cells, lanes: int, rng: np.random.Generator) -> np.ndarray:
    side = shorter_side(cells)
    return cells.draw(side, lambda n: rng.standard_normal((n, lanes), cells.dtype))


def truncated_svd(
    cells: Cells, rank: int, sketch: np.ndarray, side: int, n_steps: int, *, centre: bool = False
) -> list[np.ndarray]:
    """Each side's leading singular vectors, times the roots of their singular values.

    Args:
        sketch: Random numbers, a row for each index of ``side`` and at least ``rank`` columns.
        n_steps: How many power steps to take, each a product with X and one with X'.
        centre: Take the means out of the rows and columns first.
    """
    lanes = sketch.shape[1]
    bases, spares = (
        [padded_zeros(size, lanes, cells.dtype) for size in cells.shape] for _ in range(2)
    )
    spares[side][:, :lanes] = sketch
    for left in reversed(range(2 * n_steps + 2)):
        if centre:
            spares[side] -= _mean_line(cells, side, spares[side])
        _orthonormalize(spares[side], lanes, bases[side], cells)
        if not left:  # rounding leaves the weak directions askew, which matters only now
            _orthonormalize(bases[side].copy(), lanes, bases[side], cells)
        side = 1 - side
        cells.multiply(side, bases[1 - side], spares[side])
    product = spares[side][:, :lanes].astype(np.float64)
    if centre:
        product -= _mean_line(cells, side, product)
    squares, axes = np.linalg.eigh(cells.total(product.T @ product))
    squares, axes = squares[: -rank - 1 : -1], axes[:, : -rank - 1 : -1]
    roots = np.maximum(squares, 0) ** 0.25
    roots[squares <= 1e-15 * squares[0]] = 0
    last = product @ (axes / np.where(roots > 0, roots, np.inf))
    other = bases[1 - side][:, :lanes] @ (axes * roots)
    return [last, other] if side == 0 else [other, last]


def nndsvd(cells: Cells, factors: list[np.ndarray]) -> list[np.ndarray]:
    """Of each signed component, the larger of its positive and its negative half.

    That is the NNDSVD of Boutsidis and Gallopoulos (2008).
    """
    halves = [[np.maximum(sign * part, 0) for part in factors] for sign in (1, -1)]
    squares = np.array([[np.square(part).sum(axis=0) for part in half] for half in halves])
    norms = np.sqrt(cells.total(squares))
    positive = norms[0].prod(axis=0) > norms[1].prod(axis=0)
    norm = np.where(positive, *norms)
    scales = np.sqrt(norm.prod(axis=0)) / np.where(norm > 0, norm, 1)
    parts = [np.where(positive, halves[0][side], halves[1][side]) * scales[side] for side in (0, 1)]
    for part, signed in zip(parts, factors, strict=True):
        part[:, 0] = np.abs(signed[:, 0])
    return parts


def _orthonormalize(rows: np.ndarray, lanes: int, out: np.ndarray, cells: Cells) -> None:
    """An orthonormal basis of the columns. Directions that are only rounding become zero."""
    wide = rows.astype(np.float64, copy=False)
    gram = weighted_gram(wide, np.ones(len(rows)), lanes, cells.n_threads)
    squares, axes = np.linalg.eigh(cells.total(gram))
    real = squares > max(1e-14, (8 * np.finfo(rows.dtype).eps) ** 2) * squares[-1]
    change = padded_zeros(rows.shape[1], lanes, rows.dtype)
    change[:lanes, np.flatnonzero(real)] = axes[:, real] / np.sqrt(squares[real])
    dense_product(rows, False, change, out, cells.n_threads)


def _mean_line(cells: Cells, side: int, lines: np.ndarray) -> np.ndarray:
    return cells.total(lines.sum(axis=0, dtype=np.float64)) / cells.whole_shape[side]


def _means(cells: Cells, side: int) -> np.ndarray:
    shape = cells.shape
    weights, means = (padded_zeros(shape[axis], 1, cells.dtype) for axis in (1 - side, side))
    weights[:, 0] = 1 / cells.whole_shape[1 - side]
    cells.multiply(side, weights, means)
    return means[:, 0]
