"""What a model keeps for the standard deviation of its predictions.

A row with n entries is taken to see the other sides' mean squares n times over, lane by lane. That
gives the variance of its scores, and also how many of the errors the fit has taken up.
"""

from typing import Any

import numpy as np

from .._history import Epoch
from .._model._predict import cell_products, pair_products
from .._model.spread import GRID
from .._native.passes import square_sums
from .._priors import EstimatedPrior
from .._problems import FactorProblem, ObservedTerm
from .sides import for_all_ids

NOISE_PRIOR = 12.0  # entries with the usual noise, which each id's own errors are averaged with
LEAST_LEFT = 0.05  # the share of the errors that even an exact fit is taken to have left
CHUNK_RUNS = 1 << 13
TINY = 1e-30


def spread_parts(
    problem: FactorProblem, x: np.ndarray, record: Epoch, hidden: float
) -> list[dict[str, Any]]:
    """For each side, those fields of ``Side``. ``hidden`` is a variance that limits took away."""
    layout, term, loss = problem.layout, problem.term, problem.term.loss
    assert record.train_rmse is not None
    unit = layout.units.scale**2 * layout.units.cost
    seen = loss.noise_of(record.train_rmse**2, layout.units)
    counts = [term.curvatures[side] for side in layout.lanes.sides]
    # In the solver's units a score's variance is the noise over the curvature.
    leverages = _leverages(problem, x, seen * (layout.units.scale if loss.positive else 1) / unit)
    taken = sum(n @ np.interp(n, GRID, each) for n, each in zip(counts, leverages, strict=True))
    left = max(1 - taken / (counts[0].sum() + TINY), LEAST_LEFT)
    noise = loss.noise_of(record.train_rmse**2 / left, layout.units) + hidden
    leverages *= (noise - hidden) / (noise + TINY) / (1 if loss.positive else layout.units.cost)
    parts = [
        {"counts": for_all_ids(layout, axis, n, 0), "noise": np.array(noise), "leverages": each}
        for axis, (n, each) in enumerate(zip(counts, leverages, strict=True))
    ]
    if isinstance(problem.prior, EstimatedPrior) and loss.link == "identity":
        assert isinstance(term, ObservedTerm)
        share = (noise - hidden) / (noise + TINY) * (_noises(term, x) - 1)
        for axis, side in enumerate(layout.lanes.sides):
            parts[axis]["noises"] = for_all_ids(layout, axis, 1 + share[side], 1)
    return parts


def _leverages(problem: FactorProblem, x: np.ndarray, noise: float) -> np.ndarray:
    """For each side and count in ``GRID``, the variance of a row's score over the noise."""
    lanes, prior, counts = problem.lanes, problem.prior, problem.term.curvatures.astype(x.dtype)
    sides = zip(lanes.split(x), lanes.sides, strict=True)
    sums = np.array([square_sums(rows, counts[side], prior.n_threads) for rows, side in sides])
    squares = sums[:, 0] / (problem.term.curvatures[lanes.sides[0]].sum() + TINY)
    seen = (squares[lanes.others].prod(axis=1) * lanes.free)[:, None]
    flat = np.repeat(prior.costs.flat[:, None], len(GRID), axis=1)
    if isinstance(prior, EstimatedPrior):  # with no cells, the mean that they imply is unknown too
        flat[:, 0] /= [each.widening(with_level=False) for each in prior.regressions]
    else:  # however weak the penalty, a row is one of many
        flat = np.maximum(
            flat, (noise * np.array(lanes.shape)[:, None] / (sums[:, 1] + TINY))[:, None]
        )
    return (seen / (GRID[:, None] * (seen + prior.costs.per_entry[:, None]) + flat + TINY)).sum(
        axis=2
    )


def _noises(term: ObservedTerm, x: np.ndarray) -> np.ndarray:
    """Each row's mean squared error over that of all entries, drawn towards 1."""
    blocks, rows, threads = term.blocks, term.lanes.split(x), term.layout.n_threads
    rows, sides = [rows[a] for a in blocks.axes], [term.lanes.sides[a] for a in blocks.axes]
    sums, first = np.zeros(len(blocks.counts)), 0
    for run in range(0, len(blocks.run_rows), CHUNK_RUNS):
        runs = slice(run, run + CHUNK_RUNS)
        lead = blocks.run_rows[runs].astype(np.int64).repeat(blocks.run_lengths[runs])
        part, first = slice(first, first + len(lead)), first + len(lead)
        cells = [lead, *blocks.others[:, part].astype(np.int64)]
        if len(cells) == 2:
            pair_products(*rows, *cells, errors := np.empty(len(lead)), threads)
        else:
            errors = cell_products(rows, np.stack(cells, axis=1), threads)
        errors += term.loss.offset - blocks.values[part]
        errors *= errors if blocks.weights is None else errors * blocks.weights[part]
        for index, side in zip(cells, sides, strict=True):
            np.add.at(sums[side], index, errors)
    usual = sums.sum() / blocks.counts.sum() + TINY
    return (sums / usual + NOISE_PRIOR) / (blocks.counts + NOISE_PRIOR)
