"""``factorize``."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import check_choice, check_flag
from .._history import Epoch
from .._layout import Form
from .._losses import Logistic, Loss, Poisson, Squared
from .._model import Model
from .._optimisers.alternating import AlternatingStepper
from .._priors import EstimatedPrior, Penalty, Prior, fixed_prior
from .._problems import CompleteTerm, CountsTerm, ObservedTerm
from .._runtime import together
from .._solver import AnySolver, Hamsi, make_stepper
from .._starts.descent import write_descended
from .._starts.given import write_over_svd
from .._starts.named import write_nndsvda
from .._starts.random import write_normal, write_random
from .._starts.svd import write_svd
from .identity import begin_call
from .nmf import patient_stepper
from .options import MAX_EPOCHS, TOL, check_form, check_loss, check_penalty, check_run
from .pipeline import Recipe, fit_factors, warn_if_cut_short
from .support import SIGNED_POISSON, refuse_unsupported
from .validation import is_fraction
from .widening import WideningStepper


def factorize(
    data: Any,
    rank: int,
    *,
    row_features: Any = None,
    col_features: Any = None,
    loss: str = "squared",
    penalty: str | float | Penalty = "auto",
    pattern: bool = True,
    bias: bool | None = None,
    nonnegative: bool = False,
    missing: str = "ignore",
    validation: Any = None,
    init: Model | tuple[np.ndarray, np.ndarray] | None = None,
    solver: AnySolver = Hamsi(),  # noqa: B008 (it is frozen)
    max_epochs: int = MAX_EPOCHS,
    max_time: float | None = None,
    tol: float = TOL,
    dtype: DTypeLike = "float32",
    n_threads: int | None = None,
    random_state: int | np.random.Generator | None = 0,
    callback: Callable[[Epoch], Any] | None = None,
    progress: bool | None = None,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Model:
    """Fit a low-rank model to the observed cells of a matrix.

    Args:
        data: A SciPy sparse array (stored cells are observed), a dense or masked array or a wide
            data frame (NaN is missing), a tuple ``(rows, cols, values)``, or ``Entries``.
            A frame's ids are its positions. ``Entries.from_wide(frame)`` keeps its labels.
        rank: The number of factors for each row and column. Under ``penalty="auto"``, those that
            the data do not support may be zero.
        row_features: What else is known of the rows: an array or a sparse matrix in the order of
            their ids, a pandas frame indexed by id, or a tuple ``(ids, table)``. It may have
            numbers in any unit, categories and gaps. A row without entries is predicted from it.
        col_features: The same for the columns.
        loss: "squared"; "poisson" for counts; "logistic" for values from 0 to 1; or "huber" for
            values with outliers. Poisson's mean is the product with ``nonnegative``, and otherwise
            its exponential.
        penalty: "auto" estimates a ridge penalty as the fit goes. A number is a fixed penalty per
            observed entry, and ``Penalty`` also offers a flat one.
        pattern: Whether "auto" draws a row or column towards others that have entries in the same
            cells, as far as the data bears that out. False draws it towards 0.
        bias: Whether to fit an offset and a bias for each row and column. None does so unless
            ``nonnegative`` is set or ``missing`` is "zero", and always for the logistic loss.
        nonnegative: Keep the factors at 0 or above.
        missing: "ignore" fits the observed cells only. "zero" takes absent and NaN cells as zeros,
            and adds up repeated ones. It takes no weights, and "auto" is then no penalty.
        validation: Entries in any form that ``data`` can have, or a fraction of ``data`` to hold
            out. The fit stops once their error no longer falls, and returns its best epoch.
        init: ``(row_factors, col_factors)``, or an earlier model, whose ids may differ.
        solver: ``Hamsi``, ``ClassicHamsi`` or ``MiniBatchGD``.
        max_epochs: The fit warns if it uses them all before it meets ``tol``.
        max_time: Seconds after which no new epoch starts.
        tol: Stop when three epochs in a row lower the objective by less than this share each, on
            average. 0 runs all of ``max_epochs``. Under "auto" the share is up to 20 times this,
            since the prior moves on after the predictions have settled.
        dtype: "float32" or "float64".
        n_threads: By default, as many as the process may use. The result does not depend on it.
        random_state: A seed, a NumPy generator, or None for a different fit each time.
        callback: Gets each epoch's record. A true result stops the fit.
        progress: Whether to draw a bar. None draws one on a terminal or in a notebook, once the
            fit has taken a second.
        comm: An mpi4py communicator, all of whose processes make this call. Each passes any part
            of the entries or None, and gets a model of its own rows: see ``Model.gather``.
        checkpoint: A file in which the fit saves its state as it goes. If it is there already, the
            same call goes on from it, on any number of processes.

    Raises:
        ValueError: For bad input, before any work.
        DivergenceError: If a solver without a safeguard diverges.
        KeyboardInterrupt: On Ctrl-C. Once epochs have begun, its ``model`` is the fit so far.
    """
    rules = {"max_epochs": max_epochs, "max_time": max_time, "tol": tol}
    with together(comm) as reducer:
        run = check_run(
            solver, n_threads, random_state, reducer, **rules, callback=callback, progress=progress
        )
        recipe = _choose_recipe(rank, loss, penalty, bias, nonnegative, missing, dtype, solver)
        recipe, form = replace(recipe, pattern=check_flag("pattern", pattern)), recipe.form
        options = {
            **{"function": "factorize", "rank": rank, "loss": loss, "penalty": penalty},
            **{"nonnegative": nonnegative, "missing": missing, "bias": form.bias},
            **{"pattern": pattern, "dtype": form.dtype},
            "validation": validation if is_fraction(validation) else None,
        }
        checkpoint_file = begin_call(run, checkpoint, random_state, options)
        features = row_features, col_features
        model = fit_factors(data, recipe, run, init, validation, features, checkpoint_file)
        return warn_if_cut_short(model, run)


def _choose_recipe(
    rank: Any,
    loss: Any,
    penalty: Any,
    bias: Any,
    nonnegative: Any,
    missing: Any,
    dtype: Any,
    solver: AnySolver,
) -> Recipe:
    check_choice("missing", missing, ("ignore", "zero"))
    chosen = check_loss(loss, nonnegative)
    refuse_unsupported(
        f'missing="{missing}"', f'loss="{loss}"', isinstance(chosen, Poisson) and SIGNED_POISSON
    )
    # Without biases, non-negative log-odds would put every probability above a half.
    plain = (nonnegative and not isinstance(chosen, Logistic)) or missing == "zero"
    form = check_form(rank, not plain if bias is None else bias, nonnegative, dtype)
    prior = check_penalty(penalty, chosen)
    if missing == "zero":
        return _all_cells(form, chosen, fixed_prior if isinstance(penalty, str) else prior)
    return _observed(form, chosen, prior, solver)


def _observed(form: Form, loss: Loss, prior: Callable[..., Prior], solver: AnySolver) -> Recipe:
    recipe = partial(Recipe, form=form, term=ObservedTerm, prior=prior)
    if isinstance(solver, Hamsi) and prior is EstimatedPrior:
        # Non-negative components share out the work, and so do not fall idle.
        narrow = form if form.nonnegative else replace(form, least_rank=1)
        return recipe(form=narrow, loss=loss, start=write_descended, stepper=WideningStepper)
    if isinstance(solver, Hamsi):
        return recipe(loss=loss, start=write_random if loss.positive else write_descended)
    if not loss.quadratic:
        return recipe(loss=loss, start=write_random)
    # The paper's constants are for a matrix's raw values. Those of the estimated prior are not.
    return recipe(loss=Squared(scalable=prior is EstimatedPrior), start=write_normal)


def _all_cells(form: Form, loss: Loss, prior: Callable[..., Prior]) -> Recipe:
    recipe = partial(Recipe, form=form, loss=loss, prior=prior)
    if loss.positive:
        return recipe(term=CountsTerm, start=write_nndsvda, stepper=patient_stepper)
    return recipe(
        term=CompleteTerm,
        start=write_svd,
        warm_start=write_over_svd,
        stepper=AlternatingStepper if form.nonnegative else make_stepper,
    )
