"""The fit of a matrix whose absent cells are unknown, such as ratings.

It minimises the sum over the entries of weight * loss(value, score), plus the prior's cost, where

    score = offset + row bias + column bias + row factors . column factors.

A few passes of stochastic gradient descent give the first point. Each later epoch is a step of
preconditioned L-BFGS, and under ``penalty="auto"`` then an update of the prior.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._data import Observed, observe
from .._errors import warn
from .._model import Model
from .._objective import (
    Covariates,
    EstimatedPrior,
    FactorProblem,
    Fit,
    FixedPenalty,
    Form,
    Loss,
    ObservedTerm,
    Squared,
    make_prior,
)
from .._optim import Run, make_stepper
from .._spelling import Option, advice
from .checkpoint import Checkpoint
from .inputs import Arrays, Inputs, read_inputs
from .outliers import clip_outliers
from .random_start import write_constant, write_normal, write_random, write_warm
from .rank_search import begin_positive
from .results import ModelBuilder
from .running import run_epochs
from .sgd import finish_sgd, run_sgd
from .validation import loss_validator
from .warm_start import WarmStart
from .working_rank import GrowingStepper


def fit_ratings(
    arrays: Arrays,
    form: Form,
    loss: Loss,
    penalty: FixedPenalty | None,
    pattern: bool,
    run: Run,
    checkpoint: Checkpoint,
    *,
    clips: bool = True,
) -> Model:
    """``penalty`` is None for one that is learnt. ``clips`` allows outliers to be clipped then."""
    if loss.quadratic and penalty is not None and not run.solver.guarded:
        loss = Squared(scalable=False)  # The paper's constants are for a matrix's raw values.
    inputs = read_inputs(arrays, observe, "ignore", form, loss, checkpoint)
    loss = loss.for_data(inputs.entries)
    build = ModelBuilder(inputs, loss, is_flat=_is_flat(inputs.entries))

    def fit_trial(entries: Observed, run: Run) -> Model:
        trial = Inputs(entries, is_trial=True)
        return _fit(trial, ModelBuilder(trial, loss), form, None, pattern, run, Checkpoint(run))

    if clips and loss.quadratic and penalty is None:
        inputs.entries, build.clipping = clip_outliers(inputs.entries, fit_trial, checkpoint)
    return _fit(inputs, build, form, penalty, pattern, run, checkpoint)


def _fit(
    inputs: Inputs,
    build: ModelBuilder,
    form: Form,
    penalty: FixedPenalty | None,
    pattern: bool,
    run: Run,
    checkpoint: Checkpoint,
) -> Model:
    # Under the estimated prior, signed components that the data cannot support fall idle. So the
    # fit begins with fewer, and adds more as it needs them.
    loss, warm_start = build.loss, inputs.warm_start
    learns = penalty is None and run.solver.guarded
    if learns and not form.nonnegative:
        least = _saved_rank(checkpoint) or (warm_start.used_rank() if warm_start else 1)
        form = replace(form, least_rank=least)

    term = inputs.make_term(ObservedTerm, form, loss, run)
    if loss.positive:
        roots, start = begin_positive(term, penalty, warm_start, run, _saved_rank(checkpoint))
        stepper = make_stepper(roots, run)
    else:
        tables = [side and side.own.table for side in inputs.features]
        problem = FactorProblem(term, make_prior(term, penalty, Covariates(pattern, tables)))
        stepper = GrowingStepper(problem, run) if learns else make_stepper(problem, run)
        start = partial(_start, problem, warm_start, run)

    def finish_start(x: np.ndarray) -> None:
        finish_sgd(problem, x, problem.evaluate(x))

    if inputs.held_out is not None and isinstance(stepper, GrowingStepper):
        stepper.look_early()
    validator = loss_validator(inputs.held_out, stepper, build)
    return run_epochs(stepper, start, build, checkpoint, validator, finish_start)


def _start(
    problem: FactorProblem, warm_start: WarmStart | None, run: Run, x: np.ndarray
) -> Iterator[Fit]:
    """The usual start is the descent, which counts as the first epoch."""
    if warm_start:
        write_warm(problem, warm_start, run.rng, x)
        if isinstance(prior := problem.prior, EstimatedPrior) and not warm_start.is_fitted:
            prior.warm_up()  # The start may be far off, and that error is no noise.
    elif problem.prior.learns and not problem.layout.units.spread:
        write_constant(problem, x)
    elif not run.solver.guarded and problem.term.loss.quadratic:
        write_normal(problem, run.rng, x)
    elif run.solver.guarded and (fit := run_sgd(problem, run.rng, x)):
        yield fit
        finish_sgd(problem, x, fit)
    else:
        write_random(problem, run.rng, x)
    problem.prior.prepare()


def _saved_rank(checkpoint: Checkpoint) -> int | None:
    with checkpoint.reading():
        return checkpoint.saved and int(checkpoint.saved["problem"]["rank"])


def _is_flat(entries: Observed) -> bool:
    """Whether the values are all equal, so that nothing can be ranked."""
    first = entries.values[:64]  # which nearly always settle it
    if entries.any(first != first[:1]):
        return False
    low, high = entries.extremes()
    if low == high == 1 and entries.count() > 1:
        warn(
            "every value is 1 and the other cells are unknown, which leaves nothing to learn; for "
            f"clicks {advice('use factorize_implicit', 'pass --implicit')}, or pass "
            f"{Option('missing', 'zero')} to count the others as zeros"
        )
    return low == high
