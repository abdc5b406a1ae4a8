"""Estimates of the Hessian's diagonal, for a sum that is known only by its gradient."""

import numpy as np

# The first step must promise this share of the objective, or rounding would hide what it gains.
VISIBLE_FALL = 1e-8
# A variable's share of a pair counts only above this many times the average, or above the second
# figure. Learning from smaller ones would bend a diagonal that is right, as on a uniform mesh.
NOTABLE = 4
ALWAYS_NOTABLE = 0.1
RATE = 0.3  # 0.5 would trust one pair fully, though its y also holds the coupling of variables


def first_diagonal(
    shape: np.ndarray, x: np.ndarray, gradient: np.ndarray, objective: float
) -> np.ndarray:
    """``shape`` in a unit that makes the first step move no variable by much more than 1."""
    with np.errstate(all="ignore"):
        step = gradient / shape
        longest = np.abs(step).max()
        unit = min(
            longest / max(1.0, 0.1 * np.abs(x).max()),
            longest * (gradient @ (step / longest)) / (VISIBLE_FALL * abs(objective)),
        )
        return _if_usable(shape * unit, shape)


def updated_diagonal(diagonal: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Move each entry of D towards the curvature that a step s and the gradient's change y show.

    If D were the Hessian, each variable would have the same share of y' inv(D) y as of s' D s. The
    result keeps y' inv(D) y as it was, because the solver has taken its own scale from that.
    """
    with np.errstate(all="ignore"):
        if not s @ y > 0:
            return diagonal
        y_parts, s_parts = y * y / diagonal, s * s * diagonal
        ypy, floor = y_parts.sum(), min(NOTABLE / len(s), ALWAYS_NOTABLE)
        y_shares, s_shares = y_parts / ypy, s_parts / s_parts.sum()
        change = (np.maximum(y_shares, floor) / np.maximum(s_shares, floor)) ** RATE
        return _if_usable(diagonal * change * ((y_parts / change).sum() / ypy), diagonal)


def mended_diagonal(diagonal: np.ndarray, sigma: float, curvatures: np.ndarray) -> np.ndarray:
    """The ``curvatures`` that were measured, and for the other variables ``diagonal / sigma``."""
    with np.errstate(all="ignore"):
        return np.where(curvatures > 0, curvatures, diagonal / sigma).clip(1e-299, 1e299)


def _if_usable(diagonal: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    return diagonal if 1e-300 < diagonal.min() <= diagonal.max() < 1e300 else fallback
