"""A callback that sees each epoch's model, and has no say in the fit."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._history import Epoch
from .._optim import Outcome, Stepper


class Spectator:
    """The fit's clock stands still while it watches, so it takes nothing from ``max_time``."""

    def __init__(self, watch: Callable[[Any], object]) -> None:
        self.watch = watch

    def attend(self, stepper: Stepper, model: Callable[[Outcome], Any], features: bool) -> None:
        self.stepper, self.model = stepper, model
        # Only a model with a reason to stop gets the ids that have nothing but features.
        self.reason = "callback" if features else ""

    def __call__(self, record: Epoch) -> None:
        began, run = time.perf_counter(), self.stepper.run
        self.watch(self.model(Outcome(self.stepper.x, stop_reason=self.reason)))
        started = run.rules.started + time.perf_counter() - began
        self.stepper.run = replace(run, rules=replace(run.rules, started=started))
