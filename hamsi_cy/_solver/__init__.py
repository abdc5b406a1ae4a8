"""The engine: one epoch loop over a flat vector, for any partially separable sum."""

from .classic import ClassicStepper, DescentStepper
from .guarded import GuardedStepper
from .loop import Course, Journal, Judge, Outcome, Start, solve
from .problem import Bounds, Evaluation, Preconditioner, Problem
from .settings import AnySolver, ClassicHamsi, Hamsi, MiniBatchGD, check_solver, count_subsets
from .stepper import Run, Search, Stepper, solver_bytes
from .stopping import Stopping


def make_stepper(problem: Problem, run: Run, search: Search | None = None) -> Stepper:
    """The method that the run's solver stands for."""
    if isinstance(run.solver, Hamsi):
        return GuardedStepper(problem, run, search)
    kind = ClassicStepper if isinstance(run.solver, ClassicHamsi) else DescentStepper
    return kind(problem, run, search)


__all__ = [
    "AnySolver",
    "Bounds",
    "ClassicHamsi",
    "Course",
    "Evaluation",
    "GuardedStepper",
    "Hamsi",
    "Journal",
    "Judge",
    "MiniBatchGD",
    "Outcome",
    "Preconditioner",
    "Problem",
    "Run",
    "Search",
    "Start",
    "Stepper",
    "Stopping",
    "check_solver",
    "count_subsets",
    "make_stepper",
    "solve",
    "solver_bytes",
]
