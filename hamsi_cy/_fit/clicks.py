"""``factorize_implicit``: the fit of a model that ranks, to clicks.

A short search chooses the loss's settings, and leaves a first point. Sweeps of alternating least
squares go on from there while they gain much, and L-BFGS finishes the fit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import check_number
from .._data.clicks import read_clicks
from .._errors import warn
from .._model import Model
from .._objective import Fit, ImplicitProblem, ImplicitTerm, Squared
from .._optim import with_default_memory
from .._spelling import Option
from .als import sweep_until_slow
from .checkpoint import Checkpoint
from .click_search import ClickStepper, FixedSettings, choose_settings
from .dealing import CLICKS
from .inputs import Arrays, read_inputs
from .options import check_form
from .results import ModelBuilder
from .running import (
    DEFAULTS,
    RunOptions,
    run_epochs,
    shows_run_options,
    start_run,
    warn_if_cut_short,
)
from .spectrum import Spectrum
from .support import IMPLICIT, SUBSETS, refuse_unsupported
from .validation import RankingValidator, fraction_of, new_clicks
from .warm_start import TRACE

if TYPE_CHECKING:
    from typing_extensions import Unpack

CLICK_DEFAULTS = DEFAULTS | {"tol": 3e-4}  # With 1e-4, the lists of real clicks are no better.
MAX_SETTING = 1e6  # of a weight or a penalty, so that no gradient overflows


@shows_run_options(CLICK_DEFAULTS)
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
    dtype: DTypeLike = "float32",
    **options: "Unpack[RunOptions]",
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
    clicks. The final fit uses all the clicks, and ``Model.settings`` has the chosen values. If the
    search finds that a short fit ranks better than a long one, ``tol`` counts 50 times as large.

    Args:
        clicks: A tuple ``(rows, cols)`` of ids, or any form of data that ``factorize`` takes. A
            negative value, such as a return, lowers its cell's amount. A cell at or below 0 is no
            click, and neither is NaN.
        rank: The number of factors for each row and column.
        row_features: Side information about the rows, in the forms that ``factorize`` takes. A row
            without clicks is predicted from it, and any other is drawn towards that prediction, the
            less the more clicks it has.
        col_features: Side information about the columns, used in the same way.
        missing_weight: The weight of the term that pulls every score towards 0: a number above 0,
            or ``"auto"``.
        penalty: The strength of the L2 regularization: a number, or ``"auto"``.
        popularity: Two exponents ``(p, q)``, each from 0 to 1. They weight each cell in the sum
            over all cells in proportion to ``n_row**p * n_col**q``, where these are the numbers of
            clicked cells in its row and column. ``"auto"`` tunes them if ``missing_weight`` and
            ``penalty`` are both ``"auto"``. Otherwise it means ``(0, 0)``, the loss shown above.
        validation: A validation set: clicks in any form that ``clicks`` can have, or a fraction to
            hold out. The search is scored on it, if it has 200 clicks or more. The fit stops after
            8 epochs without a higher NDCG at 20, and returns the model of the best epoch.
        init: A warm start, as in ``factorize``.
        solver: A ``Hamsi`` with one subset. Other solvers are refused.
        max_epochs: The maximum number of epochs, not counting those of the search.
        max_time: A limit in seconds, after which no new epoch begins. It includes the search. With
            a ``checkpoint``, the search always runs to its end.
        dtype: The precision of the factors: ``"float32"`` or ``"float64"``.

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
    with start_run(CLICK_DEFAULTS, options) as run:
        has_subsets = (run.solver.n_subsets or 1) > 1
        refuse_unsupported(IMPLICIT, type(run.solver).__name__, has_subsets and SUBSETS)
        fixed = _check_settings(missing_weight, penalty, popularity)
        form, loss = check_form(rank, False, False, dtype), Squared(scalable=False)
        checkpoint = Checkpoint(
            run,
            function="factorize_implicit",
            rank=rank,
            dtype=form.dtype,
            validation=fraction_of(validation),
            **{name: "auto" if value is None else value for name, value in vars(fixed).items()},
        )
        # More pairs cost time, and save no epochs after the sweeps.
        run = replace(run, solver=with_default_memory(run.solver, 1))

        arrays = Arrays(clicks, init, validation, row_features, col_features)
        inputs = read_inputs(arrays, read_clicks, CLICKS, form, loss, checkpoint)
        build = ModelBuilder(inputs, loss)
        problem = ImplicitProblem(inputs.make_term(ImplicitTerm, form, run))
        stepper, held_out = ClickStepper(problem, run), inputs.held_out

        def start(x: np.ndarray) -> Iterator[Fit]:
            choose_settings(problem, fixed, run, x, held_out)
            if fixed.penalty is not None:
                _warn_if_all_die(problem)
            if inputs.warm_start:
                inputs.warm_start.write(problem, x, TRACE)
            return sweep_until_slow(problem, x)

        def finish_start(x: np.ndarray) -> Iterator[Fit]:
            return sweep_until_slow(problem, x)

        term = problem.term
        validator = (
            None if held_out is None else RankingValidator(term, *new_clicks(held_out, term))
        )
        model = run_epochs(stepper, start, build, checkpoint, validator, finish_start)
        return warn_if_cut_short(model, run)


def _warn_if_all_die(problem: ImplicitProblem) -> None:
    term, penalty = problem.term, problem.settings.penalty
    # A lower bound on the largest singular value nearly always settles it.
    totals = [term.layout.sum(term.ridge[side]) for side in term.lanes.sides]
    if penalty < term.n_terms / np.sqrt(np.prod(totals)):
        return
    top = Spectrum.of(term, term.cell_weights, np.random.default_rng(0)).values[0]
    if penalty >= top:
        warn(
            f"{Option('penalty', penalty)} takes every factor to 0, as does any above about "
            f"{top:.2g} on this data; lower it, or leave it at 'auto'"
        )


def _check_settings(missing_weight: Any, penalty: Any, popularity: Any) -> FixedSettings:
    weight = _check_setting("missing_weight", missing_weight, positive=True)
    ridge = _check_setting("penalty", penalty)
    if isinstance(popularity, str) and popularity == "auto":
        return FixedSettings(
            weight, ridge, None if weight is None and ridge is None else (0.0, 0.0)
        )
    if not isinstance(popularity, tuple | list) or len(popularity) != 2:
        raise ValueError(
            f"popularity must be 'auto' or two powers, for rows and columns, not {popularity!r}"
        )
    rows, cols = (check_number("popularity", power) for power in popularity)
    if max(rows, cols) > 1:
        raise ValueError(f"popularity must have powers from 0 to 1, not {popularity!r}")
    return FixedSettings(weight, ridge, (float(rows), float(cols)))


def _check_setting(name: str, value: Any, positive: bool = False) -> float | None:
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"{name} must be 'auto' or a number, not {value!r}")
        return None
    if check_number(name, value, positive=positive) > MAX_SETTING:
        raise ValueError(f"{name} must be at most {MAX_SETTING:g}, not {value!r}")
    return float(value)
