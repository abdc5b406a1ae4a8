"""The one way from data to a result: data, layout, problem, start, solver, model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from .._data import Observed
from .._errors import ConvergenceWarning
from .._layout import Form
from .._losses import Loss
from .._priors import Prior
from .._problems import DataTerm, FactorProblem, ImplicitTerm, RootProblem
from .._solver import Judge, Outcome, Run, Start, Stepper, make_stepper, solve
from .._starts.given import write_over_random
from .._starts.rooted import write_rooted
from .results import make_model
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


def fit_factors(
    data: Any, recipe: Recipe, run: Run, init: Any = None, validation: Any = None
) -> Any:
    observed = recipe.term.read(data, n_threads=run.n_threads)
    _check_data(observed, recipe, run, validation)
    given = read_init(init, observed, recipe.form, recipe.loss)
    observed, held = split_validation(observed, validation, recipe.judge.read, recipe.loss, run)
    loss = recipe.loss.for_data(observed)
    term, ids = recipe.term(observed, recipe.form, loss, run), observed.ids
    del observed  # any copies of the input go before the solver's vectors come
    if term.n_repeats:
        warnings.warn(
            f"{term.n_repeats:,} of the entries repeat a cell, and each counts as one more "
            "observation of it; add or average them first if that is not what you mean",
            stacklevel=3,
        )
    prior = recipe.prior(term.layout, term.curvatures, term.loss)
    problem = (RootProblem if loss.positive else recipe.problem)(term, prior)
    start = recipe.start if given is None else partial(recipe.warm_start, given=given)
    if loss.positive:
        start = partial(write_rooted, start, warm=given is not None)
    model = partial(make_model, problem, loss, ids)
    judge = None if held is None else recipe.judge(held, problem, model)
    del held
    return finish(recipe.stepper(problem, run), partial(start, problem, run.rng), model, judge)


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
