"""What the optimisers share: the vectors, the L-BFGS pairs, the schedule and a clock."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, Protocol

import numpy as np

from .._lbfgs import Lbfgs
from .._runtime import aligned_empty
from .problem import Evaluation, Problem
from .run import Run

WINDOW = 3  # epochs over which the objective's fall is averaged, as the manual defines ``tol``


class GlobalSearch(Protocol):
    """Moves the point between epochs, to places that no step along a gradient would reach."""

    def begin(self, x: np.ndarray) -> None: ...

    def improve(self, x: np.ndarray, fit: Any) -> float:
        """Return how far it lowered the objective."""


def subset_orders(schedule: str, n_subsets: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """Each epoch's subsets in turn: a cycle that starts one later each time, or a shuffle."""
    for epoch in count():
        if schedule == "stoc":
            yield rng.permutation(n_subsets).tolist()
        else:
            yield [(epoch + 1 + step) % n_subsets for step in range(n_subsets)]


def beta(eta: float, gamma: float, t: int) -> float:
    """The paper's damping of step t."""
    return (eta * t) ** gamma


def solver_bytes(n_pairs: int, size: int, dtype: np.dtype) -> int:
    return (2 * n_pairs + 4) * size * dtype.itemsize


class Stepper(ABC):
    """Moves ``x`` one epoch at a time.

    Attributes:
        x: The current point. ``g`` is a gradient there, and ``other_x`` and ``other_g`` are the
            second point of a pair.
        evaluation: The whole objective at ``x``, as of the end of the last epoch.
        n_subsets: How many subsets the next epoch will take.
        falls: The objective's, in the last epochs that say something about convergence.
        seconds: The time spent in each kind of work since it was last cleared.
    """

    evaluation: Evaluation

    def __init__(self, problem: Problem, run: Run, search: GlobalSearch | None = None) -> None:
        self.problem, self.run, self.search = problem, run, search
        self.n_subsets = problem.n_subsets
        self.orders = subset_orders(run.solver.schedule, problem.n_subsets, run.rng)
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
        storage = aligned_empty(2 * self.run.n_pairs, problem.size, problem.dtype)
        self.pairs = Lbfgs(
            storage, width=problem.width, n_threads=self.run.n_threads, share=problem.add_pieces
        )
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
        tol, size = self.run.tol, self.evaluation.magnitude
        slow = len(self.falls) == WINDOW and sum(self.falls) <= WINDOW * tol * size
        return tol > 0 and slow and self.problem.may_end()

    def check_start(self) -> None:
        if not math.isfinite(self.evaluation.objective):
            raise ValueError("the objective is not finite at the starting point")

    def divergence(self) -> Exception | None:
        """The error to raise in place of returning the current point, if it has diverged."""
        return None

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """All that a checkpoint keeps of the stepper and its problem: small values, and vectors."""
        values, vectors = self.problem.state()
        pairs = self.pairs.held()
        for age, (s, y) in enumerate(pairs):
            vectors |= {f"s{age}": s, f"y{age}": y}
        state = {"stepper": self.scalars(), "problem": values, "n_pairs": len(pairs)}
        return state, vectors | {"x": self.x}

    def restore(self, state: dict[str, Any], read: Callable[[str], np.ndarray]) -> None:
        """Take up a ``state``, before ``begin``. ``read`` gives a vector by its name."""
        self.set_scalars(state["stepper"])
        self.x[:] = read("x")
        zeros = self.g
        zeros.fill(0)
        for age in range(state["n_pairs"]):
            self.pairs.pair(read(f"s{age}"), zeros, read(f"y{age}"), zeros)
        self.problem.restore(state["problem"], read)

    def scalars(self) -> dict[str, Any]:
        """The method's own part of ``state``. The keys belong to the checkpoint's format."""
        return {"falls": list(self.falls)}

    def set_scalars(self, saved: dict[str, Any]) -> None:
        self.falls.extend(saved["falls"])

    def swap_points(self) -> None:
        self.x, self.g, self.other_x, self.other_g = self.other_x, self.other_g, self.x, self.g

    @contextmanager
    def timing(self, work: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[work] += time.perf_counter() - start
