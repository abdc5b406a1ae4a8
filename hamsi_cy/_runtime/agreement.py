"""Checks that all the processes are set to do the same."""

import zlib
from collections.abc import Mapping

import numpy as np
import scipy

from .._version import __version__
from . import Reducer, single_threaded_blas
from ._isa import choose_path


def require_same(facts: Mapping[str, object], reducer: Reducer, advice: str = "") -> None:
    first, *others = reducer.each(dict(facts))
    for index, other in enumerate(others, 1):
        for name in first:
            if first[name] != other.get(name):
                raise ValueError(
                    f"the processes differ in {name}: process 0 has {first[name]}, and process "
                    f"{index} has {other.get(name)}; {advice or 'all must pass the same'}"
                )


def require_alike(reducer: Reducer) -> None:
    """Each process works out the small matrices for itself, and they must match to the bit."""
    if reducer.alone:
        return
    versions = {"hamsi_cy": __version__, "NumPy": np.__version__, "SciPy": scipy.__version__}
    require_same(
        {**versions, "their arithmetic": f"the checksum {_sample_arithmetic():08x}"},
        reducer,
        "run them with the same libraries, on one kind of processor",
    )


def _sample_arithmetic() -> int:
    numbers = np.random.default_rng(0).random((40, 40))
    with single_threaded_blas():
        results = *np.linalg.eigh(numbers @ numbers.T), np.exp(numbers), np.log(numbers)
    return zlib.crc32(b"".join(each.tobytes() for each in results), choose_path())
