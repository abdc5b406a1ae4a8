"""The data terms of a positive loss on every cell of a matrix.

Under the Poisson loss a cell of 0 costs its mean, and all the means add up to the product of the
two sides' sums. So only the stored cells are visited. No other beta allows that.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._data import Matrix, Observed, Whole, observe
from .._native.passes import add_to_rows
from .._optim import Run
from .._runtime import require_memory
from .cells import Cells, make_cells
from .lanes import Form
from .losses import Loss, Misfit
from .observed import ObservedTerm


class ListedTerm(ObservedTerm):
    """Any beta divergence. It lists the zeros as entries too."""

    missing = "zero"

    def __init__(self, data: Whole, form: Form, loss: Loss, run: Run) -> None:
        # Zeros cannot be shared out among subsets.
        solver = replace(run.solver, n_subsets=1)
        super().__init__(self.entries(data, run.n_threads), form, loss, replace(run, solver=solver))

    def entries(self, data: Whole, n_threads: int) -> Observed:
        require_memory(32 * math.prod(data.shape), f"a list of all the cells of {data.shape}")
        matrix = data.matrix.toarray() if issparse(data.matrix) else data.matrix
        self.whole: Any = replace(data, matrix=matrix)
        return observe(Matrix(matrix), n_threads=n_threads)

    def take_cells(self) -> Cells:
        """The matrix for an SVD, in one form however it was given. It is not kept."""
        whole, self.whole = self.whole, None
        return make_cells(whole, self.lanes.dtype, False, self.layout.n_threads)


class CountsTerm(ListedTerm):
    """The Poisson loss. It lists only the cells that are not 0."""

    def __init__(self, data: Whole, form: Form, loss: Loss, run: Run) -> None:
        super().__init__(data, replace(form, tight=True), replace(loss, parameter=0.0), run)
        shape = data.whole_shape()
        n_stored, self.n_terms = self.n_terms, math.prod(shape)
        units = replace(self.layout.units, mean=self.layout.units.mean * n_stored / self.n_terms)
        self.curvatures = np.repeat(np.array(shape[::-1], float), self.lanes.shape)
        self.layout = replace(self.layout, units=units, counts=self.curvatures)
        # An empty row has no variables, but the other side's biases still predict its cells.
        self.absent = np.subtract(shape, self.layout.shape)[:, None] * self.lanes.ones
        self.unit_weights = np.ones(max(self.lanes.shape), self.lanes.dtype)

    def entries(self, data: Whole, n_threads: int) -> Observed:
        entries = data.nonzeros()
        self.whole = data
        if not issparse(data.matrix):
            matrix = csr_array((entries.values, entries.indices), data.shape)
            self.whole = replace(data, matrix=matrix)
        return entries

    def add_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> np.ndarray:
        sums = self.sums(x)
        self.add_sums(sums, out)
        return self.with_means(super().add_gradient(x, out, None), sums)

    def misfit(self, x: np.ndarray, without: int | None = None) -> np.ndarray:
        return self.with_means(super().misfit(x), self.sums(x))

    def add_exposures(self, x: np.ndarray, out: np.ndarray) -> None:
        self.add_sums(self.sums(x), out)

    def sums(self, x: np.ndarray) -> np.ndarray:
        return self.layout.lane_sums(x) + self.absent

    @np.errstate(all="ignore")
    def add_sums(self, sums: np.ndarray, out: np.ndarray) -> None:
        for rows, others in zip(self.lanes.split(out), sums[::-1], strict=True):
            add_to_rows(rows, others.astype(out.dtype), self.layout.n_threads)

    @np.errstate(all="ignore")
    def with_means(self, misfit: np.ndarray, sums: np.ndarray) -> np.ndarray:
        misfit[::2] += 2 * np.vdot(*sums)
        return misfit

    @np.errstate(all="ignore")
    def reported(self, x: np.ndarray, misfit: Misfit) -> Misfit:
        used = self.lanes.used
        grams = [
            self.layout.gram(rows, self.unit_weights, used) + np.diag(absent[:used])
            for rows, absent in zip(self.lanes.split(x), self.absent, strict=True)
        ]
        return misfit._replace(squared_error=misfit.squared_error + float(np.vdot(*grams)))
