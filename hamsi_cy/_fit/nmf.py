"""Non-negative matrix factorization: ``nmf``, and the one fit behind it, ``NMF`` and ``factorize``.

The squared loss is minimised by coordinate descent (``coordinate_descent.py``), and any other by
L-BFGS on the square roots of the factors (``_objective/roots.py``). By default both begin from
an SVD. A matrix with gaps is fitted as ratings are.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import coo_array, csr_array, issparse

from .._checks import check_beta, check_choice, check_number
from .._data import Matrix, Whole, observe, read_complete
from .._data.convert import NoEntriesError, refuse_nan
from .._data.sparse import stored_cells
from .._model import Model
from .._objective import (
    CompleteTerm,
    CountsTerm,
    FactorProblem,
    FixedPenalty,
    Form,
    ListedTerm,
    Loss,
    Penalty,
    RootProblem,
    beta_loss,
)
from .._objective.cells import make_cells
from .._optim import HamsiStepper, Run, Start, Stepper, with_default_memory
from .._runtime import require_memory
from .checkpoint import Checkpoint
from .coordinate_descent import CoordinateStepper
from .inputs import Arrays, Inputs, read_inputs
from .nmf_starts import INITS, named_factors, write_named
from .options import admit_matrix, check_form, check_penalty
from .random_start import write_random_roots
from .randomized_svd import write_svd
from .ratings import fit_ratings
from .results import ModelBuilder
from .running import (
    DEFAULTS,
    RunOptions,
    run_epochs,
    shows_run_options,
    start_run,
    warn_if_cut_short,
)
from .support import COMM, NAMED_INIT, OTHER_BETA, refuse_unsupported, warn_idle_for_all_cells
from .validation import fraction_of, loss_validator
from .warm_start import WarmStart

if TYPE_CHECKING:
    from typing_extensions import Unpack

BETAS = {"squared": 2.0, "poisson": 1.0, "itakura-saito": 0.0}
# Under any loss but the squared one, progress is slow and steady. scikit-learn stops when ten
# updates gain tol of the first divergence's root, and with this share of tol we never stop higher.
TOL_SHARE = 0.15
# A plain epoch is one sweep without momentum, as in scikit-learn. The first epochs decide which
# local minimum a fit reaches, and with none that are plain it ends up to 3% higher. From
# scikit-learn's starts there are more, so as to head for its minimum or a lower one: most under a
# penalty, since that kills components which then have to grow back.
PLAIN_EPOCHS = {"own start": 5, "named SVD": 20, "other": 40, "penalised": 100}


@shows_run_options(DEFAULTS)
def nmf(
    X: Any,
    rank: int,
    *,
    loss: str | float = "squared",
    l1: float | tuple[float, float] = 0.0,
    penalty: str | float | Penalty | tuple[float | Penalty, float | Penalty] = "auto",
    bias: bool = False,
    missing: str = "zero",
    init: str | Model | tuple[np.ndarray, np.ndarray] | None = None,
    validation: Any = None,
    row_features: Any = None,
    col_features: Any = None,
    dtype: DTypeLike = "float32",
    **options: "Unpack[RunOptions]",
) -> Model:
    """Fit non-negative factors W and H to all the cells of a matrix, so that X is about WH.

    W is the model's ``row_factors``, and H the transpose of its ``col_factors``. The fit
    minimises::

        divergence(X, WH) + l1 * (sum(W) + sum(H)) + the L2 penalty

    Args:
        X: Values of at least 0, in any form that ``factorize`` takes. A matrix's NaN cells are
            gaps, and are left out of the loss. With ``comm`` they need ``missing="ignore"``.
        rank: The number of components, from 1 to 4096.
        loss: The beta divergence: ``"squared"`` (beta = 2), ``"poisson"`` (1, also called
            Kullback-Leibler), ``"itakura-saito"`` (0), or any number. With beta at 0 or below, X
            must have no zeros.
        l1: The weight of the L1 penalty, which makes factors sparse. A pair has that of W and that
            of H.
        penalty: The L2 regularization: a number or a ``Penalty`` as in ``factorize``, or a pair of
            those for W and H. ``"auto"`` is none, unless X has gaps and ``l1`` is 0. It is then
            estimated during the fit.
        bias: Whether to also fit a bias for each row and column.
        missing: What the cells that a sparse matrix or a list of entries lacks are: ``"zero"``, or
            ``"ignore"`` for gaps.
        init: None for a start from a randomized SVD; one of scikit-learn's starts ``"nndsvda"``,
            ``"nndsvd"``, ``"nndsvdar"`` and ``"random"``; or a warm start, as in ``factorize``.
        validation: Entries for early stopping, as in ``factorize``.
        row_features: Side information about the rows, as in ``factorize``.
        col_features: Side information about the columns.
        dtype: The precision of the factors: ``"float32"`` or ``"float64"``.
        solver: A ``Hamsi``. The squared loss without gaps uses coordinate descent instead.
        tol: Stop when the relative decrease of the objective, averaged over three epochs, is below
            ``tol``, or under any loss but the squared one below ``0.15 * tol``. 0 turns this off.
            An estimated penalty raises the threshold, as in ``factorize``.

    Returns:
        The fitted ``Model``.

    Raises:
        ValueError: If the data or an option is invalid.
        KeyboardInterrupt: On Ctrl-C, as in ``factorize``.

    Warns:
        ConvergenceWarning: If ``max_epochs`` is reached before ``tol`` is met, unless ``tol`` is 0.

    Example:
        >>> import numpy as np
        >>> import hamsi_cy as hamsi
        >>> rng = np.random.default_rng(0)
        >>> X = rng.random((40, 3)) @ rng.random((3, 30))
        >>> model = hamsi.nmf(X, rank=3)
        >>> np.allclose(model.row_factors @ model.col_factors.T, X, atol=0.02)
        True
    """
    with start_run(DEFAULTS, options) as run:
        form = check_form(rank, bias, True, dtype)
        divergence = beta_loss(check_beta("loss", loss, BETAS))
        costs = _check_costs(penalty, l1)
        name = check_choice("init", init, INITS) if isinstance(init, str) else None
        refuse_unsupported(
            not run.reducer.alone and COMM,
            name and NAMED_INIT,
            not divergence.sums_zeros and OTHER_BETA,
        )
        data, missing = _find_gaps(admit_matrix(X), missing, run)
        checkpoint = Checkpoint(
            run,
            function="nmf",
            rank=rank,
            loss=loss,
            l1=l1,
            penalty=penalty,
            bias=bias,
            missing=missing,
            start=name,
            dtype=form.dtype,
            validation=fraction_of(validation),
        )
        arrays = Arrays(data, None if name else init, validation, row_features, col_features)
        fit = fit_nmf if missing == "zero" else _fit_with_gaps
        model = fit(arrays, form, divergence, costs, run, checkpoint, name)

        # Square roots only approach 0. An exact solve of each side gives the zeros of the penalty.
        has_all_data = run.reducer.alone and fraction_of(validation) is None
        if divergence.positive and np.any(l1) and has_all_data:
            cells, threads = Matrix(data.matrix) if isinstance(data, Whole) else data, run.n_threads
            with suppress(NoEntriesError):  # A matrix of zeros leaves nothing to solve for.
                model = model.fold_in_cols(cells, keep=True, n_threads=threads)
                model = model.fold_in(cells, keep=True, n_threads=threads)
        return warn_if_cut_short(model, run)


def fit_nmf(
    arrays: Arrays,
    form: Form,
    loss: Loss,
    penalty: FixedPenalty | None,
    run: Run,
    checkpoint: Checkpoint,
    named_start: str | None = None,
) -> Model:
    """The fit of every cell. ``penalty`` is None for none."""
    inputs = read_inputs(arrays, read_complete, "zero", form, loss, checkpoint)
    warn_idle_for_all_cells(run.solver, *(("scheme", "memory") if loss.quadratic else ()))
    build = ModelBuilder(inputs, loss.for_data(inputs.entries))
    set_up = _by_coordinates if loss.quadratic else _by_roots
    stepper, start = set_up(inputs, form, build.loss, penalty or FixedPenalty(), run, named_start)
    validator = loss_validator(inputs.held_out, stepper, build)
    return run_epochs(stepper, start, build, checkpoint, validator)


def _by_coordinates(
    inputs: Inputs, form: Form, loss: Loss, penalty: FixedPenalty, run: Run, named_start: str | None
) -> tuple[Stepper, Start]:
    """The squared loss."""
    term, warm_start = inputs.make_term(CompleteTerm, form, run), inputs.warm_start
    problem = FactorProblem(term, penalty.prior(term.layout))

    if not named_start and (warm_start is None or warm_start.is_fitted):
        plain_epochs = PLAIN_EPOCHS["own start"]
    elif not penalty.is_zero():
        plain_epochs = PLAIN_EPOCHS["penalised"]
    else:
        plain_epochs = PLAIN_EPOCHS["other" if named_start in (None, "random") else "named SVD"]

    def start(x: np.ndarray) -> None:
        if named_start:
            write_named(problem, term.cells, named_start, run, x)
        else:
            write_svd(problem, term.cells, run.rng, x, warm_start)

    return CoordinateStepper(problem, run, plain_epochs), start


def _by_roots(
    inputs: Inputs, form: Form, loss: Loss, penalty: FixedPenalty, run: Run, named_start: str | None
) -> tuple[Stepper, Start]:
    """Any other loss."""
    term = inputs.make_term(CountsTerm if loss.sums_zeros else ListedTerm, form, loss, run)
    problem = RootProblem(FactorProblem(term, penalty.prior(term.layout)))

    def start(x: np.ndarray) -> None:
        if inputs.warm_start:
            write_random_roots(problem, inputs.warm_start, run.rng, x)
        else:  # A root of 0 never moves, so the default is the SVD whose zeros are filled in.
            write_named(problem.plain, term.take_cells(), named_start, run, x)
            problem.take_roots(x, rescale=True)

    return HamsiStepper(problem, _tuned_for_roots(run)), start


def _fit_with_gaps(
    arrays: Arrays,
    form: Form,
    loss: Loss,
    penalty: FixedPenalty | None,
    run: Run,
    checkpoint: Checkpoint,
    named_start: str | None,
) -> Model:
    """Known cells among gaps are fitted as ratings are."""
    if named_start:
        # The start is that for zeros in the gaps, with the known cells scaled up to keep their
        # mean.
        known = observe(arrays.data, n_threads=run.n_threads)
        share = len(known.values) / math.prod(known.shape)
        spread = csr_array((np.abs(known.values) / share, known.indices), shape=known.shape)
        cells = make_cells(Whole.of(spread), form.dtype, False, run.n_threads)
        factors = named_factors(cells, form.rank, named_start, run)
        warm_start = WarmStart(factors, [np.arange(size) for size in known.shape], is_guess=True)
        arrays = arrays._replace(data=known, init=warm_start)
    run = run if loss.quadratic else _tuned_for_roots(run)
    return fit_ratings(arrays, form, loss, penalty, False, run, checkpoint, clips=False)


def _tuned_for_roots(run: Run) -> Run:
    # On real counts, more pairs cost time and saved no epochs.
    return replace(run, solver=with_default_memory(run.solver, 1), tol=TOL_SHARE * run.tol)


def _find_gaps(data: Any, missing: Any, run: Run) -> tuple[Any, str]:
    """The data, and "ignore" if it has gaps. In a matrix, zeros and NaN may stand side by side."""
    is_dense = isinstance(data, Matrix) and not issparse(data.cells)
    if check_choice("missing", missing, ("zero", "ignore")) == "ignore":
        is_full = is_dense and not np.isnan(data.cells.min(initial=0))
        return data, "zero" if is_full and run.reducer.alone else "ignore"
    try:
        refuse_nan(data)
    except ValueError:
        if not isinstance(data, Matrix) or not run.reducer.alone:
            raise
        if not is_dense:
            require_memory(8 * math.prod(data.cells.shape), "the zeros among the NaNs")
            cells, values = stored_cells(data.cells, run.n_threads, zeros_count=False)
            data = replace(data, cells=coo_array((values, cells), data.cells.shape).toarray())
        return data, "ignore"
    return data, "zero"


def _check_costs(penalty: Any, l1: Any) -> FixedPenalty | None:
    """None if neither is set."""
    l1 = [check_number("l1", weight) for weight in _for_each_side("l1", l1)]
    sides = [check_penalty(each) for each in _for_each_side("penalty", penalty)]
    if sides == [None, None] and not any(l1):
        return None
    per_entry, flat, _ = zip(*(side or FixedPenalty() for side in sides), strict=True)
    return FixedPenalty(per_entry, flat, l1)


def _for_each_side(name: str, value: Any) -> Any:
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name} must be one value, or a pair for W and H, not {value!r:.100}")
    return value
