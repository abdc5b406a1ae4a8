"""What a checkpoint keeps of each kind of problem."""

from collections.abc import Iterable
from dataclasses import astuple
from typing import Any, Protocol

import numpy as np

from .._model.row_solver import Limits
from .._objective import FactorProblem, ImplicitProblem, Settings
from .._optim import Evaluation, Stepper
from .._optim.sum_problem import GeneralProblem
from .._runtime import Reducer
from .als import sweep_until_slow
from .sgd import end_descent

SAME_SUM = 1e-6  # other processes add in another order, and a function may work in float32


class Subject(Protocol):
    shape: tuple[int, ...]  # this process's lines on each side

    def lines(self, vector: np.ndarray) -> list[np.ndarray]:
        """One of the solver's vectors, in a form that does not depend on the processes."""

    def vector(self, lines: list[np.ndarray]) -> np.ndarray: ...

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Its small parts, and its vectors."""

    def restore(self, state: dict[str, Any], read: Any) -> None:
        """``read`` gives a vector by its name. The stepper has its point already."""

    def end_start(self, x: np.ndarray) -> Iterable[Evaluation] | None:
        """Go on with a start that had epochs of its own."""


class Factors:
    """The pipeline itself takes up the limits and the rank, which the set-up depends on."""

    def __init__(self, stepper: Stepper, limits: Limits | None) -> None:
        self.stepper, self.limits = stepper, limits
        self.shape = self.problem.lanes.shape

    @property
    def problem(self) -> FactorProblem:
        assert isinstance(self.stepper.problem, FactorProblem)
        return self.stepper.problem

    def lines(self, vector: np.ndarray) -> list[np.ndarray]:
        problem = self.stepper.problem_of(vector)
        assert isinstance(problem, FactorProblem)
        return list(map(problem.lanes.trim, problem.lanes.split(vector)))

    def vector(self, lines: list[np.ndarray]) -> np.ndarray:
        """The best point may be from a lower working rank."""
        lanes, vector = self.problem.lanes, np.zeros(self.problem.size, self.problem.dtype)
        for rows, stored in zip(lanes.split(vector), lines, strict=True):
            rank = min(stored.shape[1] - (lanes.used - lanes.rank), lanes.rank)
            rows[:, :rank], rows[:, lanes.rank : lanes.used] = np.hsplit(stored, [rank])
        return vector

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        problem = self.problem
        state: dict[str, Any] = {
            "limits": self.limits,
            "rank": problem.lanes.rank,
            "prior": problem.prior.state(),
        }
        if isinstance(problem, ImplicitProblem):
            state |= {"settings": astuple(problem.settings), "swept": problem.swept}
        return state, {}

    def restore(self, state: dict[str, Any], read: Any) -> None:
        if isinstance(problem := self.problem, ImplicitProblem):
            weight, penalty, popularity = state["settings"]
            problem.apply(Settings(weight, penalty, tuple(popularity)))
            problem.swept = tuple(state["swept"])
        problem.prior.restore(state["prior"])

    def end_start(self, x: np.ndarray) -> Iterable[Evaluation] | None:
        if isinstance(problem := self.problem, ImplicitProblem):
            return sweep_until_slow(problem, x)
        end_descent(problem, x, problem.evaluate(x))
        return None


class UserSum:
    """Every process has the whole vector, and the first stands for all."""

    def __init__(self, stepper: Stepper, problem: GeneralProblem, reducer: Reducer) -> None:
        self.stepper, self.problem, self.reducer = stepper, problem, reducer
        self.shape: tuple[int, ...] = (0 if reducer.index else problem.size,)

    def lines(self, vector: np.ndarray) -> list[np.ndarray]:
        return [vector[: self.shape[0], None]]

    def vector(self, lines: list[np.ndarray]) -> np.ndarray:
        return self.reducer.join(lines[0]).astype(np.float64).reshape(self.problem.size)

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        problem = self.problem
        state = {"objectives": self.objectives(), "searches": list(problem.shortfall.searches)}
        vectors = {"anchor": problem.anchor.x, "gradient": problem.current.gradient}
        return state, {"diagonal": problem.diagonal, **vectors}

    def objectives(self) -> tuple[float, float]:
        return self.problem.first.objective, self.problem.current.objective

    def restore(self, state: dict[str, Any], read: Any) -> None:
        self.anchor, self.problem.diagonal = read("anchor"), read("diagonal")
        self.gradient = read("gradient")
        self.first, self.last = map(float, state["objectives"])
        self.problem.shortfall.searches.extend(map(tuple, state["searches"]))

    def is_same_sum(self) -> bool:
        """Visit the restored points. A function is known only by its values."""
        problem = self.problem
        problem.anchor = problem.point_at(self.anchor)
        problem.current = problem.learned_at = problem.point_at(self.stepper.x)
        saved = self.first, self.last
        slack = SAME_SUM * max(np.abs(problem.first.gradient).max(), np.abs(self.gradient).max())
        if not np.abs(problem.current.gradient - self.gradient).max() <= slack:
            return False
        return np.allclose(self.objectives(), saved, SAME_SUM, SAME_SUM**2 * abs(self.first))

    def end_start(self, x: np.ndarray) -> None:
        return None
