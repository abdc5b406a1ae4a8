"""``factorize_tensor``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._history import Epoch
from .._model import TensorModel
from .._optimisers.growth import Growth
from .._priors import Penalty
from .._problems import FactorProblem, RestingProblem, TensorTerm
from .._solver import AnySolver, Hamsi, Run, Stepper, make_stepper
from .._starts.random import write_empty, write_random
from .options import MAX_EPOCHS, TOL, check_form, check_loss, check_penalty, check_run
from .pipeline import Recipe, fit_factors, warn_if_cut_short


def factorize_tensor(
    data: Any,
    rank: int,
    *,
    loss: str = "squared",
    penalty: str | float | Penalty = "auto",
    nonnegative: bool = False,
    validation: Any = None,
    init: TensorModel | Sequence[np.ndarray] | None = None,
    solver: AnySolver = Hamsi(),  # noqa: B008 (it is frozen)
    max_epochs: int = MAX_EPOCHS,
    max_time: float | None = None,
    tol: float = TOL,
    dtype: DTypeLike = "float32",
    n_threads: int | None = None,
    random_state: int | np.random.Generator | None = 0,
    callback: Callable[[Epoch], Any] | None = None,
    progress: bool | None = None,
) -> TensorModel:
    """Fit a CP (PARAFAC) model to the observed cells of a tensor of 3 or more dimensions.

    The options that are not listed here are those of ``factorize``.

    Args:
        data: A dense or masked array (NaN is missing), a SciPy ``coo_array`` (stored cells are
            observed), or a tuple ``(indices, values)``. ``indices`` is an array of shape
            (entries, dimensions), or a list with one array of ids for each dimension.
        rank: The most components. Those that the data do not support may be zero.
        init: One array of factors for each dimension, or an earlier model, whose ids may differ.

    Raises:
        ValueError: For bad input, before any work.
        DivergenceError: If a solver without a safeguard diverges.
        KeyboardInterrupt: On Ctrl-C. Once epochs have begun, its ``model`` is the fit so far.
    """
    rules = {"max_epochs": max_epochs, "max_time": max_time, "tol": tol}
    run = check_run(solver, n_threads, random_state, **rules, callback=callback, progress=progress)
    chosen = check_loss(loss, nonnegative)
    recipe = Recipe(
        form=check_form(rank, False, nonnegative, dtype),
        term=TensorTerm,
        problem=RestingProblem,
        loss=chosen,
        prior=check_penalty(penalty, chosen),
        # Non-negative factors begin at the mean, which is no saddle.
        start=write_random if nonnegative else write_empty,
        stepper=make_stepper if chosen.positive else _with_growth,
    )
    return warn_if_cut_short(fit_factors(data, recipe, run, init, validation), run)


def _with_growth(problem: FactorProblem, run: Run) -> Stepper:
    return make_stepper(problem, run, Growth(problem, run.rng))
