"""``minimize``."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

from .._history import Epoch
from .._optim import (
    AnySolver,
    Bounds,
    Hamsi,
    Outcome,
    Run,
    Stepper,
    count_subsets,
    make_stepper,
    solver_bytes,
)
from .._optim.bracketing import BracketingStepper
from .._optim.probe import probe
from .._optim.sum_graph import Graph, read_graph
from .._optim.sum_problem import GeneralProblem
from .._optim.sum_terms import SharedTerms, Terms, check_fun, make_terms
from .._runtime import require_memory, single_threaded_blas, together
from .checkpoint import Checkpoint
from .identity import begin_call, checksum
from .journal import Journal
from .options import check_run
from .pipeline import finish, warn_if_cut_short
from .subjects import UserSum
from .support import COLORING, NO_PATTERN, refuse_unsupported
from .vectors import read_bounds, read_curvature, read_point

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

HUGE = 1e300  # a run that gets beyond this was stopped only by the range of float64
WORK_VECTORS = 24  # that the problem and a probe hold beside the solver's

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


def minimize(
    fun: Any,
    x0: ArrayLike,
    structure: Any,
    *,
    bounds: Any = None,
    preconditioner: ArrayLike | Callable[[np.ndarray], ArrayLike] | None = None,
    solver: AnySolver = Hamsi(memory=10),  # noqa: B008 (it is frozen)
    max_epochs: int = 15_000,
    max_time: float | None = None,
    tol: float = 1e-12,
    n_threads: int | None = None,
    random_state: int | np.random.Generator | None = 0,
    callback: Callable[[Epoch], Any] | None = None,
    progress: bool | None = None,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
        max_epochs: The maximum number of epochs (iterations over all the terms).
        max_time: A limit in seconds from the start of the call, after which no new epoch begins.
        tol: Stop when the decrease of the objective, averaged over three epochs, is below ``tol``
            times the smaller of the objective's magnitude and its total decrease so far. 0 turns
            this test off.
        n_threads: The number of threads, as in ``factorize``. A Python ``fun`` runs on one.
        random_state: A seed, a NumPy generator or None. It decides the subsets and their order.
        callback: A function that is called with an ``Epoch`` after each epoch. The run stops if it
            returns a true value.
        progress: Whether to show a progress bar, as in ``factorize``.
        comm: An mpi4py communicator, to minimise the sum of the terms of several processes. Each
            passes ``fun``, ``structure`` and any ``preconditioner`` for its own terms, or
            ``structure=0`` if it has none. All pass the same other arguments, and get the same
            result.
        checkpoint: The path of a file to save the state in and resume from, as in ``factorize``.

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
    rules = {"max_epochs": max_epochs, "max_time": max_time, "tol": tol}
    with together(comm) as reducer:
        run = check_run(
            solver, n_threads, random_state, reducer, **rules, callback=callback, progress=progress
        )
        check_fun(fun)
        start = read_point(x0, "x0")
        graph = read_graph(structure, len(start), least_terms=int(reducer.alone))
        box = read_bounds(bounds, len(start))
        checkpoint_file = None
        if checkpoint is not None or not reducer.alone:
            options = _describe(start, reducer.sum(graph.n_terms), box, preconditioner)
            checkpoint_file = begin_call(run, checkpoint, random_state, options)
        problem = _make_problem(fun, graph, start, box, preconditioner, run)
        guarded = isinstance(solver, Hamsi)
        stepper = BracketingStepper(problem, run) if guarded else make_stepper(problem, run)
        journal = _open_journal(checkpoint_file, stepper, problem) if checkpoint_file else None
        result = partial(_result, problem, tol, guarded)
        return warn_if_cut_short(finish(stepper, problem.write_start, result, None, journal), run)


def _describe(
    start: np.ndarray, n_terms: int, box: Bounds | None, preconditioner: Any
) -> dict[str, Any]:
    kind = "a function" if callable(preconditioner) else "an array"
    return {
        **{"function": "minimize", "n_variables": len(start), "n_terms": n_terms},
        **{"x0": checksum(start), "bounds": checksum(box and np.array([box.lower, box.upper]))},
        "preconditioner": None if preconditioner is None else kind,
    }


def _make_problem(
    fun: Any, graph: Graph, start: np.ndarray, box: Bounds | None, preconditioner: Any, run: Run
) -> GeneralProblem:
    solver, curvature = run.solver, read_curvature(preconditioner, len(start), run.reducer)
    n_bytes = solver_bytes(solver, len(start), start.dtype) + WORK_VECTORS * start.nbytes
    require_memory(n_bytes + 16 * graph.n_terms, "a problem of this size", n_threads=run.n_threads)
    if not (most_terms := max(run.reducer.each(graph.n_terms))):
        raise ValueError("structure has no terms in any process")
    n_subsets = min(count_subsets(solver, 1), most_terms)
    with single_threaded_blas():
        return GeneralProblem(
            _make_terms(fun, graph, n_subsets, run),
            graph,
            start if box is None else np.clip(start, box.lower, box.upper),
            n_subsets=n_subsets,
            bounds=box,
            curvature=curvature,
            n_threads=run.n_threads,
            reducer=run.reducer,
        )


def _make_terms(fun: Any, graph: Graph, n_subsets: int, run: Run) -> Terms:
    scheme, reducer = run.solver.scheme, run.reducer
    # One subset of a Python function's terms is never divided.
    colored = scheme.startswith("color") and (n_subsets > 1 or isinstance(fun, LowLevelCallable))
    refuse_unsupported(graph.n_terms and graph.pattern is None and NO_PATTERN, colored and COLORING)
    if reducer.alone:
        return make_terms(fun, graph, scheme, n_subsets, run.rng, run.n_threads)
    # The common generator must not run ahead in a process that has more terms.
    rng = np.random.default_rng([int(run.rng.integers(2**63)), reducer.index])
    own = make_terms(fun, graph, scheme, n_subsets, rng, run.n_threads) if graph.n_terms else None
    return SharedTerms(own, reducer)


def _open_journal(checkpoint: Checkpoint, stepper: Stepper, problem: GeneralProblem) -> Journal:
    journal = Journal(checkpoint, stepper, subject := UserSum(stepper, problem, checkpoint.reducer))
    with single_threaded_blas():
        if checkpoint.saved and not subject.is_same_sum():
            raise checkpoint.foreign("data: fun has other values at x0, or at the saved point")
    return journal


def _ending(problem: GeneralProblem, tol: float, probed: bool) -> str:
    """Why the objective stopped falling."""
    point = problem.current
    missed, walled = problem.shortfall.largest()
    if max(np.abs(point.x).max(), -point.objective) > HUGE:
        return "unbounded"
    if missed > max(point.notable(tol), point.negligible):
        return "not_finite" if walled else "no_descent"
    with single_threaded_blas():
        return "tol" if probed or probe(problem, point.notable(tol)) is None else "stalled"


def _result(
    problem: GeneralProblem, tol: float, probed: bool, outcome: Outcome
) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult  # slow to import, and only this needs it

    point, reason = problem.current, outcome.stop_reason
    if reason == "tol":
        reason = _ending(problem, tol, probed)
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
