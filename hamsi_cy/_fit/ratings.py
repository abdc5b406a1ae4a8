"""The fit of a matrix whose absent cells are unknown, such as ratings.

It minimises the sum over the entries of weight * loss(value, score), plus the prior's cost, where

    score = offset + row bias + column bias + row factors . column factors.

A few passes of stochastic gradient descent give the first point. Each later epoch is a step of
preconditioned L-BFGS, and under ``penalty="auto"`` then an update of the prior.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data import Observed, observe
from .._errors import warn
from .._model import Model
from .._objective import (
    Covariates,
    FactorProblem,
    Fit,
    FixedPenalty,
    Form,
    Loss,
    ObservedTerm,
    RootProblem,
    Squared,
    make_prior,
)
from .._optim import Run, make_stepper
from .._spelling import Option, advice
from .checkpoint import Checkpoint
from .inputs import Arrays, read_inputs
from .outliers import clip_outliers
from .random_start import write_constant, write_normal, write_random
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
    is_trial: bool = False,
) -> Model:
    """``penalty`` is None for one that is learnt. A trial takes the values as they are."""
    # Under a learnt Gaussian prior, components that the data cannot support fall idle.
    is_bayesian = penalty is None and not loss.positive
    if not run.solver.guarded and loss.quadratic and not is_bayesian:
        loss = Squared(scalable=False)  # The paper's constants are for a matrix's raw values.

    inputs = read_inputs(arrays, observe, "ignore", form, loss, checkpoint)
    loss, warm_start = loss.for_data(inputs.entries), inputs.warm_start
    build = ModelBuilder(inputs, loss, is_flat=not is_trial and _is_flat(inputs.entries))

    def fit_trial(entries: Observed, run: Run) -> Model:
        return fit_ratings(Arrays(entries), form, loss, None, pattern, run, Checkpoint(run), True)

    if is_bayesian and loss.quadratic and not is_trial:
        inputs.entries, build.clipping = clip_outliers(inputs.entries, fit_trial, checkpoint)

    # Non-negative components share out the work and never fall idle, so a fit needs them all.
    grows = is_bayesian and run.solver.guarded
    if grows and not form.nonnegative:
        form = replace(form, least_rank=_least_rank(warm_start, checkpoint))

    term = ObservedTerm(inputs.entries, form, loss, run)
    inputs.entries = None
    if not is_trial:
        term.warn_of_repeats()
    tables = [side and side.table for side in inputs.features]
    prior = make_prior(term, penalty, Covariates(pattern, tables))
    problem = FactorProblem(term, prior)
    roots = RootProblem(problem) if loss.positive else None  # which keep every mean above 0
    stepper = GrowingStepper(problem, run) if grows else make_stepper(roots or problem, run)

    def start(x: np.ndarray) -> Iterator[Fit]:
        is_constant = is_bayesian and not term.layout.units.spread
        if run.solver.guarded and not (warm_start or roots or is_constant):
            fit = run_sgd(problem, run.rng, x)
            if fit is not None:
                yield fit
                finish_sgd(problem, x, fit)
                return

        prior.prepare()
        if warm_start:
            write_random(problem, run.rng, x)  # for the ids that it lacks
            warm_start.write(problem, x)
        elif is_constant:
            write_constant(problem, x)
        elif loss.quadratic and not run.solver.guarded:
            write_normal(problem, run.rng, x)
        else:
            write_random(problem, run.rng, x)
        if roots:
            roots.take_roots(x, rescale=not warm_start)

    def finish_start(x: np.ndarray) -> None:
        finish_sgd(problem, x, problem.evaluate(x))

    validator = loss_validator(inputs.held_out, stepper, build)
    return run_epochs(stepper, start, build, checkpoint, validator, finish_start)


def _least_rank(warm_start: WarmStart | None, checkpoint: Checkpoint) -> int:
    """The working rank must hold every component that the fit already has."""
    if checkpoint.saved:
        with checkpoint.reading():
            return int(checkpoint.saved["problem"]["rank"])
    return warm_start.used_rank() if warm_start else 1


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
