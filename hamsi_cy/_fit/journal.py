"""When a checkpoint is written, and how a fit goes on from one."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import DivergenceError
from .._history import Epoch
from .._model.schema import HISTORY
from .._optim import Course, Evaluation, Start, Stepper
from .._runtime import single_threaded_blas
from .._spelling import spelt
from .checkpoint import Checkpoint
from .subjects import Subject

WORK_PER_WRITE = 20  # the fit runs for so many times as long as the last write took
FINAL = ("tol", "validation")  # after any other reason to stop, the same call goes on


class Journal:
    """It writes after the first epoch, after the last, and between them when a write is due."""

    def __init__(self, checkpoint: Checkpoint, stepper: Stepper, subject: Subject) -> None:
        self.checkpoint, self.stepper, self.subject = checkpoint, stepper, subject
        self.course, self.due = Course(), 0.0
        if checkpoint.saved:
            with checkpoint.reading(), single_threaded_blas():
                self.restore_course(checkpoint.saved)
                self.restore_stepper(checkpoint.saved)
                subject.restore(checkpoint.saved["problem"], self.read)

    def start(self, fresh: Start) -> Start:
        return self.go_on if self.checkpoint.saved else fresh

    def go_on(self, x: np.ndarray) -> Iterable[Evaluation] | None:
        return self.subject.end_start(x) if self.course.starting else None

    def note(self) -> None:
        began = time.perf_counter()
        if self.checkpoint.reducer.first(bool(self.course.reason) or began >= self.due):
            self.write()
            self.due = began + (1 + WORK_PER_WRITE) * (time.perf_counter() - began)

    def write(self) -> None:
        course, stepper, (own, vectors) = self.course, self.stepper, self.subject.state()
        vectors["x"], pairs = stepper.x, stepper.pairs.held()
        flaw = course.best and course.best[1]
        if course.best is not None:
            vectors["best"] = course.best[0]
        for age, (s, y) in enumerate(pairs):
            vectors |= {f"s{age}": s, f"y{age}": y}
        fields = *HISTORY, "score_name"
        state = {
            "history": {name: [getattr(each, name) for each in course.history] for name in fields},
            **{"starting": course.starting, "merit": course.merit, "reason": course.reason},
            **{"stepper": stepper.state(), "n_pairs": len(pairs), "problem": own},
            "flaw": flaw and str(flaw),
        }
        self.checkpoint.write(state, {name: self.subject.lines(v) for name, v in vectors.items()})

    def read(self, name: str) -> np.ndarray:
        return self.subject.vector(self.checkpoint.read(name, self.subject.shape))

    def restore_course(self, saved: dict[str, Any]) -> None:
        course, run, columns = self.course, self.stepper.run, saved["history"]
        records = zip(*columns.values(), strict=True)
        course.history = [Epoch(**dict(zip(columns, each, strict=True))) for each in records]
        course.starting, course.merit = saved["starting"], saved["merit"] and tuple(saved["merit"])
        if len(course.history) > run.rules.max_epochs:
            raise self.checkpoint.foreign(
                f"options: it has {len(course.history):,} epochs, more than {spelt('max_epochs')}"
            )
        if saved["reason"] in FINAL:
            course.reason = saved["reason"]
        elif len(course.history) == run.rules.max_epochs:
            course.reason = "max_epochs"
        # The history's clock goes on, but max_time is for this call.
        rules, spent = run.rules, course.history[-1].seconds
        limit = rules.max_time and rules.max_time + spent
        rules = replace(rules, started=rules.started - spent, max_time=limit)
        self.stepper.run = replace(run, rules=rules)

    def restore_stepper(self, saved: dict[str, Any]) -> None:
        stepper = self.stepper
        stepper.restore(saved["stepper"])
        stepper.problem.passes = self.course.history[-1].passes
        stepper.run.rng.bit_generator.state = saved["draws"]
        stepper.x[:], zeros = self.read("x"), stepper.g
        zeros.fill(0)
        for age in range(saved["n_pairs"]):
            stepper.pairs.pair(self.read(f"s{age}"), zeros, self.read(f"y{age}"), zeros)
        if self.course.merit is not None:
            self.course.best = self.read("best"), saved["flaw"] and DivergenceError(saved["flaw"])
