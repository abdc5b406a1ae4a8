"""How many components to use where means must be positive, under ``penalty="auto"``.

The gamma prior switches no component off: a spare one splits a true one in two, and the halves
follow the noise. So short fits are made at a few ranks, and judged by generalised cross-validation
(Craven and Wahba, 1979). The rank doubles, from random starts, until that is no better. Ranks in
between start from the next higher fit, whose most alike components are merged.

The score is taken row by row, on each side. A component that only follows the noise of one column
costs few parameters, but all of them lie on that column's cells, and predict none of its gaps.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._objective import (
    Covariates,
    FactorProblem,
    FixedPenalty,
    ObservedTerm,
    RootProblem,
    Squared,
    make_prior,
)
from .._optim import HamsiStepper, Run, Start, solve
from .noise import TINY
from .random_start import write_random_roots
from .warm_start import WarmStart

FIRST_RANK = 4
TRIAL_TOL, TRIAL_EPOCHS = 2e-3, 40
RESOLUTION = 0.15  # ranks that differ by less than this share are not told apart
FADED = 0.02  # of the mean component's part of the counts
TOLL = 3e-4  # of the score, for each component, so that of two equal fits the smaller wins
POWER = 1.8  # of the share of the entries that is left. With the textbook 2, weak components go
LEAST_LEFT = 0.15  # of a row's entries. The leverages are rough, and near 1 they say no more
OWN_COMPONENT = 1.05  # A row with a component to itself has this times its score at a lower rank.


class Trial(NamedTuple):
    """``means`` and ``grams`` are those of ``_moments``, and the last two of ``_judge``."""

    problem: Any
    x: np.ndarray
    means: np.ndarray
    grams: np.ndarray
    scores: np.ndarray
    isolation: np.ndarray


def begin_positive(
    term: ObservedTerm,
    penalty: FixedPenalty | None,
    warm_start: WarmStart | None,
    run: Run,
    saved_rank: int | None = None,
) -> tuple[RootProblem, Start]:
    """The problem in the factors' square roots, so that means stay above 0, and its start."""
    if not saved_rank and penalty is None and run.solver.guarded:
        return _search(term, warm_start, run)
    problem = _at_rank(term, min(saved_rank or term.lanes.rank, term.lanes.rank), penalty)
    return problem, partial(write_random_roots, problem, warm_start, run.rng)


def _at_rank(term: ObservedTerm, rank: int, penalty: FixedPenalty | None = None) -> RootProblem:
    if rank != term.lanes.rank:
        term = term.with_lanes(replace(term.lanes, rank=rank))
    return RootProblem(FactorProblem(term, make_prior(term, penalty, Covariates())))


def _search(
    term: ObservedTerm, warm_start: WarmStart | None, run: Run
) -> tuple[RootProblem, Start]:
    """The problem at the best rank, and its start. That keeps all of a warm start's components."""
    most, is_warm = term.lanes.rank, warm_start is not None and not warm_start.is_guess
    least = warm_start.used_rank() if warm_start and is_warm else 1
    rank = least if is_warm else min(FIRST_RANK, most)
    problem = _at_rank(term, rank)
    start: Start = partial(write_random_roots, problem, warm_start, run.rng)
    if least == most:
        return problem, start

    trials = {rank: _try(problem, start, run)}
    while rank := _next_rank(trials, least, most):
        if run.is_too_late_to_search():
            break
        problem = _at_rank(term, rank)
        if higher := [other for other in trials if other > rank]:
            start = partial(_write_merged, problem, trials[min(higher)])
        else:
            start = partial(write_random_roots, problem, None, run.rng)
        trials[rank] = _try(problem, start, run)
    best = trials[_best_rank(trials)]
    best.problem.prior.has_grown = True
    best.problem.passes = sum(trial.problem.passes for trial in trials.values())
    return best.problem, partial(np.copyto, src=best.x)


def _best_rank(trials: dict[int, Trial]) -> int:
    """That with the lowest sum of scores, on the side where the sum is highest."""
    totals, scores = {}, np.zeros(1)
    for rank, trial in sorted(trials.items()):
        scores = np.maximum(trial.scores, OWN_COMPONENT * trial.isolation**2 * scores)
        layout = trial.problem.layout
        totals[rank] = max(layout.sum(scores[side]) for side in layout.lanes.sides)
    return min(totals, key=totals.__getitem__)


def _next_rank(trials: dict[int, Trial], least: int, most: int) -> int:
    """Drop the best fit's faded components, double its rank, or halve a gap. 0 ends the search."""
    if least not in trials:  # It shows what the rows score without components of their own.
        return least
    best = _best_rank(trials)
    masses = trials[best].means[:, :best].prod(axis=0)
    if (live := max(int(np.sum(masses > FADED * masses.mean())), least)) not in trials:
        return live
    below = max((rank for rank in trials if rank < best), default=least - 1)
    above = min((rank for rank in trials if rank > best), default=0)
    if not above and best < most:
        return min(2 * best, most)
    for other in (below, above or best):
        if abs(other - best) > max(1, RESOLUTION * best):
            return (other + best + 1) // 2
    return 0


