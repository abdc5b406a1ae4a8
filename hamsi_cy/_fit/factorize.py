"""``factorize``, which checks its options and chooses among the fits of a matrix."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._checks import check_flag
from .._model import Model
from .._objective import FixedPenalty, Penalty
from .._spelling import Option
from .checkpoint import Checkpoint
from .inputs import Arrays, settle_missing
from .nmf import fit_nmf
from .options import admit_matrix, check_form, check_loss, check_penalty
from .ratings import fit_ratings
from .running import (
    DEFAULTS,
    RunOptions,
    shows_run_options,
    start_run,
    warn_if_cut_short,
)
from .support import SIGNED_POISSON, refuse_unsupported, warn_idle
from .svd import fit_svd
from .validation import fraction_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


@shows_run_options(DEFAULTS)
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
    dtype: DTypeLike = "float32",
    **options: "Unpack[RunOptions]",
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
            features but no entries is predicted from them, and for the others they are a prior.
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
        nonnegative: Whether to keep the factors at 0 or above. Biases may still be negative. With
            ``missing="zero"``, the fit is that of ``nmf``.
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
        tol: Stop when the relative decrease of the objective, averaged over three epochs, is below
            ``tol``. 0 turns this test off. With ``penalty="auto"`` the threshold is up to 20 times
            ``tol``, because the estimated penalty keeps changing after the predictions settle.
        dtype: The precision of the factors: ``"float32"`` or ``"float64"``.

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
    with start_run(DEFAULTS, options) as run:
        data, chosen_loss = admit_matrix(data), check_loss(loss, nonnegative)
        missing = settle_missing(data, missing, chosen_loss, run.reducer)
        refuse_unsupported(
            Option("missing", missing),
            Option("loss", loss),
            loss == "poisson" and not nonnegative and SIGNED_POISSON,
        )
        if bias is None:
            # Without biases, non-negative log-odds would put every probability above a half.
            bias = missing != "zero" and (not nonnegative or loss == "logistic")
        form, fixed = check_form(rank, bias, nonnegative, dtype), check_penalty(penalty)
        checkpoint = Checkpoint(
            run,
            function="factorize",
            rank=rank,
            loss=loss,
            penalty=penalty,
            nonnegative=nonnegative,
            missing=missing,
            bias=form.bias,
            pattern=check_flag("pattern", pattern),
            dtype=form.dtype,
            validation=fraction_of(validation),
        )

        if not pattern and (fixed or missing == "zero" or chosen_loss.positive):
            cases = f"a fixed penalty, {Option('missing', 'zero')} or the non-negative Poisson loss"
            warn_idle(["pattern"], f"with {cases}")

        arrays = Arrays(data, init, validation, row_features, col_features)
        if missing == "ignore":
            model = fit_ratings(arrays, form, chosen_loss, fixed, pattern, run, checkpoint)
        elif nonnegative:
            model = fit_nmf(arrays, form, chosen_loss, fixed, run, checkpoint)
        else:
            model = fit_svd(arrays, form, fixed or FixedPenalty(), run, checkpoint)
        return warn_if_cut_short(model, run)
