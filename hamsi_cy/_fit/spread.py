"""What a model keeps for the standard deviation of its predictions.

A row with n entries is taken to see the other sides' mean squares n times over, lane by lane. That
gives the variance of its scores, and also how many of the errors the fit has taken up.
"""

from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np

from .._history import Epoch
from .._model.predict import products_at
from .._model.sides import GRID
from .._native.prior import square_sums
from .._objective import EstimatedPrior, FactorProblem, ObservedTerm, Prior
from .._objective.blocks import Blocks

NOISE_PRIOR = 12.0  # entries with the usual noise, which each id's own errors are averaged with
LEAST_LEFT = 0.05  # the share of the errors that even an exact fit is taken to have left
# A fit that takes up the share h leaves (1 - h) of the noise if its prior is exactly right, and
# nearer (1 - h)^2 if it is too weak, as in generalised cross-validation.
LEARNT_POWER, FIXED_POWER = 1.25, 2.0
ENOUGH_ENTRIES = 200  # of the mean id on the longest side. Beyond that a sample will do
CHUNK_RUNS = 1 << 13
TINY = 1e-30


def spread_parts(
    problem: FactorProblem, x: np.ndarray, record: Epoch, hidden: float
) -> list[dict[str, Any]]:
    """For each side, those fields of ``Side``. ``hidden`` is a variance that limits took away."""
    layout, term, loss = problem.layout, problem.term, problem.term.loss
    counts, units = [term.curvatures[side] for side in layout.lanes.sides], layout.units
    seen, variances = _moments(problem, x)
    left = _share_left(problem, counts, seen)
    error = (record.train_rmse or 0) ** 2
    # No fit is so poor that more than the values' own variance is noise.
    most = max(error, (units.scale * units.value * units.spread) ** 2)
    noise = loss.noise_of(min(error / left, most), units)
    # A score's variance is the noise over the curvature, both in the solver's units.
    in_solver = noise / (units.scale**2 * units.cost)
    leverages = _leverages(problem, seen, _flats(problem, in_solver / variances))
    share = noise / (noise + hidden) if hidden else 1.0
    leverages *= share / (1 if loss.positive else units.cost)
    parts = [
        {"counts": layout.for_all_ids(axis, n, 0), "leverages": leverages[axis]}
        | {"noise": np.array(noise + hidden)}
        for axis, n in enumerate(counts)
    ]
    if _has_learnt(problem.prior) and loss.link == "identity":
        assert isinstance(term, ObservedTerm)
        noises = 1 + share * (_noises(term, x) - 1)
        for axis, side in enumerate(layout.lanes.sides):
            parts[axis]["noises"] = layout.for_all_ids(axis, noises[side], 1)
    return parts


def _has_learnt(prior: Prior) -> TypeGuard[EstimatedPrior]:
    return isinstance(prior, EstimatedPrior) and bool(prior.regressions)


def _moments(problem: FactorProblem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each side and lane, the curvature that one entry adds, and its own mean square."""
    lanes, counts = problem.lanes, problem.term.curvatures.astype(x.dtype)
    sides, threads = zip(lanes.split(x), lanes.sides, strict=True), problem.layout.n_threads
    total = problem.layout.reducer.sum
    sums = total(np.array([square_sums(rows, counts[side], threads) for rows, side in sides]))
    squares = sums[:, 0] / (total(problem.term.curvatures[lanes.sides[0]].sum()) + TINY)
    own = sums[:, 1] / np.array(problem.layout.shards.shape)[:, None] + TINY
    return squares[lanes.others].prod(axis=1) * lanes.free, own


def _share_left(problem: FactorProblem, counts: list[np.ndarray], seen: np.ndarray) -> float:
    """Of the noise, in the training errors."""
    leverages = _leverages(problem, seen, problem.prior.costs.flat[:, None])
    prior, total, shares = problem.prior, problem.layout.reducer.sum, leverages * GRID
    if isinstance(prior, EstimatedPrior):
        sides = zip(prior.bins, shares, strict=True)
        taken = sum((rows * np.interp(n, GRID, each)).sum() for (_, n, rows), each in sides)
    else:
        taken = total(
            sum(np.interp(n, GRID, each).sum() for n, each in zip(counts, shares, strict=True))
        )
    taken /= total(counts[0].sum()) + TINY
    power = LEARNT_POWER if _has_learnt(problem.prior) else FIXED_POWER
    return max(max(1 - taken, 0) ** power, LEAST_LEFT)


def _flats(problem: FactorProblem, least: np.ndarray) -> np.ndarray:
    """For each side, count in ``GRID`` and lane, the noise over the prior's variance.

    ``least`` is the noise over the lane's mean square.
    """
    prior = problem.prior
    if not _has_learnt(prior):  # however weak the penalty, a row is one of many
        return np.maximum(prior.costs.flat, least)[:, None]
    flats = np.repeat(prior.costs.flat[:, None], len(GRID), axis=1)
    # With no cells, the mean that they would imply is unknown too.
    flats[:, 0] /= [each.widening(with_level=False) for each in prior.regressions]
    if not problem.lanes.levelled:
        flats[:, 0] = np.minimum(flats[:, 0], least)
    return flats


def _leverages(problem: FactorProblem, seen: np.ndarray, flats: np.ndarray) -> np.ndarray:
    """For each side and count in ``GRID``, the variance of a row's score over the noise."""
    each = (seen + problem.prior.costs.per_entry)[:, None]
    return (seen[:, None] / (GRID[:, None] * each + flats + TINY)).sum(axis=2)


def _noises(term: ObservedTerm, x: np.ndarray) -> np.ndarray:
    """Each row's mean squared error over that of all entries, drawn towards 1."""
    if len(term.lanes.shape) == 2:
        sums, counts = term.kernel.squared_errors(term.phases, x), term.blocks.counts
    else:
        sums, counts = _sampled_errors(term, x)
    usual = term.layout.reducer.sum(sums.sum()) / term.layout.reducer.sum(counts.sum()) + TINY
    return (sums / usual + NOISE_PRIOR) / (counts + NOISE_PRIOR)


def _sampled_errors(term: ObservedTerm, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a tensor, the squared errors of some of its entries, and their count."""
    blocks, rows, threads = term.blocks, term.lanes.split(x), term.layout.n_threads
    rows, sides = [rows[a] for a in blocks.axes], [term.lanes.sides[a] for a in blocks.axes]
    sums, counts = np.zeros((2, len(blocks.counts)))
    step = len(blocks.values) // (ENOUGH_ENTRIES * max(blocks.shape)) | 1
    for cells, part in _sample(blocks, step):
        errors = products_at(rows, cells, threads)
        errors += term.loss.offset - blocks.values[part]
        weights = 1.0 if blocks.weights is None else blocks.weights[part].astype(np.float64)
        errors *= errors * weights
        for index, side in zip(cells, sides, strict=True):
            np.add.at(sums[side], index, errors)
            if step > 1:
                np.add.at(counts[side], index, weights)
    return sums, counts if step > 1 else blocks.counts


def _sample(blocks: Blocks, step: int) -> Iterator[tuple[list[np.ndarray], slice]]:
    """Every ``step``-th entry, a chunk at a time: its indices in ``axes``, and its place."""
    first = 0
    for run in range(0, len(blocks.run_rows), CHUNK_RUNS):
        runs = slice(run, run + CHUNK_RUNS)
        lead = blocks.run_rows[runs].repeat(blocks.run_lengths[runs])
        part, first = slice(first, first + len(lead), step), first + len(lead)
        yield [index.astype(np.int64) for index in (lead[::step], *blocks.others[:, part])], part
