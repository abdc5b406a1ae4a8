"""When a fit ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._checks import check_flag, check_integer, check_number
from .._history import Epoch

PATIENCE = 8  # epochs without a better validation score


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """The options that end a fit or watch it. ``started`` is a reading of ``perf_counter``."""

    max_epochs: int
    max_time: float | None
    tol: float
    callback: Callable[[Epoch], Any] | None
    progress: bool | None
    started: float

    def __post_init__(self) -> None:
        check_integer("max_epochs", self.max_epochs, 1)
        check_number("tol", self.tol)
        if self.max_time is not None:
            check_number("max_time", self.max_time, positive=True)
        if self.progress is not None:
            check_flag("progress", self.progress)
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be a function or None, not {self.callback!r}")


class Referee:
    """Applies ``Stopping`` to the epochs of one fit."""

    def __init__(self, rules: Stopping, best: tuple[float, int] | None = None) -> None:
        self.rules, self.best = rules, best  # the highest merit, and its epoch

    def is_best(self, record: Epoch, merit: float | None) -> bool:
        if merit is None or (self.best is not None and not merit > self.best[0]):
            return False
        self.best = merit, record.epoch
        return True

    def verdict(self, record: Epoch, converged: bool) -> str | None:
        """The reason to stop after this epoch, if there is one."""
        rules = self.rules
        if rules.callback is not None and rules.callback(record):
            return "callback"
        if self.best is not None and record.epoch - self.best[1] >= PATIENCE:
            return "validation"
        if converged:
            return "tol"
        if rules.max_time is not None and record.seconds >= rules.max_time:
            return "max_time"
        return "max_epochs" if record.epoch >= rules.max_epochs else None
