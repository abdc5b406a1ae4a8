"""All that the solver knows of a problem."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


class OtherProblemError(Exception):
    """A saved state is not of this problem. The message says what differs."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The whole objective at a point, and the magnitude beside which a fall of it is small.

    A problem may subclass it to remember more.
    """

    objective: float
    magnitude: float


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """A block-diagonal matrix P, over a vector seen as rows of ``Problem.width`` numbers.

    Consecutive rows form segments. With Q a segment's basis, P takes its row a from r to
    Q diag(gains / (row_scales[a] + shifts)) Q' r. All arrays of numbers have the vector's dtype.

    Attributes:
        segment_starts: int64, each segment's first row and then the number of rows.
        row_scales: One for each row.
        shifts: Shape (segments, width).
        bases: Shape (segments, width, width), zero beyond ``lanes``. None for identities.
        lanes: How many of a row's leading numbers the bases cover.
        gains: As ``shifts``. None for ones.
    """

    segment_starts: np.ndarray
    row_scales: np.ndarray
    shifts: np.ndarray
    bases: np.ndarray | None = None
    lanes: int = 1
    gains: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Bounds:
    """Limits in the vector's dtype: one for each variable, or one row's for every row."""

    lower: np.ndarray
    upper: np.ndarray


class Problem(ABC):
    """A sum of terms that have been split into subsets.

    Attributes:
        size: The length of the vector, a multiple of ``width``.
        dtype: The vector's, float32 or float64.
        n_terms: The classic methods divide the gradient by it.
        n_subsets: How many subsets there are.
        width: The length of the rows that the preconditioner and the bounds refer to.
        bounds: If there are any, the start lies within them.
        max_stiffening: A pair whose curvature is this many times the last one's is dropped. It is
            for a problem in which one variable's curvature can be extreme for a step.
        passes: How many gradients of all the terms have been taken. The problem counts them.
        add_pieces: If this is one piece of a longer vector, adds up a sum over all the pieces.
    """

    size: int
    dtype: np.dtype
    n_terms: int
    n_subsets: int
    width: int = 1
    bounds: Bounds | None = None
    max_stiffening: float = math.inf
    passes: float = 0.0
    add_pieces: Callable[[Any], Any] | None = None

    @abstractmethod
    def gradient(self, x: np.ndarray, out: np.ndarray, subset: int) -> None:
        """Set ``out`` to the gradient of one subset's terms."""

    @abstractmethod
    def evaluate(
        self, x: np.ndarray, out: np.ndarray | None = None, subset: int | None = None
    ) -> Evaluation:
        """The whole objective. ``out`` gets the gradient of ``subset``, or by default of all."""

    def preconditioner(self, x: np.ndarray, merged: bool) -> Preconditioner | None:
        """An estimate of the inverse Hessian of the whole sum, or None to keep the last one."""
        return None

    def revise(
        self, x: np.ndarray, g: np.ndarray | None, subset: int | None, evaluation: Any
    ) -> Evaluation:
        """Change the objective after an epoch, and mend what ``evaluate(x, g, subset)`` gave."""
        return evaluation

    def may_end(self) -> bool:
        """False while ``revise`` still has a large change to make, however little a step gains."""
        return True

    def measure(self, x: np.ndarray, evaluation: Any) -> dict[str, Any]:
        """The fields of an epoch's record that describe the point."""
        return {"objective": evaluation.objective}

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What it has learnt, for a checkpoint: small values, and vectors like the solver's."""
        return {}, {}

    def restore(self, state: dict[str, Any], read: Callable[[str], np.ndarray]) -> None:
        """Take up a ``state``. ``read`` gives a vector by its name."""
        return None

    def as_tables(self, vector: np.ndarray) -> list[np.ndarray]:
        """A vector as a checkpoint stores it, in a form that suits any processor."""
        return [vector[:, None]]

    def from_tables(self, tables: list[np.ndarray]) -> np.ndarray:
        return tables[0].astype(self.dtype).reshape(self.size)
