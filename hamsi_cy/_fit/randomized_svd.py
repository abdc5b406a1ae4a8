"""First points for a whole matrix, from a randomized SVD. All are in the units of ``Cells``."""

import numpy as np

from .._native.complete import dense_product, padded_zeros
from .._native.passes import weighted_gram
from .._objective import CompleteTerm, FactorProblem
from .._objective.cells import Cells
from .._runtime import Reducer

OVERSAMPLES = 10
POWER_STEPS = 2
FILL = 0.01


def write_svd(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> None:
    assert isinstance(problem.term, CompleteTerm)
    cells, lanes, rank = problem.term.cells, problem.lanes, problem.lanes.rank
    shards, sketch = cells.shards, draw_sketch(cells, rank + OVERSAMPLES, rng)
    factors = truncated_svd(
        cells, rank, sketch, shorter_side(cells), POWER_STEPS, centre=lanes.bias
    )
    if lanes.nonnegative:
        factors = nndsvd(factors, shards.reducer)
        # A component that is zero on both sides would stay so.
        level = FILL * (cells.square_sum / np.prod(shards.shape, dtype=float)) ** 0.25 / rank**0.5
        for axis, part in enumerate(factors):
            part += level * shards.draw(axis, lambda n: rng.random((n, rank), cells.dtype))
    lanes.write(x, factors)
    for axis, rows in enumerate(lanes.split(x) if lanes.bias else ()):
        rows[:, rank + axis] = _means(cells, axis)


def shorter_side(cells: Cells) -> int:
    return int(cells.shards.shape[0] >= cells.shards.shape[1])


def draw_sketch(cells: Cells, lanes: int, rng: np.random.Generator) -> np.ndarray:
    side = shorter_side(cells)
    return cells.shards.draw(side, lambda n: rng.standard_normal((n, lanes), cells.dtype))


def truncated_svd(
    cells: Cells, rank: int, sketch: np.ndarray, side: int, n_steps: int, *, centre: bool = False
) -> list[np.ndarray]:
    """Each side's leading singular vectors, times the roots of their singular values.

    Args:
        sketch: Random numbers, a row for each index of ``side`` and at least ``rank`` columns.
        n_steps: How many power steps to take, each a product with X and one with X'.
        centre: Take the means out of the rows and columns first.
    """
    lanes, reducer = sketch.shape[1], cells.shards.reducer
    bases, spares = (
        [padded_zeros(size, lanes, cells.dtype) for size in cells.shards.own_shape]
        for _ in range(2)
    )
    spares[side][:, :lanes] = sketch
    for left in reversed(range(2 * n_steps + 2)):
        if centre:
            spares[side] -= reducer.mean_line(spares[side])
        _orthonormalize(spares[side], lanes, bases[side], cells)
        if not left:  # rounding leaves the weak directions askew, which matters only now
            _orthonormalize(bases[side].copy(), lanes, bases[side], cells)
        side = 1 - side
        cells.multiply(side, bases[1 - side], spares[side])
    product = spares[side][:, :lanes].astype(np.float64)
    if centre:
        product -= reducer.mean_line(product)
    squares, axes = np.linalg.eigh(reducer.sum(product.T @ product))
    squares, axes = squares[: -rank - 1 : -1], axes[:, : -rank - 1 : -1]
    roots = np.maximum(squares, 0) ** 0.25
    roots[squares <= 1e-15 * squares[0]] = 0
    last = product @ (axes / np.where(roots > 0, roots, np.inf))
    other = bases[1 - side][:, :lanes] @ (axes * roots)
    return [last, other] if side == 0 else [other, last]


def nndsvd(factors: list[np.ndarray], reducer: Reducer) -> list[np.ndarray]:
    """Of each signed component, the larger of its positive and its negative half (NNDSVD)."""
    halves = [[np.maximum(sign * part, 0) for part in factors] for sign in (1, -1)]
    squares = np.array([[np.square(part).sum(axis=0) for part in half] for half in halves])
    norms = np.sqrt(reducer.sum(squares))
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
    squares, axes = np.linalg.eigh(cells.shards.reducer.sum(gram))
    real = squares > max(1e-14, (8 * np.finfo(rows.dtype).eps) ** 2) * squares[-1]
    change = padded_zeros(rows.shape[1], lanes, rows.dtype)
    change[:lanes, np.flatnonzero(real)] = axes[:, real] / np.sqrt(squares[real])
    dense_product(rows, False, change, out, cells.n_threads)


def _means(cells: Cells, side: int) -> np.ndarray:
    shape = cells.shards.own_shape
    weights, means = (padded_zeros(shape[axis], 1, cells.dtype) for axis in (1 - side, side))
    weights[:, 0] = 1 / cells.shards.shape[1 - side]
    cells.multiply(side, weights, means)
    return means[:, 0]
