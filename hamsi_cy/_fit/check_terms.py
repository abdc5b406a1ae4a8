"""``check_terms``."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer, check_number
from .._optim.sum_graph import Graph, read_graph
from .._optim.sum_terms import add_terms, check_fun
from .options import make_rng
from .vectors import read_point

STEPS = (1e-3, 1e-4, 1e-6, 1e-8, 1e-10)  # no one length suits every scale of the variables
EPSILON = float(np.finfo(np.float64).eps)


def check_terms(
    fun: Any,
    x: ArrayLike,
    structure: Any,
    *,
    n_samples: int = 200,
    tol: float = 1e-5,
    random_state: int | np.random.Generator | None = 0,
) -> None:
    """Test an objective for ``minimize`` against finite differences and against its structure.

    It checks a sample of single terms, and then the sum of all the terms. It returns None if it
    finds no fault.

    Args:
        fun: The objective, as in ``minimize``.
        x: The point at which to check. A random point away from any bound reveals more faults than
            a point of zeros.
        structure: Which variables each term uses, as in ``minimize``.
        n_samples: How many random terms to check singly. The first and last are always checked.
        tol: The relative error allowed in a directional derivative, beyond the error of the finite
            differences themselves.
        random_state: A seed, a NumPy generator or None, for the sample and the direction.

    Raises:
        ValueError: If a term is not finite, has a wrong gradient, overwrites ``grad`` instead of
            adding to it, or uses a variable that ``structure`` does not list for it. The message
            names the first such term.
    """
    check_fun(fun)
    x, rng = read_point(x, "x"), make_rng(random_state)
    graph = read_graph(structure, len(x))
    n_samples = min(check_integer("n_samples", n_samples, 1), graph.n_terms)
    inspector = Inspector(fun, x, graph, check_number("tol", tol), rng)
    terms = np.arange(graph.n_terms, dtype=np.intp)
    # Terms of a special kind, such as a penalty, tend to come first or last.
    for term in np.union1d(rng.choice(terms, n_samples, replace=False), terms[[0, -1]]):
        if fault := inspector.fault(terms[term : term + 1]):
            raise ValueError(f"term {term} {fault}")
    if fault := inspector.fault(terms):
        raise ValueError(inspector.narrow(terms, fault))


class Inspector:
    def __init__(
        self, fun: Any, x: np.ndarray, graph: Graph, tol: float, rng: np.random.Generator
    ) -> None:
        self.fun, self.x, self.graph, self.tol = fun, x, graph, tol
        signs = rng.choice([-1.0, 1.0], len(x))
        self.direction = signs * rng.uniform(0.5, 1, len(x)) * np.maximum(np.abs(x), 1)

    def value(self, terms: np.ndarray, shift: np.ndarray) -> float:
        return add_terms(self.fun, terms, self.x + shift, np.zeros(len(self.x)))

    def fault(self, terms: np.ndarray) -> str | None:
        """What is wrong with these terms in one call, as the rest of a sentence."""
        gradient = np.zeros(len(self.x))
        value = add_terms(self.fun, terms, self.x, gradient)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            return "has a value or a gradient that is not finite at x"
        unlisted = ~self.graph.variables_of(terms)
        if (strays := np.flatnonzero(unlisted & (gradient != 0))).size:
            return f"adds to the gradient of variable {strays[0]}, which structure does not give it"
        moved = self.value(terms, STEPS[0] * self.direction * unlisted)
        if abs(moved - value) > 100 * EPSILON * abs(value):
            return "changes with a variable that structure does not give it"
        filled = np.full(len(self.x), size := np.abs(gradient).max() or 1.0)
        add_terms(self.fun, terms, self.x, filled)
        if np.abs(filled - size - gradient).max() > 1e-6 * size:
            return "overwrites grad, where it must add to it"
        return self.slope_fault(terms, value, gradient)

    def slope_fault(self, terms: np.ndarray, value: float, gradient: np.ndarray) -> str | None:
        parts = gradient * self.direction
        with np.errstate(all="ignore"):
            slopes = [
                (self.value(terms, h * self.direction) - self.value(terms, -h * self.direction))
                / (2 * h)
                for h in STEPS
            ]
        # The two lengths that agree best give the slope, and how far it can be trusted.
        rounding = EPSILON * (abs(value) + np.abs(parts).sum())
        estimates = [
            (abs(long - short) + rounding / h, short)
            for h, (long, short) in zip(STEPS[1:], pairwise(slopes), strict=True)
            if np.isfinite(long - short)
        ]
        if not estimates:
            return "is not finite next to x; check at another point"
        doubt, slope = min(estimates)
        if abs(parts.sum() - slope) <= self.tol * np.linalg.norm(parts) + 10 * doubt:
            return None
        return (
            f"has a wrong gradient: it gives the slope {parts.sum():.8g} in a direction where "
            f"finite differences give {slope:.8g}"
        )

    def narrow(self, terms: np.ndarray, fault: str) -> str:
        """Halve a faulty group until the fault is in one term, or in neither half."""
        if len(terms) == 1:
            return f"term {terms[0]} {fault}"
        for half in np.array_split(terms, 2):
            if found := self.fault(half):
                return self.narrow(half, found)
        return (
            f"one call for terms {terms[0]} to {terms[-1]} {fault}, though each half of them is "
            "right. With a repeated index, grad[index] += ... adds only once: use np.add.at or "
            "np.bincount"
        )
