"""``factorize``."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import check_flag
from .._data import Entries, admit
from .._history import Epoch
from .._model import Model
from .._objective import (
    CompleteTerm,
    CountsTerm,
    EstimatedPrior,
    Form,
    Logistic,
    Loss,
    ObservedTerm,
    Penalty,
    Poisson,
    Prior,
    Squared,
    fixed_prior,
)
from .._optim import AnySolver, Hamsi, make_stepper
from .._runtime import together
from .._spelling import Option
from .coordinate_descent import AlternatingStepper
from .given import write_over_svd
from .identity import begin_call
from .intake import settle_missing
from .nmf import patient_stepper
from .nmf_starts import write_nndsvda
from .options import MAX_EPOCHS, TOL, check_form, check_loss, check_penalty, check_run
from .pipeline import Recipe, fit_factors, warn_if_cut_short
from .random_start import write_normal, write_random
from .randomized_svd import write_svd
from .sgd import write_descended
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
    missing: str | None = None,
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

    Only ``data`` and ``rank`` are needed. By default the fit minimises the squared error, with a
    bias for each row and column, and estimates its own regularization.

    Args:
        data: The observed cells, in one of these forms:

            - ``Entries``, or a tuple ``(rows, cols, values)``. The ids are integers or strings.
            - A SciPy sparse array or matrix. Its stored cells are observed, including zeros.
            - A dense or masked array, whose NaN and masked cells are missing.
            - A frame of pandas, Polars or PyArrow, long or wide, or an AnnData.

            Labels are ids, and the model keeps their order. An array's ids are its positions.
        rank: The number of factors for each row and column, from 1 to 4096. With
            ``penalty="auto"``, components that the data does not support may come out as zero.
        row_features: Side information about the rows, which may have numbers, categories and
            missing values. Pass an array or a sparse matrix with one line for each row, in the
            model's order; a pandas frame indexed by id; or a tuple ``(ids, table)``. A row that has
            features but no entries is predicted from its features.
        col_features: Side information about the columns, in the same forms.
        loss: ``"squared"``; ``"poisson"`` for counts; ``"logistic"`` for values from 0 to 1; or
            ``"huber"`` for values with outliers. The Poisson mean is the exponential of the cell's
            score (see ``Model``), or with ``nonnegative=True`` the score itself.
        penalty: The L2 regularization. ``"auto"`` estimates it during the fit. A number x fixes it
            at ``Penalty(per_entry=x)``, and 0 turns it off. A ``Penalty`` is also accepted.
        pattern: Whether ``penalty="auto"`` also learns from which cells are observed. If True, a
            row's factors are shrunk towards those of rows with entries in the same columns, as far
            as the data supports that, and likewise a column's. If False, they are shrunk towards 0.
        bias: Whether to fit a global offset and a bias for each row and column. None means True,
            except with ``missing="zero"``, or with ``nonnegative=True`` and any loss but
            ``"logistic"``.
        nonnegative: Whether to keep the factors at 0 or above. Biases may still be negative.
        missing: What a cell without a value means. ``"ignore"`` leaves it out of the loss.
            ``"zero"`` fits it as 0, as SVD and NMF do. None is ``"zero"`` if the data says so, as
            a sparse AnnData and files of counts do, and otherwise ``"ignore"``. With ``"zero"``,
            repeated cells are summed, weights and NaN are refused, and ``penalty="auto"`` means no
            penalty.
        validation: A validation set for early stopping: entries in any form that ``data`` can
            have, or a fraction of ``data`` to hold out, such as 0.1. The fit stops after 8 epochs
            without a better validation score, and returns the model of the best epoch.
        init: A warm start. Either an earlier ``Model`` of the same rank, whose ids may differ from
            those of ``data``, or ``(row_factors, col_factors)`` in the model's order.
        solver: An instance of ``Hamsi``, ``ClassicHamsi`` or ``MiniBatchGD``.
        max_epochs: The maximum number of epochs (iterations over all the entries).
        max_time: A limit in seconds from the start of the call, after which no new epoch begins.
        tol: Stop when the relative decrease of the objective, averaged over three epochs, is below
            ``tol``. 0 turns this test off. With ``penalty="auto"`` the threshold is up to 20 times
            ``tol``, because the estimated penalty keeps changing after the predictions settle.
        dtype: The precision of the factors: ``"float32"`` or ``"float64"``.
        n_threads: The number of threads. None or -1 uses all the CPUs available to the process.
            The result does not depend on it, unless the solver has ``scheme="hogwild"``.
        random_state: A seed, a NumPy generator, or None for a different fit each time.
        callback: A function that is called with an ``Epoch`` after each epoch. The fit stops if it
            returns a true value.
        progress: Whether to show a progress bar. None shows one on a terminal or in a notebook,
            once the fit has taken a second.
        comm: An mpi4py communicator, for a fit on several processes. Every process makes this
            call, with any part of the entries or None as ``data``. Each gets back a model of some
            of the rows, and ``Model.gather`` joins those models.
        checkpoint: The path of a file in which the fit regularly saves its state. If the file
            exists, the same call resumes from it, on any number of processes.

    Returns:
        The fitted ``Model``.

    Raises:
        ValueError: If the data or an option is invalid, or two options cannot be combined.
        DivergenceError: If ``ClassicHamsi`` or ``MiniBatchGD`` diverges.
        KeyboardInterrupt: On Ctrl-C. If epochs have begun, the exception's ``model`` attribute
            holds the model so far.

    Warns:
        ConvergenceWarning: If ``max_epochs`` is reached before ``tol`` is met, unless ``tol`` is 0.

    Example:
        Recover a matrix of rank 3 from half of its cells:

        >>> import numpy as np
        >>> import hamsi_cy as hamsi
        >>> rng = np.random.default_rng(0)
        >>> full = rng.normal(size=(100, 3)) @ rng.normal(size=(3, 80))
        >>> data = np.where(rng.random(full.shape) < 0.5, full, np.nan)
        >>> model = hamsi.factorize(data, rank=3)
        >>> rows, cols = np.nonzero(np.isnan(data))
        >>> np.allclose(model.predict(rows, cols), full[rows, cols], atol=0.05)
        True
    """
    rules = {"max_epochs": max_epochs, "max_time": max_time, "tol": tol}
    with together(comm) as reducer:
        run = check_run(
            solver, n_threads, random_state, reducer, **rules, callback=callback, progress=progress
        )
        data = Entries(*data) if isinstance(data, tuple) and len(data) == 3 else admit(data)
        missing = settle_missing(data, missing, check_loss(loss, nonnegative), reducer)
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
    chosen = check_loss(loss, nonnegative)
    refuse_unsupported(
        Option("missing", missing),
        Option("loss", loss),
        isinstance(chosen, Poisson) and SIGNED_POISSON,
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
