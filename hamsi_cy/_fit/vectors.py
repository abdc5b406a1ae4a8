"""Checks on the vectors that ``minimize`` takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._optim import Bounds
from .._runtime import MAX_DIMENSION, Reducer


def read_point(given: Any, name: str) -> np.ndarray:
    x = _real(given, name)
    if x.ndim != 1 or not 0 < len(x) <= MAX_DIMENSION:
        raise ValueError(
            f"{name} must be a vector of 1 to {MAX_DIMENSION:,} numbers, not of shape {x.shape}"
        )
    if not np.isfinite(x).all():
        raise ValueError(f"{name} must be finite, but variable {np.isfinite(x).argmin()} is not")
    return x


def read_bounds(given: Any, size: int) -> Bounds | None:
    if given is None:
        return None
    lower: Any
    upper: Any
    try:
        if hasattr(given, "lb"):
            lower, upper = (np.broadcast_to(side, size) for side in (given.lb, given.ub))
        else:
            lower = [-np.inf if low is None else low for low, _ in given]
            upper = [np.inf if high is None else high for _, high in given]
        lower, upper = (_real(side, "bounds").reshape(size) for side in (lower, upper))
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds, or a (low, high) pair for each of the "
            f"{size:,} variables"
        ) from error
    sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not sound.all():
        bad = sound.argmin()
        raise ValueError(
            f"no number lies within the bounds of variable {bad}: {lower[bad]} and {upper[bad]}"
        )
    return Bounds(lower, upper)


def read_curvature(
    given: Any, size: int, reducer: Reducer
) -> Callable[[np.ndarray], np.ndarray] | None:
    """The preconditioner as a function of x whose results are checked."""
    if given is None:
        return None
    if callable(given):
        return lambda x: _diagonal(given(x.copy()), size, reducer)
    diagonal = _diagonal(given, size, reducer)
    return lambda x: diagonal


def _diagonal(given: Any, size: int, reducer: Reducer) -> np.ndarray:
    diagonal = _real(given, "preconditioner")
    diagonal = reducer.sum(diagonal) if diagonal.shape == (size,) else diagonal
    if diagonal.shape != (size,) or not 0 < diagonal.min() <= diagonal.max() < np.inf:
        raise ValueError(
            f"preconditioner must give a finite number above 0 for each of the {size:,} variables"
        )
    return diagonal


def _real(given: Any, name: str) -> np.ndarray:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not values of type {array.dtype}")
    return array.astype(np.float64, order="C")
