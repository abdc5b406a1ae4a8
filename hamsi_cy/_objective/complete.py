"""The data term of the squared loss on every cell of a matrix.

Its deviance is |X|^2 - 2 <X, UV'> + <U'U, V'V>, so the cost follows the stored cells.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import issparse

from .._data import Whole
from .._native.complete import dense_product, inner_product, padded_zeros
from .._optim import Preconditioner, Run, solver_bytes
from .._runtime import require_memory
from .cells import Cells, make_cells
from .lanes import Form
from .losses import Misfit, Squared
from .prior import Prior
from .problem import DataTerm

DAMPING = 1e-5  # of the mean eigenvalue, so that a rank above the data's has an inverse
SPARE_COPIES = 8  # of the factors: the products, the momentum and the SVD's bases


class CompleteTerm(DataTerm):
    missing = "zero"

    def __init__(self, data: Whole, form: Form, run: Run) -> None:
        _check_memory(data, form, run)
        self.loss, self.shape, self.n_threads = Squared(), data.whole_shape(), run.n_threads
        cells = make_cells(data, form.dtype, form.bias, run.n_threads)
        self.cells, self.n_terms = cells, cells.n_cells
        self.lanes = lanes = form.lanes(cells.shape)
        self.curvatures = counts = np.repeat(np.array(self.shape[::-1], float), lanes.shape)
        self.layout = cells.layout(lanes, counts)
        self.products = self.new_rows()
        self.unit_weights = np.ones(max(lanes.shape), lanes.dtype)

    def take_cells(self) -> Cells:
        return self.cells

    def new_rows(self) -> list[np.ndarray]:
        """Zeros in the shape of each side's rows."""
        return [padded_zeros(size, self.lanes.width, self.lanes.dtype) for size in self.lanes.shape]

    def add_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> np.ndarray:
        lanes, points = self.lanes, self.lanes.split(x)
        grams = [self.gram(rows) for rows in points]
        hessian = np.zeros((lanes.width, lanes.width), lanes.dtype)
        for side, slopes in enumerate(lanes.split(out)):
            self.multiply(side, points[1 - side])
            with np.errstate(all="ignore"):
                hessian[: lanes.used, : lanes.used] = grams[1 - side]
                dense_product(points[side], False, hessian, slopes, self.n_threads, add=True)
                slopes -= self.products[side]
            slopes[:, lanes.ones[side]] = 0
        return self.misfit_of(points[1], grams)

    def misfit(self, x: np.ndarray, without: int | None = None) -> np.ndarray:
        rows, cols = self.lanes.split(x)
        self.multiply(1, rows)
        return self.misfit_of(cols, [self.gram(rows), self.gram(cols)])

    def misfit_of(self, cols: np.ndarray, grams: Sequence[np.ndarray]) -> np.ndarray:
        """That of a point, given that ``products[1]`` is of its rows."""
        with np.errstate(all="ignore"):
            cross = inner_product(cols.ravel(), self.products[1].ravel(), self.n_threads)
            cross = self.layout.total(cross)
            deviance = self.cells.square_sum - 2 * cross + float(np.vdot(*grams))
        # Rounding can take an exact fit below zero.
        deviance = max(deviance, 0.0) if math.isfinite(deviance) else math.inf
        return np.array(Misfit(deviance, deviance, deviance))

    def gram(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.layout.gram(rows, self.unit_weights, self.lanes.used)

    def multiply(self, side: int, other: np.ndarray) -> None:
        """Set ``products[side]`` from the other side's rows."""
        self.cells.multiply(side, other, self.products[side])

    def ridge(self, side: int, prior: Prior) -> np.ndarray:
        """The prior's curvature in each used lane, which all of a side's rows share."""
        count, costs = self.shape[1 - side], prior.costs
        return (count * costs.per_entry[side] + costs.flat[side])[: self.lanes.used]

    def preconditioner(self, x: np.ndarray, prior: Prior, merged: bool) -> Preconditioner:
        """Each side's inverse Hessian, so that a plain step solves its least squares."""
        lanes = self.lanes
        bases = np.zeros((2, lanes.width, lanes.width), lanes.dtype)
        for side, other in enumerate(reversed(lanes.split(x))):
            free = np.flatnonzero(lanes.free[side])
            hessian = self.gram(other) + np.diag(self.ridge(side, prior))
            values, vectors = np.linalg.eigh(hessian[free][:, free])
            floor = DAMPING * values.mean() + np.finfo(lanes.dtype).eps
            bases[side, free, : len(free)] = vectors / np.sqrt(np.maximum(values, floor))
        scales, shifts = np.ones(sum(lanes.shape), x.dtype), np.zeros((2, lanes.width), x.dtype)
        return Preconditioner(lanes.starts, scales, shifts, bases, lanes.used)


def _check_memory(data: Whole, form: Form, run: Run) -> None:
    stored = data.values.size if issparse(data.matrix) else 0
    thin = issparse(data.matrix) and not form.bias
    size = form.lanes(tuple(min(n, 2 * stored) if thin else n for n in data.shape)).size
    require_memory(
        solver_bytes(run.n_pairs, size, form.dtype)
        + (SPARE_COPIES * size + sum(data.shape) * form.rank) * form.dtype.itemsize
        + 2 * stored * (4 + form.dtype.itemsize),
        f"a fit of rank {form.rank:,} to a matrix of shape {data.shape}",
        n_threads=run.n_threads,
    )
