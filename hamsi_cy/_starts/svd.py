"""First points for a whole matrix, from a randomized SVD. All are in the units of ``Cells``."""

import numpy as np

from .._layout.cells import Cells
from .._native.complete import dense_product, padded_zeros
from .._native.passes import weighted_gram
from .._problems import CompleteTerm, FactorProblem

OVERSAMPLES = 10
POWER_STEPS = 2
FILL = 0.01


def write_svd(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> None:
    assert isinstance(problem.term, CompleteTerm)
    cells, lanes, rank = problem.term.cells, problem.lanes, problem.lanes.rank
    side = int(cells.shape[0] >= cells.shape[1])
    sketch = rng.standard_normal((cells.shape[side], rank + OVERSAMPLES), cells.dtype)
    factors = truncated_svd(cells, rank, sketch, side, POWER_STEPS, centre=lanes.bias)
    if lanes.nonnegative:
        factors = nndsvd(factors)
        # A component that is zero on both sides would stay so.
        level = FILL * (cells.square_sum / np.prod(cells.shape, dtype=float)) ** 0.25 / rank**0.5
        factors = [part + level * rng.random(part.shape, cells.dtype) for part in factors]
    lanes.write(x, factors)
    for axis, rows in enumerate(lanes.split(x) if lanes.bias else ()):
        rows[:, rank + axis] = _means(cells, axis)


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
            spares[side] -= spares[side].mean(axis=0, dtype=np.float64)
        _orthonormalize(spares[side], lanes, bases[side], cells.n_threads)
        if not left:  # rounding leaves the weak directions askew, which matters only now
            _orthonormalize(bases[side].copy(), lanes, bases[side], cells.n_threads)
        side = 1 - side
        cells.multiply(side, bases[1 - side], spares[side])
    product = spares[side][:, :lanes].astype(np.float64)
    if centre:
        product -= product.mean(axis=0)
    squares, axes = np.linalg.eigh(product.T @ product)
    squares, axes = squares[: -rank - 1 : -1], axes[:, : -rank - 1 : -1]
    roots = np.maximum(squares, 0) ** 0.25
    roots[squares <= 1e-15 * squares[0]] = 0
    last = product @ (axes / np.where(roots > 0, roots, np.inf))
    other = bases[1 - side][:, :lanes] @ (axes * roots)
    return [last, other] if side == 0 else [other, last]


def nndsvd(factors: list[np.ndarray]) -> list[np.ndarray]:
    """Of each signed component, the larger of its positive and its negative half (NNDSVD)."""
    halves = [[np.maximum(sign * part, 0) for part in factors] for sign in (1, -1)]
    norms = np.array([[np.linalg.norm(part, axis=0) for part in half] for half in halves])
    positive = norms[0].prod(axis=0) > norms[1].prod(axis=0)
    norm = np.where(positive, *norms)
    scales = np.sqrt(norm.prod(axis=0)) / np.where(norm > 0, norm, 1)
    parts = [np.where(positive, halves[0][side], halves[1][side]) * scales[side] for side in (0, 1)]
    for part, signed in zip(parts, factors, strict=True):
        part[:, 0] = np.abs(signed[:, 0])
    return parts


def _orthonormalize(rows: np.ndarray, lanes: int, out: np.ndarray, n_threads: int) -> None:
    """An orthonormal basis of the columns. Directions that are only rounding become zero."""
    wide = rows.astype(np.float64, copy=False)
    squares, axes = np.linalg.eigh(weighted_gram(wide, np.ones(len(rows)), lanes, n_threads))
    real = squares > max(1e-14, (8 * np.finfo(rows.dtype).eps) ** 2) * squares[-1]
    change = padded_zeros(rows.shape[1], lanes, rows.dtype)
    change[:lanes, np.flatnonzero(real)] = axes[:, real] / np.sqrt(squares[real])
    dense_product(rows, False, change, out, n_threads)


def _means(cells: Cells, side: int) -> np.ndarray:
    weights, means = (padded_zeros(cells.shape[axis], 1, cells.dtype) for axis in (1 - side, side))
    weights[:, 0] = 1 / len(weights)
    cells.multiply(side, weights, means)
    return means[:, 0]
