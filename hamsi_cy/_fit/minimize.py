"""``minimize``: any smooth sum of terms that the user supplies.

Several processes each hold some of the terms and the whole of x. This file adds up what they find,
so the problem and the solver see one sum.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

from .._optim import (
    Bounds,
    Outcome,
    Run,
    count_subsets,
    make_stepper,
    solver_bytes,
    with_default_memory,
)
from .._optim.sum_problem import SumProblem
from .._optim.sum_stepper import SumStepper, diagnose
from .._optim.sum_terms import AddTerms, Graph, check_fun, make_terms, read_graph
from .._runtime import MAX_DIMENSION, Reducer, require_memory
from .checkpoint import Checkpoint
from .digests import checksum
from .running import (
    DEFAULTS,
    RunOptions,
    run_epochs,
    shows_run_options,
    start_run,
    warn_if_cut_short,
)
from .support import COLORING, NO_PATTERN, changed, refuse_unsupported, warn_idle

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult
    from typing_extensions import Unpack

# A user's sum is solved to rounding, with as many epochs and pairs as SciPy's L-BFGS-B has.
SUM_DEFAULTS, DEFAULT_MEMORY = DEFAULTS | {"max_epochs": 15_000, "tol": 1e-12}, 10
WORK_VECTORS = 24  # held by the problem's points and a search by coordinates, beside the solver's

# The status and the message for each stop_reason.
ENDINGS = {
    "tol": (0, "the objective's fall met tol"),
    "max_epochs": (1, "the run used all of max_epochs"),
    "max_time": (1, "the run used all of max_time"),
    "no_descent": (
        2,
        "no step lowered the objective as its gradient promised: the gradient may be wrong, or "
        "the objective noisy or not smooth; try check_terms",
    ),
    "stalled": (
        2,
        "the steps became too short to gain anything, though x is no minimum; lower eta, or use "
        "the default solver Hamsi()",
    ),
    "unbounded": (3, "x or the objective left the range of float64: there may be no lower bound"),
    "not_finite": (
        3,
        "the objective or its gradient is not finite just downhill of x; keep x where fun is "
        "defined with bounds",
    ),
    "callback": (99, "the callback stopped the run"),
    "interrupted": (99, "the run was interrupted"),
}


@shows_run_options(SUM_DEFAULTS)
def minimize(
    fun: Any,
    x0: ArrayLike,
    structure: Any,
    *,
    bounds: Any = None,
    preconditioner: ArrayLike | Callable[[np.ndarray], ArrayLike] | None = None,
    **options: "Unpack[RunOptions]",
) -> "OptimizeResult":
    """Minimise a smooth sum of terms, each of which depends on some of the variables.

    With the default solver, each epoch is one preconditioned L-BFGS step on the full gradient. Use
    ``check_terms`` first, to test ``fun`` against finite differences.

    Args:
        fun: The objective, called as ``fun(terms, x, grad)``. ``terms`` is an array of term
            numbers, and ``x`` and ``grad`` are float64 vectors over all the variables. It must
            *add* the gradient of those terms at ``x`` into ``grad``, and return the sum of their
            values. A Python function is called for a whole subset at once, by default all the
            terms. A C function, given as a ``scipy.LowLevelCallable`` of the type
            ``cython_api.block_gradient``, is called for smaller blocks from several threads.
        x0: The starting point, a vector. It is clipped to ``bounds``.
        structure: Which variables each term uses: a matrix with a row for each term and a column
            for each variable. A sparse matrix marks them by its stored cells, and a dense one by
            its nonzero cells. If any term may use any variable, pass the number of terms instead.
        bounds: A ``scipy.optimize.Bounds``, or a ``(low, high)`` pair for each variable, with None
            for no limit.
        preconditioner: Positive numbers in proportion to the Hessian's diagonal, or a function of
            ``x`` that returns them. None estimates them during the run. Only ``Hamsi`` uses them.
        solver: An instance of ``Hamsi``, ``ClassicHamsi`` or ``MiniBatchGD``. The default
            ``scheme`` suits any ``structure``.
        tol: Stop when the decrease of the objective, averaged over three epochs, is below ``tol``
            times the smaller of the objective's magnitude and its total decrease so far. 0 turns
            this test off.
        n_threads: The number of threads, as in ``factorize``. A Python ``fun`` runs on one.
        random_state: A seed, a NumPy generator or None. It decides the subsets and their order.
        comm: An mpi4py communicator, to minimise the sum of the terms of several processes. Each
            passes ``fun``, ``structure`` and any ``preconditioner`` for its own terms, or
            ``structure=0`` if it has none. All pass the same other arguments, and get the same
            result.

    Returns:
        A ``scipy.optimize.OptimizeResult`` with these attributes.

        - ``x``, ``fun``, ``jac``: the final point, and the objective and its gradient there.
        - ``success``: whether the run met ``tol``.
        - ``stop_reason``, ``status``, ``message``: why the run ended, as a short name, a number
          (0 for success) and a sentence.
        - ``nit``, ``nfev``: the numbers of epochs and of passes over all the terms.
        - ``history``: an ``Epoch`` for each epoch.

    Raises:
        ValueError: If an argument is invalid, or the objective is not finite at ``x0``.
        RuntimeError: If a C function returns an error code. An exception from a Python function is
            passed on unchanged.
        DivergenceError: If the objective reaches minus infinity, or if ``ClassicHamsi`` or
            ``MiniBatchGD`` diverges.
        KeyboardInterrupt: On Ctrl-C. If epochs have begun, the exception's ``model`` attribute
            holds the result so far.

    Warns:
        ConvergenceWarning: If ``max_epochs`` is reached before ``tol`` is met, unless ``tol`` is 0.

    Example:
        Fit a line by least squares, with one term for each point:

        >>> import numpy as np
        >>> import hamsi_cy as hamsi
        >>> A = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
        >>> b = np.array([1.0, 3.0, 5.0])
        >>> def fun(terms, x, grad):
        ...     errors = A[terms] @ x - b[terms]
        ...     grad += errors @ A[terms]
        ...     return errors @ errors / 2
        >>> hamsi.check_terms(fun, [0.3, -0.7], structure=A)
        >>> result = hamsi.minimize(fun, np.zeros(2), structure=A)
        >>> result.x.round(4).tolist()
        [1.0, 2.0]
    """
    with start_run(SUM_DEFAULTS, options) as run:
        check_fun(fun)
        start = read_point(x0, "x0")
        graph = read_graph(structure, len(start), min_terms=1 if run.reducer.alone else 0)
        box = _read_bounds(bounds, len(start))
        is_named = run.checkpoint is not None or not run.reducer.alone
        n_terms = run.reducer.sum(graph.n_terms)
        facts = _describe(start, n_terms, box, preconditioner) if is_named else {}
        checkpoint = Checkpoint(run, **facts)

        run = replace(run, solver=with_default_memory(run.solver, DEFAULT_MEMORY))
        problem = _make_problem(fun, graph, start, box, preconditioner, run)
        stepper = SumStepper(problem, run) if run.solver.guarded else make_stepper(problem, run)
        result = partial(_result, problem, run.tol, run.solver.guarded)
        return warn_if_cut_short(run_epochs(stepper, problem.write_start, result, checkpoint), run)


def read_point(given: Any, name: str) -> np.ndarray:
    x = _real(given, name)
    if x.ndim != 1 or not 0 < len(x) <= MAX_DIMENSION:
        raise ValueError(
            f"{name} must be a vector of 1 to {MAX_DIMENSION:,} numbers, not of shape {x.shape}"
        )
    if not np.isfinite(x).all():
        raise ValueError(f"{name} must be finite, but variable {np.isfinite(x).argmin()} is not")
    return x


def _read_bounds(given: Any, size: int) -> Bounds | None:
    if given is None:
        return None
    lower: Any
    upper: Any
    try:
        if hasattr(given, "lb"):
            lower, upper = (np.broadcast_to(side, size) for side in (given.lb, given.ub))
        else:
            lower = [-np.inf if low is None else low for low, _ in given]
            upper = [np.inf if high is None else high for _, high in given]
        lower, upper = (_real(side, "bounds").reshape(size) for side in (lower, upper))
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds, or a (low, high) pair for each of the "
            f"{size:,} variables"
        ) from error
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not valid.all():
        bad = valid.argmin()
        raise ValueError(
            f"no number lies within the bounds of variable {bad}: {lower[bad]} and {upper[bad]}"
        )
    return Bounds(lower, upper)


def _read_curvature(
    given: Any, size: int, reducer: Reducer
) -> Callable[[np.ndarray], np.ndarray] | None:
    """The preconditioner of the whole sum, as a function of x whose results are checked."""

    def checked(own: Any) -> np.ndarray:
        diagonal = _real(own, "preconditioner")
        if diagonal.shape == (size,):
            diagonal = reducer.sum(diagonal)
            if 0 < diagonal.min() <= diagonal.max() < np.inf:
                return diagonal
        raise ValueError(
            f"preconditioner must give a finite number above 0 for each of the {size:,} variables"
        )

    if given is None:
        return None
    if callable(given):
        return lambda x: checked(given(x.copy()))
    constant = checked(given)
    return lambda x: constant


def _real(given: Any, name: str) -> np.ndarray:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not values of type {array.dtype}")
    return array.astype(np.float64, order="C")


def _describe(
    start: np.ndarray, n_terms: int, box: Bounds | None, preconditioner: Any
) -> dict[str, Any]:
    """What must be the same in every process, and in a call that resumes this one."""
    kind = "a function" if callable(preconditioner) else "an array"
    return {
        "function": "minimize",
        "n_variables": len(start),
        "n_terms": n_terms,
        "x0": checksum(start),
        "bounds": checksum(None if box is None else np.array([box.lower, box.upper])),
        "preconditioner": None if preconditioner is None else kind,
    }


def _make_problem(
    fun: Any, graph: Graph, start: np.ndarray, box: Bounds | None, preconditioner: Any, run: Run
) -> SumProblem:
    solver, reducer = run.solver, run.reducer
    curvature = _read_curvature(preconditioner, len(start), reducer)
    n_bytes = solver_bytes(run.n_pairs, len(start), start.dtype) + WORK_VECTORS * start.nbytes
    require_memory(n_bytes + 16 * graph.n_terms, "a problem of this size", n_threads=run.n_threads)
    term_counts = reducer.each(graph.n_terms)
    if not any(term_counts):
        raise ValueError("structure has no terms in any process")
    n_subsets = min(count_subsets(solver), max(term_counts))
    if preconditioner is not None and not solver.guarded:
        warn_idle(["preconditioner"], f"with {type(solver).__name__}")
    if n_subsets == 1 and not isinstance(fun, LowLevelCallable):
        warn_idle(changed(solver, "scheme"), "on a Python function with one subset")
    return SumProblem(
        _make_terms(fun, graph, n_subsets, run),
        start if box is None else np.clip(start, box.lower, box.upper),
        n_terms=sum(term_counts),
        n_subsets=n_subsets,
        bounds=box,
        curvature=curvature,
        degrees=reducer.sum(graph.degrees(run.n_threads)),
    )


def _make_terms(fun: Any, graph: Graph, n_subsets: int, run: Run) -> AddTerms:
    scheme, reducer = run.solver.scheme, run.reducer
    divided = graph.n_terms > 0 and (n_subsets > 1 or isinstance(fun, LowLevelCallable))
    if divided and graph.pattern is None and scheme.startswith("color"):
        refuse_unsupported(NO_PATTERN, COLORING)
    if reducer.alone:
        return make_terms(fun, graph, scheme, n_subsets, run.rng, run.n_threads)

    # The common generator must not run ahead in a process that has more terms.
    rng = np.random.default_rng([int(run.rng.integers(2**63)), reducer.index])
    add_own = make_terms(fun, graph, scheme, n_subsets, rng, run.n_threads)

    def add_all(subset: int | None, x: np.ndarray, gradient: np.ndarray) -> float:
        own = np.zeros(len(x) + 1)  # the gradient and then the value, to travel in one message
        own[-1] = add_own(subset, x, own[:-1])
        total = reducer.sum(own)
        gradient += total[:-1]
        return float(total[-1])

    return add_all


def _result(problem: SumProblem, tol: float, searched: bool, outcome: Outcome) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult  # slow to import, and only this needs it

    point, reason = problem.current, outcome.stop_reason
    if reason == "tol":
        reason = diagnose(problem, tol, searched)
    status, message = ENDINGS[reason]
    return OptimizeResult(
        x=point.x,
        fun=point.objective,
        jac=point.gradient,
        success=status == 0,
        status=status,
        message=message,
        nit=len(outcome.history),
        nfev=round(problem.passes),
        history=outcome.history,
        stop_reason=reason,
    )
