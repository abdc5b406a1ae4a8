"""Checks on the options that the fitting functions share."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag, check_integer, check_number
from .._objective import (
    NAMES,
    EstimatedPrior,
    Form,
    GammaPrior,
    Loss,
    Penalty,
    Prior,
    fixed_prior,
    named_loss,
)
from .._optim import Run, Stopping, check_solver
from .._runtime import ALONE, MAX_RANK, Reducer, cpu_share, resolve_threads

MAX_EPOCHS = 1000
TOL = 1e-4


def check_run(
    solver: Any, n_threads: Any, random_state: Any, reducer: Reducer = ALONE, /, **rules: Any
) -> Run:
    """All the processes draw the same numbers: those of the first."""
    stopping = Stopping(**rules, started=time.perf_counter())
    solver, rng = check_solver(solver), reducer.first(make_rng(random_state))
    return Run(solver, stopping, rng, resolve_threads(n_threads, most=cpu_share(reducer)), reducer)


def check_form(rank: Any, bias: Any, nonnegative: Any, dtype: Any) -> Form:
    flags = check_flag("bias", bias), check_flag("nonnegative", nonnegative)
    return Form(check_integer("rank", rank, 1, MAX_RANK), *flags, check_dtype(dtype))


def check_loss(loss: Any, nonnegative: Any) -> Loss:
    return named_loss(check_choice("loss", loss, NAMES), check_flag("nonnegative", nonnegative))


def check_penalty(penalty: Any, loss: Loss) -> Callable[..., Prior]:
    """What makes the prior that the option stands for."""
    if isinstance(penalty, str):
        if penalty != "auto":
            raise ValueError(f"penalty must be 'auto', a number or a Penalty, not {penalty!r}")
        return GammaPrior if loss.positive else EstimatedPrior
    if not isinstance(penalty, Penalty):
        penalty = Penalty(per_entry=check_number("penalty", penalty))
    return partial(fixed_prior, per_entry=float(penalty.per_entry), flat=float(penalty.flat))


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
