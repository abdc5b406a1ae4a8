"""The epoch loop."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Protocol

import numpy as np

from .._history import Epoch
from .._runtime import Reducer, show_progress, single_threaded_blas
from .problem import Evaluation
from .stepper import Stepper
from .stopping import Referee

# Fills a vector with the first point. One that learns from the terms is a generator: each
# evaluation that it yields ends an epoch, and it is resumed only if the fit goes on.
Start = Callable[[np.ndarray], Iterable[Evaluation] | None]
# Gives a point's fields of ``Epoch`` on held-out data, and a merit, of which more is better.
Judge = Callable[[np.ndarray], tuple[dict[str, float], float]]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a fit."""

    x: np.ndarray
    history: tuple[Epoch, ...] = ()
    stop_reason: str = ""
    interrupt: KeyboardInterrupt | None = None


@dataclass(eq=False)
class Course:
    """How far a fit has come.

    Attributes:
        starting: Whether every epoch so far has been one of the start's.
        best: The best judged point, and what is wrong with it.
        merit: That point's, and its epoch.
        reason: What has ended the fit, if anything has.
    """

    history: list[Epoch] = field(default_factory=list)
    starting: bool = True
    best: tuple[np.ndarray, Exception | None] | None = None
    merit: tuple[float, int] | None = None
    reason: str | None = None


class Journal(Protocol):
    """Keeps a fit's course, which may have begun in an earlier call."""

    course: Course

    def note(self) -> None:
        """Called after each epoch."""


def solve(
    stepper: Stepper, start: Start, judge: Judge | None = None, journal: Journal | None = None
) -> Outcome:
    course, interrupt, reducer = journal.course if journal else Course(), None, stepper.run.reducer
    try:
        if course.reason is None:
            _run(stepper, start, judge, course, journal)
    except KeyboardInterrupt as error:
        reducer.interrupt(error)
        course.reason, interrupt = "interrupted", error
        if not reducer.all(hasattr(stepper, "evaluation") and np.isfinite(stepper.x).all()):
            raise
    x, flaw = course.best or (stepper.x, stepper.flaw())
    if flaw is not None and interrupt is None:
        raise flaw
    return Outcome(x, tuple(course.history), str(course.reason), interrupt)


def _run(
    stepper: Stepper, start: Start, judge: Judge | None, course: Course, journal: Journal | None
) -> None:
    rules, reducer, history = stepper.run.rules, stepper.run.reducer, course.history
    referee, progress = Referee(rules, course.merit), False if reducer.index else rules.progress
    with single_threaded_blas(), show_progress(progress, rules.max_epochs) as report:
        for n_subsets in _epochs(stepper, start, course):
            scores, merit = judge(stepper.x) if judge else ({}, None)
            history.append(record := _record(stepper, len(history) + 1, n_subsets, scores))
            if referee.is_best(record, merit):
                course.best, course.merit = (stepper.x.copy(), stepper.flaw()), referee.best
            report(record)
            course.reason = _agree(
                referee.verdict(record, stepper.has_converged()), record, reducer
            )
            if journal is not None:
                journal.note()
            if course.reason is not None:
                return


def _agree(reason: str | None, record: Epoch, reducer: Reducer) -> str | None:
    """One reason to stop for all, if any process has one."""
    reasons, objectives = zip(*reducer.each((reason, str(record.objective))), strict=True)
    if len(set(objectives)) > 1:
        raise RuntimeError(
            f"the processes have drifted apart: in epoch {record.epoch} they find the objectives "
            f"{sorted(set(objectives))}. All must have the same kind of processor and libraries"
        )
    return next(filter(None, reasons), None)


def _epochs(stepper: Stepper, start: Start, course: Course) -> Iterator[int]:
    """Runs the start's epochs and then the stepper's, and yields each one's number of subsets."""
    with stepper.timing("gradient"):
        learning = iter(start(stepper.x) or ())
    while True:
        with stepper.timing("curvature" if course.history else "gradient"):
            reached = next(learning, None)
        if reached is None:
            break
        stepper.evaluation = reached
        yield stepper.n_subsets
    course.starting = False
    stepper.begin()
    for epoch in count(len(course.history) + 1):
        n_subsets = stepper.n_subsets
        stepper.run_epoch(epoch)
        yield n_subsets


def _record(stepper: Stepper, epoch: int, n_subsets: int, scores: dict[str, Any]) -> Epoch:
    seconds, stepper.seconds = stepper.seconds, dict.fromkeys(stepper.seconds, 0.0)
    times: dict[str, Any] = {f"{work}_seconds": spent for work, spent in seconds.items()}
    return Epoch(
        epoch=epoch,
        **stepper.problem.measure(stepper.x, stepper.evaluation),
        **scores,
        **times,
        n_subsets=n_subsets,
        passes=stepper.problem.passes,
        seconds=time.perf_counter() - stepper.run.rules.started,
    )
