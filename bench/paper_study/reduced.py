"""The default solver with some of its parts taken out.

The parts are not options of the library, so for the length of one fit this puts stand-ins in the
place of the private functions that do their work.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from unittest import mock

import hamsi_cy as hamsi
from hamsi_cy._fit import ratings
from hamsi_cy._fit.random_start import write_normal
from hamsi_cy._objective import Squared
from hamsi_cy._optim import HamsiStepper

# For each part, the owner and the name of its function, and what stands in for that.
STAND_INS = {
    "descent": (ratings, "run_sgd", lambda problem, rng, x: None),
    "tuned_start": (ratings, "write_random", write_normal),  # matters only without the descent
    "preconditioner": (HamsiStepper, "refresh_preconditioner", lambda self, merged: None),
    "safeguard": (HamsiStepper, "is_safe", lambda self, reached: True),
    "merging": (HamsiStepper, "has_stalled", lambda self, fall, undone: False),
}
PARTS = frozenset(STAND_INS)


@dataclass(frozen=True, kw_only=True)
class Reduced(hamsi.Hamsi):
    """It has its effect inside ``reducing()``."""

    off: frozenset[str]


def _fit(
    arrays: Any, form: Any, loss: Any, penalty: Any, pattern: bool, run: Any, checkpoint: Any
) -> hamsi.Model:
    off = run.solver.off if isinstance(run.solver, Reduced) else frozenset()
    if "tuned_start" in off:
        loss = Squared(scalable=False)
    with ExitStack() as patches:
        for part in off:
            patches.enter_context(mock.patch.object(*STAND_INS[part]))
        return ratings.fit_ratings(arrays, form, loss, penalty, pattern, run, checkpoint)


@contextmanager
def reducing() -> Iterator[None]:
    # As an attribute of its package, the module's name means the function.
    with mock.patch.object(import_module("hamsi_cy._fit.factorize"), "fit_ratings", _fit):
        yield
