"""What every fit does first and last: take the run options, and run the epochs."""

import copy
import inspect
import os
import textwrap
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypedDict, TypeVar

import numpy as np

from .._errors import ConvergenceWarning, warn
from .._history import Epoch
from .._optim import (
    AnySolver,
    Hamsi,
    LoopState,
    Outcome,
    Run,
    Start,
    Stepper,
    Validator,
    check_solver,
    count_subsets,
    solve,
)
from .._runtime import cpu_share, resolve_threads, single_threaded_blas, together
from .._spelling import Option, spelt
from .checkpoint import Checkpoint
from .options import make_rng
from .support import FOR_SUBSETS, changed, warn_idle

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


class RunOptions(TypedDict, total=False):
    """The keyword arguments that the fitting functions share, as a type checker sees them."""

    solver: AnySolver
    max_epochs: int
    max_time: float | None
    tol: float
    n_threads: int | None
    random_state: int | np.random.Generator | np.random.RandomState | None
    callback: Callable[[Epoch], Any] | None
    progress: bool | None
    comm: Any
    checkpoint: str | os.PathLike[str] | None


DEFAULTS: dict[str, Any] = {
    "solver": Hamsi(),
    "max_epochs": 1000,
    "max_time": None,
    "tol": 1e-4,
    "n_threads": None,
    "random_state": 0,
    "callback": None,
    "progress": None,
    "comm": None,
    "checkpoint": None,
}
DESCRIPTIONS = {
    "solver": "An instance of ``Hamsi``, ``ClassicHamsi`` or ``MiniBatchGD``.",
    "max_epochs": "The maximum number of epochs (iterations over all the data).",
    "max_time": "A limit in seconds from the start of the call, after which no new epoch begins.",
    "tol": "Stop when the relative decrease of the objective, averaged over three epochs, is below "
    "``tol``. 0 turns this test off.",
    "n_threads": "The number of threads. None or -1 uses all the CPUs available to the process. "
    'The result does not depend on it, unless the solver has ``scheme="hogwild"``.',
    "random_state": "A seed, a NumPy generator, or None for a different fit each time.",
    "callback": "A function that is called with an ``Epoch`` after each epoch. The fit stops if it "
    "returns a true value.",
    "progress": "Whether to show a progress bar. None shows one on a terminal or in a notebook, "
    "once the fit has taken a second.",
    "comm": "An mpi4py communicator, for a fit on several processes. Every process makes this "
    "call, with any part of the entries or None as its data. Each gets back a model of some of the "
    "rows, and ``Model.gather`` joins those models.",
    "checkpoint": "The path of a file in which the fit regularly saves its state. If the file "
    "exists, the same call resumes from it, on any number of processes.",
}


def shows_run_options(defaults: Mapping[str, Any]) -> Callable[[Function], Function]:
    """Spell out a function's ``**options`` for ``help``, in its signature and its docstring.

    A docstring may describe some of them in its own words.
    """

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        for name, default in defaults.items():
            kind, hint = inspect.Parameter.KEYWORD_ONLY, RunOptions.__annotations__[name]
            parameters.append(inspect.Parameter(name, kind, default=default, annotation=hint))
        function.__signature__ = signature.replace(parameters=parameters)

        head, returns, tail = (inspect.getdoc(function) or "").partition("\nReturns:")
        for name in defaults:
            if f"\n    {name}:" not in head:
                text = f"    {name}: {DESCRIPTIONS[name]}"
                head += textwrap.fill(text, 96, subsequent_indent=" " * 8) + "\n"
        function.__doc__ = head + returns + tail
        return function

    return decorate


@contextmanager
def start_run(defaults: Mapping[str, Any], options: Mapping[str, Any]) -> Iterator[Run]:
    """Check the run options. Within the block BLAS has one thread, and the processes act as one.

    The command may pass ``_watch`` too, for ``Run.watch``.
    """
    started, given = time.perf_counter(), {**defaults, **options}
    watch = given.pop("_watch", None)
    if unknown := given.keys() - defaults.keys():
        raise TypeError(f"the fit got an unexpected keyword argument {min(unknown)!r}")

    with together(given.pop("comm", None)) as reducer, single_threaded_blas():
        random_state = given["random_state"]
        if isinstance(random_state, np.random.RandomState):  # as it is before ``make_rng`` draws
            given["random_state"] = copy.deepcopy(random_state)
        given["rng"] = make_rng(random_state)
        for name in ("rng", "random_state"):
            given[name] = reducer.first(given[name])
        given["solver"] = solver = check_solver(given["solver"])
        if solver.guarded and count_subsets(solver) == 1:
            where = f"with one subset, which is the default of {spelt('n_subsets')}"
            warn_idle(changed(solver, *FOR_SUBSETS), where)
        given["n_threads"] = resolve_threads(given["n_threads"], most=cpu_share(reducer))
        yield Run(**given, reducer=reducer, watch=watch, started=started)


def run_epochs(
    stepper: Stepper,
    start: Start,
    result: Callable[[Outcome], Result],
    checkpoint: Checkpoint,
    validator: Validator | None = None,
    finish_start: Start = lambda x: None,
) -> Result:
    """Solve from ``start`` or from the checkpoint. After Ctrl-C, raise that with the result.

    ``finish_start`` goes on with a start that has epochs of its own, if it was saved in those.
    """
    run, state = stepper.run, checkpoint.resume(stepper)
    if state.history:
        start = finish_start if state.starting else lambda x: None

    def after_epoch(state: LoopState) -> None:
        if run.watch is not None:
            began = time.perf_counter()
            run.watch(result(Outcome(stepper.problem, stepper.x, stop_reason="callback")))
            state.paused_seconds += time.perf_counter() - began
        checkpoint.save_if_due(stepper, state)

    outcome = solve(stepper, start, validator, after_epoch, state)
    if outcome.interrupt is not None:
        outcome.interrupt.model = result(outcome)  # type: ignore[attr-defined]
        raise outcome.interrupt
    return result(outcome)


def warn_if_cut_short(result: Any, run: Run) -> Any:
    if result.stop_reason == "max_epochs" and run.tol > 0:
        warn(
            f"the fit used all {run.max_epochs} epochs before it met {Option('tol', run.tol)}; "
            f"raise {spelt('max_epochs')} or {spelt('tol')}, or pass {Option('tol', 0)} to run a "
            "fixed number of epochs",
            ConvergenceWarning,
        )
    return result
