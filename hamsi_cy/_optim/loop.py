"""The epoch loop, and the rules that end it."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._history import Epoch
from .._runtime import show_progress
from .problem import Evaluation
from .run import Run
from .stepper import Stepper

PATIENCE = 8  # epochs without a better validation score, as the manual promises

# Fills a vector with the first point. A start that learns from the data is a generator: each
# evaluation that it yields ends an epoch, and it is resumed only if the fit goes on.
Start = Callable[[np.ndarray], Iterable[Evaluation] | None]
# Gives a point's validation fields of ``Epoch``, and a merit, of which more is better.
Validator = Callable[[np.ndarray], tuple[dict[str, float], float]]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A point and the problem that it belongs to. It has no ``stop_reason`` during the fit."""

    problem: Any
    x: np.ndarray
    history: tuple[Epoch, ...] = ()
    stop_reason: str = ""
    interrupt: KeyboardInterrupt | None = None


class Best(NamedTuple):
    """The point with the best validation score, and the error to raise if it had diverged."""

    merit: float
    epoch: int
    problem: Any
    x: np.ndarray
    error: Exception | None


@dataclass(eq=False)
class LoopState:
    """How far a fit has come, perhaps in earlier calls.

    Attributes:
        starting: Whether every epoch so far has been one of the start's.
        earlier_seconds: The time of the earlier calls, which counts in the history alone.
        paused_seconds: The time of this call that does not count at all.
    """

    history: list[Epoch] = field(default_factory=list)
    starting: bool = True
    best: Best | None = None
    stop_reason: str | None = None
    earlier_seconds: float = 0.0
    paused_seconds: float = 0.0


def solve(
    stepper: Stepper,
    start: Start,
    validator: Validator | None = None,
    after_epoch: Callable[[LoopState], None] = lambda state: None,
    state: LoopState | None = None,
) -> Outcome:
    """Run epochs until a rule or Ctrl-C ends the fit."""
    state, interrupt, reducer = state or LoopState(), None, stepper.run.reducer
    try:
        if state.stop_reason is None:
            _loop(stepper, start, validator, after_epoch, state)
    except KeyboardInterrupt as error:
        reducer.interrupt(error)
        state.stop_reason, interrupt = "interrupted", error
        has_point = hasattr(stepper, "evaluation") and np.isfinite(stepper.x).all()
        if not reducer.all(has_point):
            raise

    best = state.best or Best(0.0, 0, stepper.problem, stepper.x, stepper.divergence())
    if best.error is not None and interrupt is None:
        raise best.error
    return Outcome(best.problem, best.x, tuple(state.history), str(state.stop_reason), interrupt)


def _loop(
    stepper: Stepper,
    start: Start,
    validator: Validator | None,
    after_epoch: Callable[[LoopState], None],
    state: LoopState,
) -> None:
    run = stepper.run
    progress = run.progress if run.reducer.index == 0 else False
    with show_progress(progress, run.max_epochs) as report:
        for n_subsets in _epochs(stepper, start, state):
            scores, merit = validator(stepper.x) if validator else ({}, None)
            record = _record(stepper, state, n_subsets, scores)
            state.history.append(record)
            if merit is not None and (state.best is None or merit > state.best.merit):
                x, error = stepper.x.copy(), stepper.divergence()
                state.best = Best(merit, record.epoch, stepper.problem, x, error)
            report(record)
            state.stop_reason = _agree(_stop_reason(stepper, state, record), record, run)
            after_epoch(state)
            if state.stop_reason is not None:
                return


def _epochs(stepper: Stepper, start: Start, state: LoopState) -> Iterator[int]:
    """Runs the start's epochs and then the stepper's, and yields each one's number of subsets."""
    with stepper.timing("gradient"):
        first_epochs = iter(start(stepper.x) or ())
    while True:
        with stepper.timing("curvature" if state.history else "gradient"):
            reached = next(first_epochs, None)
        if reached is None:
            break
        stepper.evaluation = reached
        yield stepper.n_subsets

    state.starting = False
    stepper.begin()
    for epoch in count(len(state.history) + 1):
        n_subsets = stepper.n_subsets
        stepper.run_epoch(epoch)
        yield n_subsets


def _record(stepper: Stepper, state: LoopState, n_subsets: int, scores: dict[str, Any]) -> Epoch:
    spent, stepper.seconds = stepper.seconds, dict.fromkeys(stepper.seconds, 0.0)
    measures = stepper.problem.measure(stepper.x, stepper.evaluation)
    elapsed = time.perf_counter() - stepper.run.started - state.paused_seconds
    return Epoch(
        epoch=len(state.history) + 1,
        seconds=state.earlier_seconds + elapsed,
        n_subsets=n_subsets,
        passes=stepper.problem.passes,
        gradient_seconds=spent["gradient"],
        update_seconds=spent["update"],
        curvature_seconds=spent["curvature"],
        **measures,
        **scores,
    )


def _stop_reason(stepper: Stepper, state: LoopState, record: Epoch) -> str | None:
    run = stepper.run
    if run.callback is not None and run.callback(record):
        return "callback"
    if state.best is not None and record.epoch - state.best.epoch >= PATIENCE:
        return "validation"
    if stepper.has_converged():
        return "tol"
    if run.max_time is not None and record.seconds >= state.earlier_seconds + run.max_time:
        return "max_time"
    return "max_epochs" if record.epoch >= run.max_epochs else None


def _agree(reason: str | None, record: Epoch, run: Run) -> str | None:
    """One reason to stop for all the processes, if any has one."""
    reasons, objectives = zip(*run.reducer.each((reason, str(record.objective))), strict=True)
    if len(set(objectives)) > 1:
        raise RuntimeError(
            f"the processes have drifted apart: in epoch {record.epoch} they find the objectives "
            f"{sorted(set(objectives))}. All must have the same kind of processor and libraries"
        )
    return next(filter(None, reasons), None)
