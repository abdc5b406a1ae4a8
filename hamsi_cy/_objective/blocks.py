"""The entries of a matrix or tensor, laid out for the kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached_property
from .._data import Observed
from .._native.pattern import pattern_product
from .._optim import Partition
from ._bucketing import Bucketer, add_weights, find_runs
from ._sorting import sort_blocks
from .lanes import Form, sides_of
from .layout import Layout
from .plan import Plan
from .shards import Route, Shards
from .units import Units, rough_units, settle_units


@dataclass(frozen=True, kw_only=True, eq=False)
class Blocks:
    """Entries in the order of their blocks, and within a block in runs that share an index.

    Indices with no entry are left out, and the others are numbered anew. The entries are those
    of this process. In the words of ``Shards``, ``kept`` is local and ``counts`` is own.

    Attributes:
        kept: For each dimension, the original positions of the indices that have entries.
        axes: The dimension that the runs follow, and then the others. It is the longest, so that
            the rows which a run jumps among are few and stay in cache. The second longest comes
            last, so that a tensor's fibres are long.
        block_starts: Each block's first entry, and then the number of entries.
        block_runs: The same for runs.
        run_rows, run_lengths: Each run's index in dimension ``axes[0]``, and its length.
        others: Shape (order - 1, entries), the indices in the dimensions ``axes[1:]``.
        values, weights: In ``units``. The weights are None or have a mean of about 1.
        counts: The sum of the weights at each index, one dimension after another.
        n_entries, n_repeats: Those of all the processes, and how many repeat the cell of another.
    """

    partition: Partition
    kept: tuple[np.ndarray, ...]
    axes: tuple[int, ...]
    block_starts: np.ndarray
    block_runs: np.ndarray
    run_rows: np.ndarray
    run_lengths: np.ndarray
    others: np.ndarray
    values: np.ndarray
    weights: np.ndarray | None
    counts: np.ndarray
    units: Units
    shards: Shards
    route: Route | None
    n_entries: int
    n_repeats: int

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.kept))

    def layout(
        self, form: Form, units: Units, full_shape: tuple[int, ...], n_threads: int
    ) -> Layout:
        """That of the factors for these entries, at their first working rank."""
        shards = self.shards
        lanes = form.first_lanes(shards.own_shape, self.n_entries, sum(shards.shape))
        kept, spare = shards.own_of(self.kept), form.rank - lanes.rank
        return Layout(lanes, units, full_shape, kept, self.counts, n_threads, shards, spare)

    def average(self, numbers: np.ndarray) -> float:
        """The weighted mean of a number for each entry."""
        weighted = numbers if self.weights is None else numbers * self.weights
        return self.shards.reducer.sum(float(weighted.sum(dtype=np.float64))) / self.n_entries

    @cached_property
    def repeat_statistics(self) -> tuple[float, float]:
        """The mean number of further entries in a cell, and the variance among a cell's entries."""
        if not self.n_repeats:
            return 0.0, 0.0
        total = self.shards.reducer.sum
        indices = np.array([np.repeat(self.run_rows, self.run_lengths), *self.others])
        values = self.values.astype(np.float64)
        weights = np.ones(len(values)) if self.weights is None else self.weights.astype(np.float64)
        is_new = np.diff(indices).any(axis=0)
        if total(int(np.count_nonzero(~is_new))) < self.n_repeats:  # only strata keep them together
            order = np.lexsort(indices)
            values, weights = values[order], weights[order]
            is_new = np.diff(indices[:, order]).any(axis=0)
        cells = np.append(0, np.cumsum(is_new))
        totals = np.bincount(cells, weights)
        means = np.bincount(cells, weights * values) / totals
        # What one entry of its cell's usual weight would stand for.
        single = total(float(np.sum(np.bincount(cells, weights**2) / totals)))
        further = max(total(float(totals.sum())) - single, 1e-30)
        squares = total(float(np.sum(weights * (values - means[cells]) ** 2)))
        return further / single, squares / further

    def reweighted(self, factors: np.ndarray) -> "Blocks":
        """With each weight times a factor for each of its indices, arranged as ``counts``."""
        sides = enumerate(sides_of(self.shards.own_shape))
        local = [self.shards.fetch(axis, factors[side]) for axis, side in sides]
        weights = np.repeat(local[self.axes[0]][self.run_rows], self.run_lengths)
        for axis, index in zip(self.axes[1:], self.others, strict=True):
            weights *= local[axis][index]
        if self.weights is not None:
            weights *= self.weights
        return replace(self, weights=weights, counts=self.totals(weights))

    def pattern_product(self, axis: int, factors: np.ndarray, n_threads: int) -> np.ndarray:
        """For each index on ``axis``, the weighted sum of the other side's lines at its entries."""
        local = self.shards.fetch(1 - axis, factors)
        return self.shards.add_up(axis, pattern_product(self, axis, local, n_threads))

    def totals(self, numbers: np.ndarray) -> np.ndarray:
        """The sum at each index of a number for each entry, arranged as ``counts``."""
        lead = np.repeat(self.run_rows, self.run_lengths)
        return _count([lead, *self.others], numbers, self.axes, self.shape, self.shards)

    def subset_counts(self, subset: int) -> np.ndarray:
        """``counts`` over the entries of one subset."""
        blocks = self.partition.phase_starts[self.partition.subset_starts[subset : subset + 2]]
        entries, runs = slice(*self.block_starts[blocks]), slice(*self.block_runs[blocks])
        lead = np.repeat(self.run_rows[runs], self.run_lengths[runs])
        weights = None if self.weights is None else self.weights[entries]
        return _count([lead, *self.others[:, entries]], weights, self.axes, self.shape, self.shards)


