"""Checks on the arguments of the NMF estimators.

Where programs are known to match one of scikit-learn's messages, ours begins with the same words.
"""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._checks import check_beta, check_integer, check_number
from .._runtime import MAX_RANK
from ._input import read_matrix

BETAS = {"frobenius": 2.0, "kullback-leibler": 1.0, "itakura-saito": 0.0}


def check_beta_loss(beta_loss: Any) -> float:
    return check_beta("beta_loss", beta_loss, BETAS)


def check_share(name: str, value: Any) -> float:
    if (share := check_number(name, value)) > 1:
        raise ValueError(f"{name} must be from 0 to 1, not {value!r}")
    return share


def check_rank(n_components: Any, n_features: int, H: np.ndarray | None) -> int:
    if n_components == "auto" and H is not None:
        return check_integer("the number of rows of H", len(H), 1, MAX_RANK)
    if n_components not in (None, "auto"):
        return check_integer("n_components", n_components, 1, MAX_RANK)
    if n_features > MAX_RANK:
        raise ValueError(
            f"NMF fits at most {MAX_RANK:,} components. {explain_default(n_components, n_features)}"
        )
    return n_features


def explain_default(n_components: Any, n_features: int) -> str:
    return (
        f"n_components={n_components!r} means one component for each of the {n_features:,} "
        "features; pass the number that you want, such as n_components=20"
    )


def check_factors(name: str, factors: Any, purpose: str) -> np.ndarray:
    if factors is None or issparse(factors):
        raise ValueError(f"{purpose} needs {name} as a dense array")
    array = read_matrix(factors)
    array = array.toarray() if issparse(array) else array
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"Input {name} contains NaN or infinity, or is empty; it needs numbers")
    if array.min() < 0:
        raise ValueError(f"Negative values in data passed to NMF (input {name})")
    if array.max() == 0:
        raise ValueError(f"Array passed to NMF (input {name}) is full of zeros")
    return array


def check_shape(name: str, factors: np.ndarray, shape: tuple[int, int]) -> None:
    if factors.shape != shape:
        which = "first" if len(factors) != shape[0] else "second"
        raise ValueError(
            f"Array with wrong {which} dimension passed to NMF (input {name}): the shapes of X "
            f"and the components call for {shape}, not {factors.shape}"
        )


def check_same_dtype(dtype: np.dtype, **arrays: np.ndarray) -> None:
    for name, array in arrays.items():
        if array.dtype != dtype:
            raise TypeError(f"{name} should have the same dtype as X, {dtype}, not {array.dtype}")
