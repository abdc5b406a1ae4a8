"""``factorize_implicit``."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import check_number
from .._history import Epoch
from .._model import Model
from .._objective import Form, ImplicitProblem, ImplicitTerm, Squared, fixed_prior
from .._optim import Hamsi, Run
from .._runtime import together
from .identity import begin_call, for_trials
from .options import MAX_EPOCHS, check_form, check_run
from .pipeline import Recipe, fit_factors, warn_if_cut_short
from .support import IMPLICIT, SUBSETS, refuse_unsupported
from .tuning import Wishes, write_tuned
from .validation import HeldClicks, is_fraction

SOLVER = Hamsi(memory=1)
TOL = 3e-4
MAX_SETTING = 1e6  # of a weight or a penalty, so that no gradient overflows


def factorize_implicit(
    clicks: Any,
    rank: int,
    *,
    row_features: Any = None,
    col_features: Any = None,
    missing_weight: str | float = "auto",
    penalty: str | float = "auto",
    popularity: str | tuple[float, float] = "auto",
    validation: Any = None,
    init: Model | tuple[np.ndarray, np.ndarray] | None = None,
    solver: Hamsi = SOLVER,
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
    """Fit a model that ranks each row's columns, from clicks, plays or purchases.

    Cells without a click count as weak negative examples, as in implicit alternating least squares
    (iALS). Let s be a cell's score, u and v a row's and a column's factors, c a click's confidence,
    and n a row's or column's number of clicked cells. The fit minimises::

        sum over clicks of c (s - 1)^2 + missing_weight * sum over all cells of s^2
        + penalty * sum over rows of (missing_weight * n_cols + n) |u|^2
        + penalty * sum over columns of (missing_weight * n_rows + n) |v|^2

    A cell's amount is the sum of its entries' values times their weights. Its confidence is
    ``log2(1 + amount / median amount)``, which is 1 if all the amounts are equal.

    Options left at ``"auto"`` are tuned by a short search, which scores them on some held-out
    clicks. The final fit uses all the clicks, and ``Model.settings`` has the chosen values.

    Args:
        clicks: A tuple ``(rows, cols)`` of ids, or any form of data that ``factorize`` takes. A
            negative value, such as a return, lowers its cell's amount. A cell at or below 0 is no
            click, and neither is NaN.
        rank: The number of factors for each row and column.
        row_features: Side information about the rows, in the forms that ``factorize`` takes. It is
            used only to predict rows that have no clicks.
        col_features: Side information about the columns, used in the same way.
        missing_weight: The weight of the term that pulls every score towards 0: a number above 0,
            or ``"auto"``.
        penalty: The strength of the L2 regularization: a number, or ``"auto"``.
        popularity: Two exponents ``(p, q)``, each from 0 to 1. They weight each cell in the sum
            over all cells in proportion to ``n_row**p * n_col**q``, where these are the numbers of
            clicked cells in its row and column. ``"auto"`` tunes them if ``missing_weight`` and
            ``penalty`` are both ``"auto"``. Otherwise it means ``(0, 0)``, the loss shown above.
        validation: A validation set for early stopping: clicks in any form that ``clicks`` can
            have, or a fraction to hold out. The fit stops after 8 epochs without a higher NDCG at
            20, and returns the model of the best epoch.
        init: A warm start, as in ``factorize``.
        solver: A ``Hamsi`` with one subset. Other solvers are refused.
        max_epochs: The maximum number of epochs, not counting those of the search.
        max_time: A limit in seconds, after which no new epoch begins. It includes the search. With
            a ``checkpoint``, the search always runs to its end.
        tol: Stop when the relative decrease of the objective, averaged over three epochs, is below
            ``tol``. 0 turns this test off.
        dtype: The precision of the factors: ``"float32"`` or ``"float64"``.
        n_threads: The number of threads, as in ``factorize``.
        random_state: A seed, a NumPy generator, or None for a different fit each time.
        callback: A function that is called after each epoch, as in ``factorize``.
        progress: Whether to show a progress bar, as in ``factorize``.
        comm: An mpi4py communicator, as in ``factorize``.
        checkpoint: The path of a file to save the state in and resume from, as in ``factorize``.

    Returns:
        The fitted ``Model``, without biases. Its scores rank columns, and are not probabilities.

    Raises:
        ValueError: If the data or an option is invalid.
        KeyboardInterrupt: On Ctrl-C, as in ``factorize``.

    Warns:
        ConvergenceWarning: If ``max_epochs`` is reached before ``tol`` is met, unless ``tol`` is 0.

    Example:
        >>> import hamsi_cy as hamsi
        >>> users = ["ann", "ann", "bo", "bo", "bo", "cy", "di"]
        >>> songs = [1, 2, 1, 2, 3, 4, 4]
        >>> model = hamsi.factorize_implicit((users, songs), rank=2)
        >>> best, scores = model.recommend("ann", n=1, exclude=(users, songs))
        >>> best.tolist()
        [3]
    """
    rules = {"max_epochs": max_epochs, "max_time": max_time, "tol": tol}
    with together(comm) as reducer:
        run = check_run(
            solver, n_threads, random_state, reducer, **rules, callback=callback, progress=progress
        )
        refuse_unsupported(IMPLICIT, type(solver).__name__, (solver.n_subsets or 1) > 1 and SUBSETS)
        wishes = check_wishes(missing_weight, penalty, popularity)
        form = check_form(rank, False, False, dtype)
        options = {
            **{"function": "factorize_implicit", "rank": rank, "dtype": form.dtype},
            **{name: "auto" if wish is None else wish for name, wish in vars(wishes).items()},
            "validation": validation if is_fraction(validation) else None,
        }
        checkpoint_file = begin_call(run, checkpoint, random_state, options)
        recipe = _recipe(form, wishes, for_trials(run, checkpoint_file))
        features = row_features, col_features
        model = fit_factors(clicks, recipe, run, init, validation, features, checkpoint_file)
        return warn_if_cut_short(model, run)


def _recipe(form: Form, wishes: Wishes, run: Run) -> Recipe:
    start = partial(write_tuned, wishes=wishes, run=run)
    return Recipe(
        form=form,
        term=ImplicitTerm,
        loss=Squared(scalable=False),
        prior=fixed_prior,
        start=start,
        warm_start=start,
        problem=ImplicitProblem,
        judge=HeldClicks,
    )


def check_wishes(missing_weight: Any, penalty: Any, popularity: Any) -> Wishes:
    weight = _check_setting("missing_weight", missing_weight, positive=True)
    ridge = _check_setting("penalty", penalty)
    if isinstance(popularity, str) and popularity == "auto":
        return Wishes(weight, ridge, None if weight is None and ridge is None else (0.0, 0.0))
    if not isinstance(popularity, tuple | list) or len(popularity) != 2:
        raise ValueError(
            f"popularity must be 'auto' or two powers, for rows and columns, not {popularity!r}"
        )
    rows, cols = (check_number("popularity", power) for power in popularity)
    if max(rows, cols) > 1:
        raise ValueError(f"popularity must have powers from 0 to 1, not {popularity!r}")
    return Wishes(weight, ridge, (float(rows), float(cols)))


def _check_setting(name: str, value: Any, positive: bool = False) -> float | None:
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"{name} must be 'auto' or a number, not {value!r}")
        return None
    if check_number(name, value, positive=positive) > MAX_SETTING:
        raise ValueError(f"{name} must be at most {MAX_SETTING:g}, not {value!r}")
    return float(value)
