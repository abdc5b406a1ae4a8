"""``factorize_tensor``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._history import Epoch
from .._model import TensorModel
from .._objective import FactorProblem, Penalty, RestingProblem, TensorTerm
from .._optim import AnySolver, Hamsi, Run, Stepper, make_stepper
from .options import MAX_EPOCHS, TOL, check_form, check_loss, check_penalty, check_run
from .pipeline import Recipe, fit_factors, warn_if_cut_short
from .random_start import write_empty, write_random
from .tensor_growth import Growth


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
        solver: An instance of ``Hamsi``, ``ClassicHamsi`` or ``MiniBatchGD``.
        max_epochs: The maximum number of epochs. Components are added a few at a time, so a low
            limit can leave some unused.
        max_time: A limit in seconds from the start of the call, after which no new epoch begins.
        tol: The relative decrease of the objective at which to stop, as in ``factorize``.
        dtype: The precision of the factors: ``"float32"`` or ``"float64"``.
        n_threads: The number of threads, as in ``factorize``.
        random_state: A seed, a NumPy generator, or None for a different fit each time.
        callback: A function that is called after each epoch, as in ``factorize``.
        progress: Whether to show a progress bar, as in ``factorize``.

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
