"""The options that every kind of fit shares, as one object."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import check_flag, check_integer, check_number
from .._history import Epoch
from .._runtime import ALONE, Reducer
from .settings import PAPER_MEMORY, AnySolver


@dataclass(frozen=True, kw_only=True)
class Run:
    """How a problem is to be solved. Most fields are the public options of the same names.

    Attributes:
        rng: The generator that ``random_state`` stands for. All the processes draw alike from it.
        watch: Called with each epoch's result. The fit's clock stands still meanwhile.
        started: The reading of ``perf_counter`` when the call began.
    """

    solver: AnySolver
    max_epochs: int
    tol: float
    rng: np.random.Generator
    n_threads: int
    max_time: float | None = None
    callback: Callable[[Epoch], Any] | None = None
    progress: bool | None = False
    random_state: Any = None
    checkpoint: Any = None
    reducer: Reducer = ALONE
    watch: Callable[[Any], object] | None = None
    started: float = field(default_factory=lambda: time.perf_counter())

    @property
    def n_pairs(self) -> int:
        """The number of L-BFGS pairs to store."""
        return PAPER_MEMORY if self.solver.memory is None else self.solver.memory

    def is_too_late_to_search(self) -> bool:
        """Half of the time is for the fit. But a checkpoint's later calls reuse the choice."""
        is_limited = self.max_time is not None and self.checkpoint is None
        limit = (self.max_time or 0) / 2 if is_limited else np.inf
        return self.reducer.any(time.perf_counter() - self.started > limit)

    @contextmanager
    def trial(self, **changes: Any) -> Iterator["Run"]:
        """For a fit that the caller did not ask for, and sees nothing of even after Ctrl-C."""
        try:
            yield replace(self, callback=None, progress=False, watch=None, **changes)
        except KeyboardInterrupt as interrupt:
            vars(interrupt).pop("model", None)
            raise

    def __post_init__(self) -> None:
        check_integer("max_epochs", self.max_epochs, 1)
        check_number("tol", self.tol)
        if self.max_time is not None:
            check_number("max_time", self.max_time, positive=True)
        if self.progress is not None:
            check_flag("progress", self.progress)
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be a function or None, not {self.callback!r}")
