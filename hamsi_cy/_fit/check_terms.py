"""``check_terms``: tests an objective for ``minimize`` before it is used."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_integer, check_number
from .._optim.sum_terms import call_fun, check_fun, read_graph
from .minimize import read_point
from .options import make_rng

STEPS = (1e-3, 1e-4, 1e-6, 1e-8, 1e-10)  # no one length suits every scale of the variables
EPSILON = float(np.finfo(np.float64).eps)
SAME_VALUE = 100 * EPSILON  # a function may add in another order from one call to the next
SAME_GRADIENT = 1e-6  # a function may work in float32
ERROR_MARGIN = 10  # the error of a finite difference is itself only an estimate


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
    tol = check_number("tol", tol)
    # Every variable moves, by an amount that suits its size.
    signs = rng.choice([-1.0, 1.0], len(x))
    direction = signs * rng.uniform(0.5, 1, len(x)) * np.maximum(np.abs(x), 1)
    find_fault = partial(_find_fault, fun, graph.pattern, x, direction, tol)

    terms = np.arange(graph.n_terms, dtype=np.intp)
    # Terms of a special kind, such as a penalty, tend to come first or last.
    for term in np.union1d(rng.choice(terms, n_samples, replace=False), terms[[0, -1]]):
        if fault := find_fault(terms[term : term + 1]):
            raise ValueError(f"term {term} {fault}")
    if fault := find_fault(terms):
        raise ValueError(_locate(find_fault, terms, fault))


def _find_fault(
    fun: Any, pattern: Any, x: np.ndarray, direction: np.ndarray, tol: float, terms: np.ndarray
) -> str | None:
    """What is wrong with these terms in one call, as the rest of a sentence."""

    def value_at(shift: np.ndarray) -> float:
        return call_fun(fun, terms, x + shift, np.zeros(len(x)))

    gradient = np.zeros(len(x))
    value = call_fun(fun, terms, x, gradient)
    if not np.isfinite(value) or not np.isfinite(gradient).all():
        return "has a value or a gradient that is not finite at x"

    if pattern is not None:
        unlisted = np.ones(len(x), bool)
        unlisted[pattern[terms].indices] = False
        strays = np.flatnonzero(unlisted & (gradient != 0))
        if strays.size:
            return f"adds to the gradient of variable {strays[0]}, which structure does not give it"
        if abs(value_at(STEPS[0] * direction * unlisted) - value) > SAME_VALUE * abs(value):
            return "changes with a variable that structure does not give it"

    offset = np.abs(gradient).max() or 1.0
    filled = np.full(len(x), offset)
    call_fun(fun, terms, x, filled)
    if np.abs(filled - offset - gradient).max() > SAME_GRADIENT * offset:
        return "overwrites grad, where it must add to it"

    # Central differences, (f(x + h d) - f(x - h d)) / 2h. The two neighbouring lengths h that agree
    # best give the slope, and their disagreement and the rounding give its error.
    parts = gradient * direction
    rounding = EPSILON * (abs(value) + np.abs(parts).sum())
    with np.errstate(all="ignore"):
        slopes = [(value_at(h * direction) - value_at(-h * direction)) / (2 * h) for h in STEPS]
    estimates = [
        (abs(long - short) + rounding / h, short)
        for h, (long, short) in zip(STEPS[1:], pairwise(slopes), strict=True)
        if np.isfinite(long - short)
    ]
    if not estimates:
        return "is not finite next to x; check at another point"
    error, slope = min(estimates)
    if abs(parts.sum() - slope) <= tol * np.linalg.norm(parts) + ERROR_MARGIN * error:
        return None
    return (
        f"has a wrong gradient: it gives the slope {parts.sum():.8g} in a direction where "
        f"finite differences give {slope:.8g}"
    )


def _locate(find_fault: Callable[[np.ndarray], str | None], terms: np.ndarray, fault: str) -> str:
    """Halve a faulty group until the fault is in one term, or in neither half."""
    if len(terms) == 1:
        return f"term {terms[0]} {fault}"
    for half in np.array_split(terms, 2):
        if found := find_fault(half):
            return _locate(find_fault, half, found)
    return (
        f"one call for terms {terms[0]} to {terms[-1]} {fault}, though each half of them is right. "
        "With a repeated index, grad[index] += ... adds only once: use np.add.at or np.bincount"
    )
