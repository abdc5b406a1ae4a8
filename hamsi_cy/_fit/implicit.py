"""``factorize_implicit``."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import check_number
from .._history import Epoch
from .._layout import Form
from .._losses import Squared
from .._model import Model
from .._priors import fixed_prior
from .._problems import ImplicitProblem, ImplicitTerm
from .._runtime import together
from .._solver import Hamsi, Run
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

    With s a cell's score, c a click's confidence and n a row's or column's number of clicked
    cells, it minimises::

        sum over clicks of c (s - 1)^2 + missing_weight * sum over all cells of s^2
        + penalty * sum over rows of (missing_weight * n_cols + n) |u|^2
        + penalty * sum over columns of (missing_weight * n_rows + n) |v|^2

    A cell's amount is the sum of its entries' values times their weights. Its confidence is
    ``log2(1 + amount / median amount)``, which is 1 if all the amounts are equal.

    Args:
        clicks: A tuple ``(rows, cols)``, or anything that ``factorize`` takes. A value of 0 or
            NaN is no click.
        rank: The number of factors for each row and column.
        missing_weight: A number above 0. "auto" searches for the one that best ranks some clicks
            that it holds out, and then fits all of them. ``model.settings`` has what it chose.
        penalty: A number, or "auto" likewise.
        popularity: Two powers from 0 to 1. In the sums over all cells, a row or column then
            weighs in proportion to its n to that power. "auto" searches for them if both of the
            above are "auto", and is otherwise ``(0, 0)``: the loss as it stands above.
        validation: Clicks in any form that ``clicks`` can have, or a fraction to hold out. The
            fit stops once their NDCG@20 no longer rises, and returns its best epoch.
        init: ``(row_factors, col_factors)``, or an earlier model, whose ids may differ.
        solver: A ``Hamsi`` with one subset.

    The other options and the errors are those of ``factorize``. The search counts towards
    ``max_time``, but not towards ``max_epochs``. With a checkpoint it is never cut short.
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
