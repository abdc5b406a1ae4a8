"""The default solver with some of its parts taken out.

The parts are not options of the library, so this changes the recipe on its way to the pipeline.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import hamsi_cy as hamsi
from hamsi_cy._fit import pipeline
from hamsi_cy._fit import ratings as matrix
from hamsi_cy._fit.random_start import write_normal, write_random
from hamsi_cy._objective import Squared
from hamsi_cy._optim import Evaluation, HamsiStepper

PARTS = frozenset({"tuned_start", "descent", "preconditioner", "safeguard", "merging"})


@dataclass(frozen=True, kw_only=True)
class Reduced(hamsi.Hamsi):
    """It has its effect inside ``reducing()``."""

    off: frozenset[str]


class ReducedStepper(HamsiStepper):
    def refresh_preconditioner(self, merged: bool) -> None:
        if "preconditioner" not in self.run.solver.off:
            super().refresh_preconditioner(merged)

    def is_safe(self, reached: Evaluation) -> bool:
        return "safeguard" in self.run.solver.off or super().is_safe(reached)

    def has_stalled(self, fall: float, undone: bool) -> bool:
        return "merging" not in self.run.solver.off and super().has_stalled(fall, undone)


def _fit(data: Any, recipe: pipeline.Recipe, run: Any, *rest: Any) -> Any:
    if isinstance(run.solver, Reduced):
        recipe = replace(recipe, stepper=ReducedStepper)
        if "tuned_start" in run.solver.off:
            recipe = replace(recipe, start=write_normal, loss=Squared(scalable=False))
        elif "descent" in run.solver.off:
            recipe = replace(recipe, start=write_random)
    return pipeline.fit_factors(data, recipe, run, *rest)


@contextmanager
def reducing() -> Iterator[None]:
    with mock.patch.object(matrix, "fit_factors", _fit):
        yield
