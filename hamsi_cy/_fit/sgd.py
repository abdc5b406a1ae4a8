"""A matrix's default start: a few passes of stochastic gradient descent from random factors.

For an entry with the error e, a row's factors u move by -step (e v + penalty u), and its column's
v likewise (Koren, Bell and Volinsky, 2009). Far from a minimum, five passes gain as much as twenty
quasi-Newton steps. They soon stall in their own noise, and there the solver takes over.
"""

import math
from typing import Any, cast

import numpy as np

from .._native.passes import transform_rows
from .._objective import LARGE_FIT, FactorProblem, Fit, ObservedTerm
from .._objective.estimated_prior import SMALL
from .random_start import has_mean_lane, write_inside, write_random

# The constants are for values of unit variance. They came from one search over several data sets,
# with and without a penalty.
MAX_PASSES, DEVIATION, STEP = 5, 0.02, 0.23
DAMPING = 0.02  # a row's step falls as 1 / sqrt(1 + DAMPING * entries seen), much as in Adagrad
LAST_STEP = 0.5  # a shorter last pass leaves less noise, and gains up to 0.4%
# The share of the step for biases, or for the factor that carries the mean. They have far more
# curvature than the other lanes, and at a full step sparse ratings end 0.3% worse.
MEAN_GAIN, BOUNDED_MEAN_GAIN = 0.17, 0.3
MAX_DECAY = 0.12  # up to eight entries decay a row at once, and must not take it past zero
# For non-negative factors, which the first guess at the prior would draw to 0 and not to a level.
# The passes and the weaker penalty each gain up to 1%.
BOUNDED_PASSES, BOUNDED_STEP, BOUNDED_SLOWING, BOUNDED_PENALTY = 8, 0.38, 0.67, 0.2
# For so many updates the preconditioner is diagonal, which saves a sixth of the time. After that
# the components are no longer uncorrelated.
UPDATES_ON_AXES = 25
LEAST_SPREAD = 1e-3  # keeps the step finite for nearly equal values
RETRIES = (1, 1 / 8, 1 / 64)  # shares of the step. Outliers or large weights can make it too long


def run_sgd(problem: FactorProblem, rng: np.random.Generator, x: np.ndarray) -> Fit | None:
    """Fill ``x``. None if that is not worthwhile, or did no better than the mean."""
    # With few entries, non-negative factors that were spread so widely would keep some of that.
    if problem.lanes.nonnegative and problem.n_terms < LARGE_FIT:
        return None
    for share in RETRIES:
        _descend_afresh(problem, rng, x, share)
        fit = problem.evaluate(x)
        if fit.misfit.deviance <= problem.null_deviance and math.isfinite(fit.objective):
            return fit
    return None


def finish_sgd(problem: FactorProblem, x: np.ndarray, fit: Fit) -> None:
    """Let a prior learn from the point. A fit that ends with its first epoch is spared this."""
    prior: Any = problem.prior
    prior.prepare()
    if not prior.learns:
        return
    if not problem.lanes.nonnegative:
        _turn_to_principal_axes(problem, x)
        prior.updates_on_axes = UPDATES_ON_AXES * (problem.n_terms >= LARGE_FIT)
    problem.settle_prior(problem.add_prior(x, fit.misfit), rounds=2)


def write_new_components(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, held: np.ndarray
) -> None:
    """``x`` is a fit in the lanes ``held``. Give the others a start on what it left unexplained."""
    rows = x.reshape(-1, problem.width)
    known = rows[:, held]
    rows[:, ~held] = 0
    before = problem.evaluate(x).misfit.deviance
    for share in (*RETRIES, 0):
        write_random(problem, rng, x, DEVIATION * (share or RETRIES[-1]) ** 0.5)
        rows[:, held] = known
        _descend(problem, rng, x, share * STEP, held)
        if (fit := problem.evaluate(x)).misfit.deviance <= before:
            break
    finish_sgd(problem, x, fit)