def lay_out(
    observed: Observed,
    plan: Plan,
    *,
    dtype: np.dtype,
    centre: bool,
    rescale: bool,
    n_threads: int,
    origin: tuple[float, float] | None = None,
) -> Blocks:
    """Copy the entries into the blocks of ``plan``, with their values centred and rescaled.

    ``origin`` is an offset and a scale to use first, in place of the values' extremes.
    """
    kept = tuple(np.flatnonzero(count) for count in plan.counts)
    shape, shards = tuple(map(len, kept)), plan.shards
    longest, second, *shorter = sorted(range(len(shape)), key=lambda axis: -shards.shape[axis])
    axes = (longest, *sorted(shorter), second)  # as given, they are often sorted already
    rough = rough_units(observed, centre=centre, rescale=rescale)
    if origin is not None:
        rough = replace(rough, offset=origin[0], scale=origin[1])

    n_entries = len(observed.values)
    lead, others = np.empty(n_entries, np.int32), np.empty((len(axes) - 1, n_entries), np.int32)
    values = np.empty(n_entries, dtype)
    weights = None if observed.weights is None else np.empty(n_entries, dtype)
    bucketer = Bucketer(observed.indices, plan.labels, plan.partition.n_blocks, n_threads)
    bucketer.scatter(
        [observed.indices[axis] for axis in axes],
        [np.cumsum(plan.counts[axis] > 0, dtype=np.int32) - np.int32(1) for axis in axes],
        [lead, *others],
        *(observed.values, rough.offset, 1 / rough.scale, values),
        *(observed.weights, 1 / rough.weight, weights),
    )
    n_repeats = sort_blocks([lead, *others], values, weights, bucketer.block_starts, n_threads)
    units = settle_units(
        rough, values, weights, observed, centre=centre, rescale=rescale, n_threads=n_threads
    )

    block_runs, run_rows, run_lengths = find_runs(lead, bucketer.block_starts, n_threads)
    if weights is None:
        own = shards.own_of([count[count > 0] for count in plan.counts])
        counts = np.concatenate(own, dtype=np.float64)
    else:
        counts = _count([lead, *others], weights, axes, shape, shards)
    return Blocks(
        partition=plan.partition,
        kept=kept,
        axes=axes,
        block_starts=bucketer.block_starts,
        block_runs=block_runs,
        run_rows=run_rows,
        run_lengths=run_lengths,
        others=others,
        values=values,
        weights=weights,
        counts=counts,
        units=units,
        shards=shards,
        route=plan.route,
        n_entries=observed.count(),
        n_repeats=observed.total(n_repeats) if plan.n_repeats is None else plan.n_repeats,
    )


def _count(
    indices: list[np.ndarray],
    weights: np.ndarray | None,
    axes: Sequence[int],
    shape: Sequence[int],
    shards: Shards,
) -> np.ndarray:
    counts, sides = np.zeros(sum(shape)), sides_of(shape)
    add = add_weights["float"] if weights is None else add_weights
    for index, axis in zip(indices, axes, strict=True):
        add(index, weights, counts[sides[axis]])
    return shards.add_up_stacked(counts)
