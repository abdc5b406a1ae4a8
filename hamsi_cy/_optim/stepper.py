"""What the methods share: the vectors, the pairs, the schedule and a clock."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._lbfgs import Lbfgs
from .._runtime import ALONE, Reducer, aligned_empty
from .problem import Evaluation, Problem
from .schedule import subset_orders
from .settings import AnySolver
from .stopping import Stopping

WINDOW = 3  # epochs over which the objective's fall is averaged


@dataclass(frozen=True)
class Run:
    """How a problem is to be solved."""

    solver: AnySolver
    rules: Stopping
    rng: np.random.Generator
    n_threads: int
    reducer: Reducer = ALONE


class Search(Protocol):
    """A second optimiser, which moves the point to places that no step would reach."""

    def begin(self, x: np.ndarray) -> None: ...

    def improve(self, x: np.ndarray, evaluation: Evaluation) -> float:
        """Called after each epoch. Returns how far it lowered the objective, or if the prior
        learns, the loss."""


def solver_bytes(solver: AnySolver, size: int, dtype: np.dtype) -> int:
    return (2 * solver.memory + 4) * size * dtype.itemsize


class Stepper(ABC):
    """Moves ``x`` one epoch at a time.

    Attributes:
        x: The current point. ``g`` is a gradient there, and ``other_x`` and ``other_g`` are the
            second point of a pair.
        evaluation: The whole objective at ``x``, as of the end of the last epoch.
        n_subsets: How many subsets the next epoch will take.
        falls: Those of the last epochs that say something about convergence.
        seconds: The time spent in each kind of work since it was last cleared.
        kept: The numbers that a checkpoint keeps. Their names are part of its format.
    """

    evaluation: Evaluation
    kept: tuple[str, ...] = ()

    def __init__(self, problem: Problem, run: Run, search: Search | None = None) -> None:
        self.problem, self.run, self.search, solver = problem, run, search, run.solver
        self.n_subsets = problem.n_subsets
        self.orders = subset_orders(solver.schedule, problem.n_subsets, run.rng)
        self.falls: deque[float] = deque(maxlen=WINDOW)
        self.seconds = dict.fromkeys(("gradient", "update", "curvature"), 0.0)
        self.allocate(problem)

    def allocate(self, problem: Problem, start: np.ndarray | None = None) -> None:
        # Large allocations get huge pages from NumPy, which cost far less to touch.
        vectors = aligned_empty(4, problem.size, problem.dtype)
        if start is not None:
            vectors[0] = start
        self.allocate_pairs(problem)
        self.x, self.g, self.other_x, self.other_g = vectors

    def allocate_pairs(self, problem: Problem) -> None:
        run = self.run
        storage = aligned_empty(2 * run.solver.memory, problem.size, problem.dtype)
        share = None if problem.holders.alone else problem.holders.sum
        self.pairs = Lbfgs(storage, width=problem.width, n_threads=run.n_threads, share=share)
        if problem.bounds is not None:
            self.pairs.set_bounds(problem.bounds)

    @abstractmethod
    def begin(self) -> None:
        """Take up the point that the start left in ``x``."""
        if self.search is not None:
            self.search.begin(self.x)

    @abstractmethod
    def run_epoch(self, epoch: int) -> None: ...

    def revise(self, g: np.ndarray | None = None, subset: int | None = None) -> float:
        """End an epoch, keeping ``g`` the gradient of ``subset``. Return what the search gained."""
        with self.timing("curvature"):
            self.evaluation = self.problem.revise(self.x, g, subset, self.evaluation)
            gain = self.search.improve(self.x, self.evaluation) if self.search else 0.0
            if gain:
                self.evaluation = self.problem.evaluate(self.x, g, subset)
        return gain

    def has_converged(self) -> bool:
        tol, size = self.run.rules.tol, self.evaluation.magnitude
        slow = len(self.falls) == WINDOW and sum(self.falls) <= WINDOW * tol * size
        return tol > 0 and slow and self.problem.may_end()

    def check_start(self) -> None:
        if not math.isfinite(self.evaluation.objective):
            raise ValueError("the objective is not finite at the starting point")

    def problem_of(self, x: np.ndarray) -> Problem:
        """The problem in which ``x`` was reached. A stepper may have gone on to another since."""
        return self.problem

    def flaw(self) -> Exception | None:
        """The error to raise in place of returning the current point, if it is not fit for that."""
        return None

    def state(self) -> dict[str, Any]:
        return {"falls": list(self.falls)} | {name: getattr(self, name) for name in self.kept}

    def restore(self, state: dict[str, Any]) -> None:
        """It comes before ``begin``."""
        self.falls.extend(state["falls"])
        for name in self.kept:
            setattr(self, name, state[name])

    def swap_points(self) -> None:
        self.x, self.g, self.other_x, self.other_g = self.other_x, self.other_g, self.x, self.g

    @contextmanager
    def timing(self, work: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[work] += time.perf_counter() - start
