"""The data term of a matrix or tensor whose absent cells are unknown."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._cached import cached_property
from .._data import Observed
from .._native.passes import clear_lanes
from .._native.tensor import TensorKernel
from .._optim import Preconditioner, Run, solver_bytes
from .._runtime import require_memory
from .blocks import Blocks, lay_out
from .exchange import make_matrix_kernel
from .lanes import Form, Lanes
from .losses import Loss, Misfit
from .plan import make_plan
from .preconditioner import Curvature
from .prior import Prior
from .problem import DataTerm


class ObservedTerm(DataTerm):
    """``given`` and its ``given_curvatures`` are the entries with the caller's weights.

    ``blocks`` differ once there are ``precisions``: for each row, a factor of its entries' weights.
    """

    missing = "ignore"

    def __init__(self, data: Observed, form: Form, loss: Loss, run: Run) -> None:
        _check_memory(data, form, run)
        threads, plan = run.n_threads, make_plan(data, run.solver, run.rng, run.n_threads)
        scaling = loss.scaling(data, form)
        self.blocks = blocks = lay_out(data, plan, dtype=form.dtype, n_threads=threads, **scaling)
        self.n_terms, self.n_repeats = blocks.n_entries, blocks.n_repeats
        self.loss, units = loss.adapt(blocks, form)
        self.layout = blocks.layout(form, units, data.shape, threads)
        self.lanes = self.layout.lanes
        self.n_subsets = blocks.partition.n_subsets
        self.phases = np.arange(blocks.partition.subset_starts[-1])
        self.curvatures, self.unevenness = _sum_curvatures(blocks, *self.loss.curvature)
        self.given_curvatures = self.curvatures
        self.given, self.kernel = blocks, self.make_kernel(blocks, self.loss)

    def with_lanes(self, lanes: Lanes) -> "ObservedTerm":
        """The same entries, for another of the working ranks."""
        spare = self.lanes.rank + self.layout.spare - lanes.rank
        return self.changed(lanes=lanes, layout=replace(self.layout, lanes=lanes, spare=spare))

    def with_precisions(self, precisions: np.ndarray) -> "ObservedTerm":
        blocks = self.given.reweighted(precisions)
        layout = replace(self.layout, counts=blocks.counts)
        term = self.changed(blocks=blocks, layout=layout, precisions=precisions)
        term.curvatures, term.unevenness = _sum_curvatures(blocks, *self.loss.curvature)
        return term

    def changed(self, **changes: Any) -> "ObservedTerm":
        term = copy.copy(self)
        vars(term).update(changes)
        term.kernel = term.make_kernel(term.blocks, term.loss)
        for cached in ("curvature", "all_shares", "given_kernel"):
            vars(term).pop(cached, None)
        return term

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.layout, self.curvatures, self.unevenness)

    @property
    def given_counts(self) -> np.ndarray:
        return self.given.counts

    @cached_property
    def given_kernel(self) -> Any:
        return self.make_kernel(self.given, self.loss)

    def make_kernel(self, blocks: Blocks, loss: Loss) -> Any:
        return make_matrix_kernel(blocks, self.lanes.width, loss, self.layout.n_threads)

    def reported(self, x: np.ndarray, misfit: Misfit) -> Misfit:
        if self.precisions is None:
            return misfit
        return Misfit(*map(float, self.given_kernel.misfit(self.phases, x)))

    def add_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> np.ndarray:
        misfit = self.kernel.misfit(self.phases_of(subset), x, out)
        if self.lanes.bias:
            for rows, ones in zip(self.lanes.split(out), self.lanes.ones, strict=True):
                clear_lanes(rows, np.flatnonzero(ones), self.layout.n_threads)
        return misfit

    def misfit(self, x: np.ndarray, without: int | None = None) -> np.ndarray:
        phases = self.phases if without is None else np.delete(self.phases, self.phases_of(without))
        return self.kernel.misfit(phases, x)

    def null_deviance(self) -> float:
        if self.loss.quadratic:
            return super().null_deviance()
        x, first = np.empty(self.lanes.size, self.lanes.dtype), np.arange(self.lanes.rank) == 0
        self.lanes.write(
            x, [self.layout.units.mean * first, *[first] * (len(self.lanes.shape) - 1)]
        )
        return float(self.misfit(x)[0])

    def add_exposures(self, x: np.ndarray, out: np.ndarray) -> None:
        """Add what the gradient would be if every value were 0."""
        self.kernel.misfit(self.phases, x, out, np.zeros_like(self.blocks.values))

    def preconditioner(self, x: np.ndarray, prior: Prior, merged: bool) -> Preconditioner | None:
        if merged and prior.axis_squares is not None:
            return self.curvature.diagonal(prior.axis_squares, prior.costs)
        return self.curvature.preconditioner(x, prior.costs, merged)

    def squared_errors(self, x: np.ndarray, loss: Loss) -> np.ndarray:
        """For each row, the weighted sum of its entries' squared errors, as ``loss`` clips them."""
        return self.kernel_of(loss).squared_errors(self.phases, x)

    def kernel_of(self, loss: Loss) -> Any:
        return self.kernel if loss is self.loss else self.make_kernel(self.blocks, loss)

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
    def make_kernel(self, blocks: Blocks, loss: Loss) -> Any:
        lanes, threads = self.lanes, self.layout.n_threads
        return TensorKernel(blocks, lanes.width, loss, threads, rank=lanes.rank)

    def squared_errors(self, x: np.ndarray, loss: Loss) -> np.ndarray:
        squares = np.square(self.kernel_of(loss).residuals(self.phases, x) / loss.gain, dtype=float)
        weights = self.blocks.weights
        return self.blocks.totals(squares if weights is None else squares / weights)


def _sum_curvatures(blocks: Blocks, even: float, by_value: float) -> tuple[np.ndarray, Any]:
    """Each row's sum of its entries' second derivatives, and their mean weighted by themselves."""
    if not by_value:
        return even * blocks.counts, even
    each = even + by_value * blocks.values
    weighted = each if blocks.weights is None else each * blocks.weights
    sums = blocks.totals(weighted)
    return sums, blocks.totals(weighted * each) / sums


def _check_memory(data: Observed, form: Form, run: Run) -> None:
    n_entries, itemsize = len(data.values), form.dtype.itemsize
    shape = tuple(min(size, n_entries) for size in data.shape)
    lanes = form.first_lanes(shape, n_entries, sum(shape))
    require_memory(
        solver_bytes(run.n_pairs, lanes.size, form.dtype)
        + sum(data.shape) * (form.rank * itemsize + 24)
        + n_entries * (4 * len(data.shape) + itemsize),
        f"a fit of rank {form.rank:,} to {n_entries:,} entries of shape {data.shape}",
        n_threads=run.n_threads,
    )
