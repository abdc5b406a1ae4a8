"""Checks on the options that the fitting functions share."""

from typing import Any

import numpy as np

from .._checks import check_choice, check_flag, check_integer, check_number
from .._data import Entries, admit
from .._objective import (
    NAMES,
    FixedPenalty,
    Form,
    Loss,
    Penalty,
    named_loss,
)
from .._runtime import MAX_RANK


def admit_matrix(data: Any) -> Any:
    """Any form of a matrix's data as ``Entries`` or a ``Matrix``."""
    return Entries(*data) if isinstance(data, tuple) and len(data) == 3 else admit(data)


def check_form(rank: Any, bias: Any, nonnegative: Any, dtype: Any) -> Form:
    flags = check_flag("bias", bias), check_flag("nonnegative", nonnegative)
    return Form(check_integer("rank", rank, 1, MAX_RANK), *flags, check_dtype(dtype))


def check_loss(loss: Any, nonnegative: Any) -> Loss:
    return named_loss(check_choice("loss", loss, NAMES), check_flag("nonnegative", nonnegative))


def check_penalty(penalty: Any) -> FixedPenalty | None:
    """None stands for "auto"."""
    if isinstance(penalty, str):
        if penalty != "auto":
            raise ValueError(f"penalty must be 'auto', a number or a Penalty, not {penalty!r}")
        return None
    if not isinstance(penalty, Penalty):
        penalty = Penalty(per_entry=check_number("penalty", penalty))
    return FixedPenalty(float(penalty.per_entry), float(penalty.flat))


def check_dtype(dtype: Any) -> np.dtype:
    for known in ("float32", "float64"):
        try:
            if dtype is not None and np.dtype(dtype) == known:
                return np.dtype(known)
        except TypeError:
            break
    raise ValueError(f"dtype must be 'float32' or 'float64', not {dtype!r}")


def make_rng(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_integer("random_state", random_state, 0))
