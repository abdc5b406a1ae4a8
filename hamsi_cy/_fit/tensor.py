"""``factorize_tensor``: the fit of a CP model (Harshman, 1970) to the observed cells of a tensor.

It minimises the sum over the entries of loss(value, score), plus the prior's cost, where

    score = offset + sum over components of the product of the cell's factors, one a dimension.

Each epoch is a step of preconditioned L-BFGS. Between them, ``tensor_growth.py`` adds components.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._data import Observed, observe_tensor
from .._model import TensorModel
from .._native.tensor import MAX_ORDER
from .._objective import (
    Covariates,
    FactorProblem,
    FixedPenalty,
    Form,
    Penalty,
    RestingProblem,
    TensorTerm,
    make_prior,
)
from .._optim import Run, make_stepper
from .checkpoint import Checkpoint
from .inputs import Arrays, Inputs, read_inputs
from .options import check_form, check_loss, check_penalty
from .outliers import clip_outliers
from .random_start import write_constant, write_random, write_warm
from .rank_search import begin_positive
from .results import ModelBuilder
from .reweighting import ReweightingStepper
from .running import (
    DEFAULTS,
    RunOptions,
    run_epochs,
    shows_run_options,
    start_run,
    warn_if_cut_short,
)
from .tensor_exact import close_fit
from .tensor_growth import Growth
from .validation import loss_validator
from .warm_start import WarmStart

if TYPE_CHECKING:
    from typing_extensions import Unpack

TENSOR_DEFAULTS = {key: DEFAULTS[key] for key in DEFAULTS if key not in ("comm", "checkpoint")}


@shows_run_options(TENSOR_DEFAULTS)
def factorize_tensor(
    data: Any,
    rank: int,
    *,
    loss: str = "squared",
    penalty: str | float | Penalty = "auto",
    nonnegative: bool = False,
    validation: Any = None,
    init: TensorModel | Sequence[np.ndarray] | None = None,
    dtype: DTypeLike = "float32",
    **options: "Unpack[RunOptions]",
) -> TensorModel:
    """Fit a CP (PARAFAC) model to the observed cells of a tensor of 3 or more dimensions.

    Args:
        data: The observed cells, in one of these forms:

            - A dense or masked array. NaN and masked cells are missing.
            - A SciPy ``coo_array``. Its stored cells are observed, including zeros.
            - A tuple ``(indices, values)``. ``indices`` is an array of shape (entries, dimensions),
              or a list with one array of ids for each dimension.
        rank: The maximum number of components. Those that the data does not support may be zero.
        loss: ``"squared"``, ``"poisson"``, ``"logistic"`` or ``"huber"``, as in ``factorize``.
        penalty: The L2 regularization: ``"auto"``, a number or a ``Penalty``, as in ``factorize``.
            A fixed penalty can switch weak components off, so try smaller values than for a matrix.
        nonnegative: Whether to keep the factors at 0 or above.
        validation: Entries, or a fraction of ``data``, for early stopping as in ``factorize``.
        init: A warm start. Either an earlier ``TensorModel`` of the same rank, whose ids may
            differ, or one array of shape (size, rank) for each dimension.
        max_epochs: The maximum number of epochs. Components are added a few at a time, so a low
            limit can leave some unused.
        tol: The relative decrease of the objective at which to stop, as in ``factorize``.
        dtype: The precision of the factors: ``"float32"`` or ``"float64"``.

    Returns:
        The fitted ``TensorModel``.

    Raises:
        ValueError: If the data or an option is invalid.
        DivergenceError: If ``ClassicHamsi`` or ``MiniBatchGD`` diverges.
        KeyboardInterrupt: On Ctrl-C, as in ``factorize``.

    Warns:
        ConvergenceWarning: If ``max_epochs`` is reached before ``tol`` is met, unless ``tol`` is 0.

    Example:
        >>> import numpy as np
        >>> import hamsi_cy as hamsi
        >>> rng = np.random.default_rng(0)
        >>> full = np.einsum("ir,jr,kr->ijk", *(rng.normal(size=(n, 2)) for n in (30, 20, 10)))
        >>> data = np.where(rng.random(full.shape) < 0.5, full, np.nan)
        >>> model = hamsi.factorize_tensor(data, rank=2)
        >>> [factors.shape for factors in model.factors]
        [(30, 2), (20, 2), (10, 2)]
        >>> np.allclose(model.predict(*np.indices(full.shape)), full, atol=0.05)
        True
    """
    with start_run(TENSOR_DEFAULTS, options) as run:
        form, fixed = check_form(rank, False, nonnegative, dtype), check_penalty(penalty)
        chosen, checkpoint = check_loss(loss, nonnegative), Checkpoint(run)
        arrays = Arrays(data, init, validation)
        inputs = read_inputs(arrays, _read_tensor, "ignore", form, chosen, checkpoint)
        build = ModelBuilder(inputs, chosen.for_data(inputs.entries))

        def fit_trial(entries: Observed, run: Run) -> TensorModel:
            trial = Inputs(entries, is_trial=True)
            return _fit(trial, ModelBuilder(trial, build.loss), form, None, run)

        def fit_plain(rank: int, run: Run) -> TensorModel:
            trial = Inputs(inputs.entries, is_trial=True)
            plain = ModelBuilder(trial, build.loss)
            return _fit(trial, plain, replace(form, rank=rank), FixedPenalty(), run)

        if chosen.quadratic and fixed is None and init is None and run.solver.guarded:
            inputs.warm_start, is_exact = close_fit(inputs.entries, form.rank, fit_plain, run)
            fixed = FixedPenalty() if is_exact else None  # Without noise the estimate would be 0.
        if chosen.quadratic and fixed is None:
            inputs.entries, build.clipping = clip_outliers(inputs.entries, fit_trial, checkpoint)
        return warn_if_cut_short(_fit(inputs, build, form, fixed, run), run)


def _fit(
    inputs: Inputs, build: ModelBuilder, form: Form, penalty: FixedPenalty | None, run: Run
) -> TensorModel:
    term = inputs.make_term(TensorTerm, form, build.loss, run)
    stepper: Any
    if term.loss.positive:  # It has no growth, since a new component could take a mean to 0.
        roots, start = begin_positive(term, penalty, inputs.warm_start, run)
        stepper = make_stepper(roots, run)
    else:
        prior = make_prior(term, penalty, Covariates())
        prior.prepare()
        problem = RestingProblem(term, prior)
        if penalty is None and run.solver.guarded:
            stepper = ReweightingStepper(problem, run, lambda new: Growth(new, new.term, run.rng))
            if inputs.held_out is not None:
                stepper.look_early()
        else:
            stepper = make_stepper(problem, run, Growth(problem, term, run.rng))
        start = partial(_start, problem, inputs.warm_start, run.rng)

    validator = loss_validator(inputs.held_out, stepper, build)
    return run_epochs(stepper, start, build, Checkpoint(run), validator)


def _start(
    problem: FactorProblem, warm_start: WarmStart | None, rng: np.random.Generator, x: np.ndarray
) -> None:
    if warm_start:
        write_warm(problem, warm_start, rng, x)
    elif problem.prior.learns and not problem.layout.units.spread:
        write_constant(problem, x)
    elif problem.lanes.nonnegative:  # Such factors begin at the mean, which is no saddle.
        write_random(problem, rng, x)
    else:  # The growth finds the first components.
        x.fill(0)


def _read_tensor(data: Any, *, n_threads: int) -> Observed:
    entries = observe_tensor(data, n_threads=n_threads)
    if (order := len(entries.shape)) > MAX_ORDER:
        raise ValueError(
            f"a tensor may have up to {MAX_ORDER} dimensions, but data has {order}; a list of "
            "indices must hold one array for each dimension, not one for each entry"
        )
    return entries