def _try(problem: Any, start: Start, run: Run) -> Trial:
    with run.trial(tol=TRIAL_TOL, max_epochs=TRIAL_EPOCHS, max_time=None) as quick:
        stepper: Any = HamsiStepper(problem, quick)
        outcome = solve(stepper, start)
    if outcome.interrupt is not None:
        raise outcome.interrupt
    x = outcome.x.copy()
    factors = problem.factors_at(x)
    means, grams, totals = _moments(problem, factors)
    scores, isolation = _judge(problem, factors, grams, totals)
    scores *= stepper.evaluation.misfit.deviance * (1 + TOLL * problem.lanes.rank)
    return Trial(problem, x, means, grams, scores, isolation)


def _judge(
    problem: Any, factors: np.ndarray, grams: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's deviance to expect in new cells, as a share of the fit's, and its isolation.

    That is 0 for a row with the usual leverage, and 1 for one whose cells only predict themselves.
    """
    lanes, layout, loss = problem.lanes, problem.layout, problem.term.loss
    # A row with c counts has the curvature c G in the logarithms of its factors, where G is the
    # mean product of the lanes' shares of a count. The prior adds its shape to that.
    shares = grams.prod(axis=0)
    values, axes = np.linalg.eigh(shares / shares.sum())
    values = values.clip(1e-12)
    seen = np.outer(totals / problem.prior.shapes.max(axis=1).repeat(lanes.shape), values)
    known = seen / (1 + seen)
    freedom = layout.total(np.array([known[side].sum(axis=0) for side in lanes.sides]))
    left = max(1 - freedom.sum() / problem.n_terms, 1e-3)

    rates, isolation = totals / layout.counts, np.empty(len(totals))
    scores = problem.term.squared_errors(factors, Squared()) / rates ** (2 - loss.beta) + TINY
    for rows, side, others in zip(lanes.split(factors), lanes.sides, lanes.others, strict=True):
        # The other sides' degrees of freedom lie on the rows that have most of each axis of G.
        form = (axes * freedom[others].sum(axis=0) / values) @ axes.T * grams[others].prod(axis=0)
        rows = rows[:, : lanes.used]
        leverages = np.einsum("ik,ik->i", rows @ form, rows) / (rates[side] * shares.sum())
        usual = layout.mean(leverages, layout.counts[side])
        room = max(1 - usual, LEAST_LEFT)
        growth = (room / (1 - leverages).clip(LEAST_LEFT) / left) ** POWER
        scores[side] *= growth / layout.sum(scores[side])
        isolation[side] = ((leverages - usual) / room).clip(0, 1)
    return scores, isolation


def _moments(problem: RootProblem, factors: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each side's mean lanes, their Gram matrix over the rows' rates, and each row's counts."""
    lanes, layout, used = problem.lanes, problem.layout, problem.lanes.used
    sides = [
        (rows, layout.counts[side])
        for rows, side in zip(lanes.split(factors), lanes.sides, strict=True)
    ]
    sums = [np.einsum("i,ik->k", counts, rows[:, :used]) for rows, counts in sides]
    means, grams, totals = layout.total(np.array(sums)) / problem.n_terms, [], []
    for (rows, counts), others in zip(sides, lanes.others, strict=True):
        rates = np.einsum("ik,k->i", rows[:, :used], means[others].prod(axis=0))
        grams.append(layout.gram(rows, (counts / rates).astype(rows.dtype), used))
        totals.append(counts * rates)
    return means, np.array(grams), np.concatenate(totals)


def _write_merged(problem: Any, higher: Trial, x: np.ndarray) -> None:
    """Merge the pair that changes the means least, again and again, as Ward (1963) does."""
    old, new = higher.problem.lanes, problem.lanes
    means = higher.means[:, : old.rank]
    grams = higher.grams[:, : old.rank, : old.rank] / means[:, None] / means[:, :, None]
    members = np.diag(means.prod(axis=0))  # each old component's mass in each new one
    while members.shape[1] > new.rank:
        masses = members.sum(axis=0)
        products = (members / masses).T @ grams @ (members / masses)
        squares = np.einsum("sii->si", products)
        distances = squares[:, None] + squares[:, :, None] - 2 * products
        costs = (
            np.sort(distances, axis=0)[-2:].prod(axis=0) / np.add.outer(1 / masses, 1 / masses) ** 2
        )
        np.fill_diagonal(costs, np.inf)
        kept, gone = np.unravel_index(costs.argmin(), costs.shape)
        members[:, kept] += members[:, gone]
        members = np.delete(members, gone, axis=1)

    change = members * members.sum(axis=0) ** (1 / len(means) - 1)
    for rows, known, mean in zip(new.split(x), old.split(np.square(higher.x)), means, strict=True):
        rows[:] = 0
        rows[:, : new.rank] = np.einsum("ik,kl->il", known[:, : old.rank], change / mean[:, None])
        rows[:, new.rank : new.used] = known[:, old.rank : old.used]
    prior = problem.prior
    prior.set_costs(higher.problem.prior.noise, problem.layout.lane_sums(x) / prior.n_rows)
    problem.take_roots(x, rescale=False)