def _descend_afresh(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, share: float
) -> None:
    lanes = problem.lanes
    if not lanes.nonnegative:
        write_random(problem, rng, x, DEVIATION)
        _descend(problem, rng, x, share * STEP)
        return
    # Such factors carry the mean, and the curvature grows with it.
    size = write_inside(problem, rng, x)
    _descend(problem, rng, x, share * BOUNDED_STEP / (1 + BOUNDED_SLOWING * size))


def _descend(
    problem: FactorProblem, rng: np.random.Generator, x: np.ndarray, step: float, held: Any = False
) -> None:
    lanes, term, prior = problem.lanes, cast(ObservedTerm, problem.term), problem.prior
    counts, weakest = problem.layout.counts.astype(x.dtype), lanes.rank - 1
    gains = (_gains(problem) * np.logical_not(held)).astype(x.dtype)
    lower = lanes.lower if lanes.nonnegative else None
    share = BOUNDED_PENALTY if lanes.nonnegative and prior.learns else 1.0
    if has_mean_lane(problem) and not lanes.nonnegative:
        # The other lanes fit only the spread, which is below 1 if the mean is far beyond it.
        spread = max(problem.layout.units.spread, LEAST_SPREAD)
        step, share = step / spread, share * spread
    penalties = np.empty_like(counts)
    for axis, side in enumerate(lanes.sides):
        per_entry, flat = prior.costs.per_entry[axis, weakest], prior.costs.flat[axis, weakest]
        with np.errstate(over="ignore"):
            penalties[side] = float(share * per_entry) + float(share * flat) / counts[side]

    n_passes, rates = _count_passes(problem), np.empty((len(counts), 2), x.dtype)
    for done in range(n_passes):
        size = step * (LAST_STEP if done == n_passes - 1 else 1)
        rates[:, 0] = steps = size / np.sqrt(1 + DAMPING * (done + 0.5) * counts)
        rates[:, 1] = np.minimum(steps * penalties, MAX_DECAY)
        term.kernel.descend(rng.permutation(term.phases), x, rates, gains, lower)
        problem.passes += 1


def _gains(problem: FactorProblem) -> np.ndarray:
    lanes = problem.lanes
    gains = lanes.free.astype(float)
    if lanes.bias:
        gains[:, lanes.rank :] *= MEAN_GAIN
    elif has_mean_lane(problem):
        # These steps know nothing of the prior's level. But a non-negative lane that they left
        # constant would stay so, and be lost to the structure.
        gains[:, 0] = BOUNDED_MEAN_GAIN * lanes.nonnegative
    elif not lanes.nonnegative:
        gains[:, 0] *= MEAN_GAIN
    return gains


def _count_passes(problem: FactorProblem) -> int:
    """Rows of few entries soon overfit, but a prior that learns will take some of that back."""
    most = BOUNDED_PASSES if problem.lanes.nonnegative else MAX_PASSES
    more = most // 2 if problem.prior.learns and problem.term.n_terms >= SMALL else 0
    per_row = problem.term.n_terms / sum(problem.layout.shape)
    return min(max(math.ceil(math.log2(per_row)), 1) + more, most)


def _turn_to_principal_axes(problem: FactorProblem, x: np.ndarray) -> None:
    """Make both sides' Gram matrices the same diagonal one, leaving the predictions as they are.

    The penalty is estimated lane by lane, which is right only on these axes. Left to itself the
    solver takes some thirty epochs to turn to them.
    """
    lanes, layout, roots = problem.lanes, problem.layout, []
    counts = problem.term.curvatures.astype(x.dtype)
    for rows, side in zip(lanes.split(x), lanes.sides, strict=True):
        gram = layout.gram(rows, counts[side], lanes.rank)
        # The ridge keeps the change invertible where the rank exceeds what the data can fill.
        ridge = 1e-5 * np.trace(gram) + 1e-12
        roots.append(np.linalg.cholesky(gram + ridge * np.eye(lanes.rank)))
    left, strengths, right = np.linalg.svd(roots[0].T @ roots[1])
    changes = (np.array([roots[1] @ right.T, roots[0] @ left]) / np.sqrt(strengths)).astype(x.dtype)
    # No Python runs between the two sides, so Ctrl-C cannot leave just one of them turned.
    list(map(transform_rows, lanes.split(x), changes, [layout.n_threads] * 2))
