"""The stepper of each solver."""

from .hamsi import HamsiStepper
from .paper import ClassicStepper, DescentStepper
from .problem import Problem
from .settings import ClassicHamsi, Hamsi
from .stepper import Run, Search, Stepper


def make_stepper(problem: Problem, run: Run, search: Search | None = None) -> Stepper:
    """The method that the run's solver stands for."""
    if isinstance(run.solver, Hamsi):
        return HamsiStepper(problem, run, search)
    kind = ClassicStepper if isinstance(run.solver, ClassicHamsi) else DescentStepper
    return kind(problem, run, search)
