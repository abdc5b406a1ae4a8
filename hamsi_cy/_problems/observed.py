"""The data term of a matrix or tensor whose absent cells are unknown."""

from functools import cached_property
from typing import Any

import numpy as np

from .._data import Observed, observe, observe_tensor
from .._kernels import MatrixKernel
from .._layout import Form, Layout
from .._layout.blocks import lay_out
from .._layout.plan import make_plan
from .._losses import Loss
from .._native.passes import clear_lanes
from .._native.tensor import MAX_ORDER, TensorKernel
from .._priors import Prior
from .._runtime import require_memory
from .._solver import Preconditioner, Run, solver_bytes
from .curvature import Curvature
from .term import DataTerm


class ObservedTerm(DataTerm):
    missing = "ignore"
    read = staticmethod(observe)

    def __init__(self, data: Observed, form: Form, loss: Loss, run: Run) -> None:
        _check_memory(data, form, run)
        threads, plan = run.n_threads, make_plan(data, run.solver, run.rng, run.n_threads)
        self.blocks = blocks = lay_out(
            data, plan, dtype=form.dtype, centre=form.bias, rescale=loss.scalable, n_threads=threads
        )
        self.loss, self.lanes = loss, form.lanes(blocks.shape)
        self.layout = Layout(
            self.lanes, blocks.units, data.shape, blocks.kept, blocks.counts, threads, run.reducer
        )
        self.n_terms, self.n_repeats = len(blocks.values), blocks.n_repeats
        self.n_subsets = blocks.partition.n_subsets
        self.phases = np.arange(blocks.partition.subset_starts[-1])
        self.curvatures = loss.curvature * blocks.counts
        self.curvature = Curvature(self.layout, self.curvatures)
        self.kernel = self.make_kernel()

    def make_kernel(self) -> Any:
        return MatrixKernel(self.blocks, self.lanes.width, self.loss, self.layout.n_threads)

    def add_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> float:
        deviance = self.kernel.deviance(self.phases_of(subset), x, out)
        if self.lanes.bias:
            for rows, ones in zip(self.lanes.split(out), self.lanes.ones, strict=True):
                clear_lanes(rows, np.flatnonzero(ones), self.layout.n_threads)
        return deviance

    def deviance(self, x: np.ndarray, without: int | None = None) -> float:
        phases = self.phases if without is None else np.delete(self.phases, self.phases_of(without))
        return self.kernel.deviance(phases, x)

    def preconditioner(self, x: np.ndarray, prior: Prior, merged: bool) -> Preconditioner:
        return self.curvature.preconditioner(x, prior.costs, merged)

    def phases_of(self, subset: int | None) -> np.ndarray:
        if subset is None:
            return self.phases
        return self.phases[slice(*self.blocks.partition.subset_starts[subset : subset + 2])]

    def shares(self, subset: int | None) -> np.ndarray | None:
        return None if subset is None else self.all_shares[subset]

    @cached_property
    def all_shares(self) -> np.ndarray:
        shares = np.empty((self.n_subsets, len(self.blocks.counts)), self.lanes.dtype)
        for subset in range(self.n_subsets):
            shares[subset] = self.blocks.subset_counts(subset) / self.blocks.counts
        return shares


class TensorTerm(ObservedTerm):
    @staticmethod
    def read(data: Any, *, n_threads: int) -> Observed:  # type: ignore[override]
        observed = observe_tensor(data, n_threads=n_threads)
        if (order := len(observed.shape)) > MAX_ORDER:
            raise ValueError(
                f"a tensor may have up to {MAX_ORDER} dimensions, but data has {order}; a list of "
                "indices must hold one array for each dimension, not one for each entry"
            )
        return observed

    def make_kernel(self) -> Any:
        lanes, threads = self.lanes, self.layout.n_threads
        return TensorKernel(self.blocks, lanes.width, self.loss, threads, rank=lanes.rank)


def _check_memory(data: Observed, form: Form, run: Run) -> None:
    n_entries, itemsize = len(data.values), form.dtype.itemsize
    lanes = form.lanes(tuple(min(size, n_entries) for size in data.shape))
    require_memory(
        solver_bytes(run.solver, lanes.size, form.dtype)
        + sum(data.shape) * (form.rank * itemsize + 24)
        + n_entries * (4 * len(data.shape) + itemsize),
        f"a fit of rank {form.rank:,} to {n_entries:,} entries of shape {data.shape}",
    )
