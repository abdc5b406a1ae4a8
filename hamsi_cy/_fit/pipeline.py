"""The one way from data to a result: data, layout, problem, start, solver, model."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._data import Observed
from .._data.doubts import warn_of_labels
from .._errors import ConvergenceWarning
from .._layout import Form
from .._losses import Loss
from .._priors import Clues, EstimatedPrior, Prior
from .._problems import DataTerm, FactorProblem, ImplicitTerm, ObservedTerm, RootProblem
from .._runtime import single_threaded_blas
from .._solver import Judge, Outcome, Run, Start, Stepper, make_stepper, solve
from .._starts.descent import write_descended
from .._starts.given import Given, write_over_random
from .._starts.random import write_constant
from .._starts.rooted import write_rooted
from .cold import count_entries, read_described
from .outliers import choose_limits, describe
from .results import Source, make_model
from .spectator import Spectator
from .support import FRACTION, WEIGHTS, refuse_unsupported
from .validation import HeldOut, is_fraction, split_validation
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
) -> Any:
    """``features`` has what was given for the rows and for the columns."""
    observed = recipe.term.read(data, n_threads=run.n_threads)
    _check_data(observed, recipe, run, validation)
    warn_of_labels(data)
    given = read_init(init, observed, recipe.form, recipe.loss)
    if given is not None and recipe.form.least_rank is not None:
        recipe = replace(recipe, form=replace(recipe.form, least_rank=given.used_rank()))
    described = read_described(features, observed)
    observed, held = split_validation(
        data, observed, validation, recipe.judge.read, recipe.loss, run
    )
    counts = {axis: count_entries(observed, axis) for axis, each in enumerate(described) if each}
    source = Source(recipe.loss.for_data(observed), observed.ids, described, counts)
    if recipe.prior is EstimatedPrior and recipe.loss.quadratic:
        observed, source = _hold_outliers(observed, recipe, source, run)
    term = recipe.term(observed, recipe.form, source.loss, run)
    _warn_of_data(term, observed)
    del observed  # any copies of the input go before the solver's vectors come
    problem, start = _set_up(term, recipe, source, given)
    stepper = recipe.stepper(problem, run)
    model = partial(_model_of, stepper, source)
    judge = None if held is None else recipe.judge(held, problem, model)
    del held
    if isinstance(run.rules.callback, Spectator):
        run.rules.callback.attend(stepper, model, any(described))
    return finish(stepper, partial(start, problem, run.rng), model, judge)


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
    observed: Observed, recipe: Recipe, source: Source, run: Run
) -> tuple[Observed, Source]:
    def fit(trial: Observed, run: Run) -> Any:
        term = recipe.term(trial, recipe.form, source.loss, run)
        problem, start = _set_up(term, recipe, source, None)
        stepper = recipe.stepper(problem, run)
        outcome = solve(stepper, partial(start, problem, run.rng))
        if outcome.interrupt is not None:
            raise outcome.interrupt
        return _model_of(stepper, source, Outcome(outcome.x))

    if (limits := choose_limits(observed, fit, run)) is None:
        return observed, source
    warnings.warn(describe(limits, observed.values), stacklevel=4)
    held = replace(observed, values=limits.apply(observed.values))
    hidden = np.sort(np.square(held.values - observed.values)).mean()
    return held, replace(source, limits=limits, hidden=float(hidden))


def _warn_of_data(term: DataTerm, observed: Observed) -> None:
    if term.n_repeats:
        warnings.warn(
            f"{term.n_repeats:,} of the entries repeat a cell, and each counts as one more "
            "observation of it; add or average them first if that is not what you mean",
            stacklevel=4,
        )
    values = observed.values
    if type(term) is ObservedTerm and not term.layout.units.spread and values[0] == 1 < len(values):
        warnings.warn(
            "every value is 1 and the other cells are unknown, which leaves nothing to learn; for "
            'clicks use factorize_implicit, or pass missing="zero" to count the others as zeros',
            stacklevel=4,
        )


def finish(
    stepper: Stepper, start: Start, result: Callable[[Outcome], Result], judge: Judge | None = None
) -> Result:
    """From a problem to its result. After Ctrl-C, raise that with the result attached."""
    outcome = solve(stepper, start, judge)
    if outcome.interrupt is not None:
        outcome.interrupt.model = result(outcome)  # type: ignore[attr-defined]
        raise outcome.interrupt
    return result(outcome)


def warn_if_cut_short(result: Any, run: Run) -> Any:
    if result.stop_reason == "max_epochs" and run.rules.tol > 0:
        warnings.warn(
            f"the fit used all {run.rules.max_epochs} epochs before it met tol={run.rules.tol:g}; "
            "raise max_epochs or tol, or pass tol=0 to run a fixed number of epochs",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


def _check_data(observed: Observed, recipe: Recipe, run: Run, validation: Any) -> None:
    refuse_unsupported(
        recipe.term is not ImplicitTerm and f'missing="{recipe.term.missing}"',
        type(run.solver).__name__,
        is_fraction(validation) and FRACTION,
        observed.weighted and WEIGHTS,
    )
    recipe.loss.check(observed)
    if recipe.form.nonnegative and (lowest := observed.values.min(initial=0)) < 0:
        raise ValueError(
            f"nonnegative=True cannot fit negative values, and the lowest is {lowest:g}; "
            "shift the data, or use signed factors"
        )
