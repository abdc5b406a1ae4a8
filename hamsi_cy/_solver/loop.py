"""The epoch loop."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from .._history import Epoch
from .._runtime import show_progress, single_threaded_blas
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


def solve(stepper: Stepper, start: Start, judge: Judge | None = None) -> Outcome:
    history: list[Epoch] = []
    rules, referee = stepper.run.rules, Referee(stepper.run.rules)
    best, reason, interrupt = None, None, None
    with single_threaded_blas(), show_progress(rules.progress, rules.max_epochs) as report:
        try:
            for n_subsets in _epochs(stepper, start):
                scores, merit = judge(stepper.x) if judge else ({}, None)
                history.append(record := _record(stepper, len(history) + 1, n_subsets, scores))
                if referee.is_best(record, merit):
                    best = stepper.x.copy(), stepper.flaw()
                report(record)
                reason = stepper.run.reducer.agree(referee.verdict(record, stepper.has_converged()))
                if reason is not None:
                    break
        except KeyboardInterrupt as error:
            reason, interrupt = "interrupted", error
            if not hasattr(stepper, "evaluation") or not np.isfinite(stepper.x).all():
                raise
    x, flaw = best or (stepper.x, stepper.flaw())
    if flaw is not None and interrupt is None:
        raise flaw
    return Outcome(x, tuple(history), str(reason), interrupt)


def _epochs(stepper: Stepper, start: Start) -> Iterator[int]:
    """Runs the start's epochs and then the stepper's, and yields each one's number of subsets."""
    done = 0
    with stepper.timing("gradient"):
        learning = iter(start(stepper.x) or ())
    while True:
        with stepper.timing("curvature" if done else "gradient"):
            reached = next(learning, None)
        if reached is None:
            break
        stepper.evaluation, done = reached, done + 1
        yield stepper.n_subsets
    stepper.begin()
    for epoch in count(done + 1):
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
