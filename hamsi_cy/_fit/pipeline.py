"""The one way from data to a result: data, layout, problem, start, solver, model."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._data import Observed
from .._errors import ConvergenceWarning, warn
from .._model.row_solver import Limits
from .._objective import (
    Clues,
    DataTerm,
    EstimatedPrior,
    FactorProblem,
    Form,
    Loss,
    ObservedTerm,
    Prior,
    RootProblem,
)
from .._optim import Judge, Outcome, Run, Start, Stepper, make_stepper, solve
from .._runtime import single_threaded_blas
from .._spelling import Option, spelt
from .checkpoint import Checkpoint
from .cold import count_entries, read_described
from .given import Given, write_over_random
from .identity import for_trials, identify_arrays
from .intake import is_flat, take_in
from .journal import Journal
from .outliers import choose_limits, describe
from .random_start import write_constant
from .results import Source, make_model
from .rooted import write_rooted
from .sgd import write_descended
from .spectator import Spectator
from .subjects import Factors
from .validation import HeldOut, split_validation
from .warm import read_init

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The parts of a factorization. ``warm_start`` takes the place of ``start`` under ``init``."""

    form: Form
    term: type[DataTerm]
    loss: Loss
    prior: Callable[..., Prior]
    start: Callable[..., Any]
    warm_start: Callable[..., Any] = write_over_random
    stepper: Callable[[FactorProblem, Run], Stepper] = make_stepper
    problem: type[FactorProblem] = FactorProblem
    judge: type[HeldOut] = HeldOut
    pattern: bool = False


def fit_factors(
    data: Any,
    recipe: Recipe,
    run: Run,
    init: Any = None,
    validation: Any = None,
    features: Sequence[Any] = (),
    checkpoint: Checkpoint | None = None,
) -> Any:
    """``features`` has what was given for the rows and for the columns."""
    observed = take_in(data, recipe.term, recipe.form, recipe.loss, run, validation)
    given = read_init(init, observed, recipe.form, recipe.loss)
    described = read_described(features, observed)
    observed, held = split_validation(observed, validation, recipe.judge, recipe.loss, run)
    identify_arrays(checkpoint, observed, held, given, described)
    recipe = _with_first_rank(recipe, given, checkpoint)
    counts = {axis: count_entries(observed, axis) for axis, each in enumerate(described) if each}
    source = Source(
        recipe.loss.for_data(observed),
        observed.ids,
        described,
        counts,
        partial_size=observed.partial_size,
        order=observed.order,
        is_flat=is_flat(recipe.term, observed),
    )
    if recipe.prior is EstimatedPrior and recipe.loss.quadratic:
        observed, source = _hold_outliers(observed, recipe, source, run, checkpoint)
    term = recipe.term(observed, recipe.form, source.loss, run)
    if term.n_repeats:
        warn(
            f"{term.n_repeats:,} of the entries repeat a cell, and each counts as one more "
            "observation of it; add or average them first if that is not what you mean"
        )
    del observed  # any copies of the input go before the solver's vectors come
    problem, start = _set_up(term, recipe, source, given)
    stepper = recipe.stepper(problem, run)
    model = partial(_model_of, stepper, source)
    judge = None if held is None else recipe.judge(held, problem, model)
    del held
    if isinstance(run.rules.callback, Spectator):
        run.rules.callback.attend(stepper, model, any(described))
    journal = Journal(checkpoint, stepper, Factors(stepper, source.limits)) if checkpoint else None
    return finish(stepper, partial(start, problem, run.rng), model, judge, journal)


def _with_first_rank(recipe: Recipe, given: Given | None, checkpoint: Checkpoint | None) -> Recipe:
    if recipe.form.least_rank is None:
        return recipe
    least = recipe.form.least_rank if given is None else given.used_rank()
    if checkpoint and checkpoint.saved:
        with checkpoint.reading():
            least = int(checkpoint.saved["problem"]["rank"])
    return replace(recipe, form=replace(recipe.form, least_rank=least))


def _model_of(stepper: Stepper, source: Source, outcome: Outcome) -> Any:
    problem = stepper.problem_of(outcome.x)
    assert isinstance(problem, FactorProblem)
    return make_model(problem, source, outcome)


def _set_up(
    term: DataTerm, recipe: Recipe, source: Source, given: Given | None
) -> tuple[FactorProblem, Callable[..., Any]]:
    """The problem and its start."""
    kind = recipe.prior
    if kind is EstimatedPrior:
        assert isinstance(term, ObservedTerm)
        kind = partial(kind, clues=Clues(term.blocks, recipe.pattern, source.tables))
    prior = kind(term.layout, term.curvatures, term.loss)
    start = recipe.start if given is None else partial(recipe.warm_start, given=given)
    if source.loss.positive:
        return RootProblem(term, prior), partial(write_rooted, start, warm=given is not None)
    if prior.learns and not term.layout.units.spread and given is None:
        start = write_constant
    if start is not write_descended:  # which does it after its epoch, if the fit goes on
        with single_threaded_blas():
            prior.prepare()
    return recipe.problem(term, prior), start


def _hold_outliers(
    observed: Observed, recipe: Recipe, source: Source, run: Run, checkpoint: Checkpoint | None
) -> tuple[Observed, Source]:
    def fit(trial: Observed, run: Run) -> Any:
        term = recipe.term(trial, recipe.form, source.loss, run)
        problem, start = _set_up(term, recipe, source, None)
        stepper = recipe.stepper(problem, run)
        outcome = solve(stepper, partial(start, problem, run.rng))
        if outcome.interrupt is not None:
            raise outcome.interrupt
        return _model_of(stepper, source, Outcome(outcome.x))

    if checkpoint and checkpoint.saved:
        with checkpoint.reading():
            limits = (saved := checkpoint.saved["problem"]["limits"]) and Limits(*saved)
    else:
        limits = choose_limits(observed, fit, for_trials(run, checkpoint))
    if limits is None:
        return observed, source
    warnings.warn(describe(limits, observed), stacklevel=4)
    held = replace(observed, values=limits.apply(observed.values))
    hidden = run.reducer.mean(np.sort(np.square(held.values - observed.values)))
    return held, replace(source, limits=limits, hidden=hidden)


def finish(
    stepper: Stepper,
    start: Start,
    result: Callable[[Outcome], Result],
    judge: Judge | None = None,
    journal: Journal | None = None,
) -> Result:
    """From a problem to its result. After Ctrl-C, raise that with the result attached."""
    outcome = solve(stepper, journal.start(start) if journal else start, judge, journal)
    if outcome.interrupt is not None:
        outcome.interrupt.model = result(outcome)  # type: ignore[attr-defined]
        raise outcome.interrupt
    return result(outcome)


def warn_if_cut_short(result: Any, run: Run) -> Any:
    if result.stop_reason == "max_epochs" and run.rules.tol > 0:
        warnings.warn(
            f"the fit used all {run.rules.max_epochs} epochs before it met "
            f"{Option('tol', run.rules.tol)}; raise {spelt('max_epochs')} or {spelt('tol')}, "
            f"or pass {Option('tol', 0)} to run a fixed number of epochs",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result
