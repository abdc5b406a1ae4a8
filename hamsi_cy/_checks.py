"""Checks on scalar options. Each returns the value as a plain Python object."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._spelling import spelt


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{spelt(name)} must be one of {listed}, not {value!r}")
    return value


def check_integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < low or (high is not None and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise ValueError(f"{spelt(name)} must be an integer {span}, not {value!r}")
    return int(value)


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is at least zero, or above it if ``positive``."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or value < 0 or (positive and value == 0):
        span = "above 0" if positive else "of at least 0"
        raise ValueError(f"{spelt(name)} must be a finite number {span}, not {value!r}")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{spelt(name)} must be True or False, not {value!r}")
    return bool(value)


def check_beta(name: str, value: Any, named: Mapping[str, float]) -> float:
    """The beta of a divergence, given as a number or as one of the ``named``."""
    beta = named.get(value) if isinstance(value, str) else value
    if isinstance(beta, bool) or not isinstance(beta, Real) or not math.isfinite(beta):
        listed = ", ".join(map(repr, named))
        raise ValueError(f"{name} must be a number or one of {listed}, not {value!r}")
    return float(beta)
