"""Calls the user's ``fun``: a Python function once a subset, a C function once a block."""

import ctypes
import re
from typing import Any, Protocol

import numpy as np
from scipy import LowLevelCallable

from .._runtime import Reducer, require_memory
from ._callback import BlockRunner
from .partition import STRATA_SCHEMES
from .sum_graph import Division, Graph, block_variables, divide, divide_into_runs

SIGNATURE = "int (Py_ssize_t const *, Py_ssize_t, double const *, double *, double *, void *)"
# How Cython, ctypes, cffi and Numba may spell an integer type, and how many bytes each has.
INTEGERS = {
    **dict.fromkeys(("Py_ssize_t", "ssize_t", "intptr_t", "npy_intp"), np.intp().itemsize),
    **dict.fromkeys(("int64_t", "longlong"), 8),
    "long": ctypes.sizeof(ctypes.c_long),
    "int": ctypes.sizeof(ctypes.c_int),
}


class Terms(Protocol):
    def add(self, subset: int | None, x: np.ndarray, gradient: np.ndarray) -> float:
        """Add the gradient of one subset, or of all for None, and return the terms' sum."""


def check_fun(fun: Any) -> None:
    if isinstance(fun, LowLevelCallable):
        plain = re.sub(r"\bconst\b|\s", "", fun.signature or "")
        found = re.fullmatch(r"(\w+)\((\w+)\*,\2,double\*,double\*,double\*,void\*\)", plain)
        # By size and not by name, since on Windows ctypes calls an int a long.
        sizes = [INTEGERS.get(name) for name in found.groups()] if found else None
        if sizes != [INTEGERS["int"], INTEGERS["Py_ssize_t"]]:
            raise ValueError(f"fun has the signature {fun.signature!r}, but needs {SIGNATURE!r}")
    elif hasattr(fun, "restype") or not callable(fun):  # a bare ctypes function has one
        raise ValueError(
            "fun must be a Python function fun(terms, x, grad), or a C function inside a "
            f"scipy.LowLevelCallable, not {fun!r}"
        )


def make_terms(
    fun: Any, graph: Graph, scheme: str, n_subsets: int, rng: np.random.Generator, n_threads: int
) -> Terms:
    if isinstance(fun, LowLevelCallable):
        division = divide(graph, scheme, n_subsets, rng, n_threads)
        return CompiledTerms(fun, graph, division, n_threads)
    # A Python function never sees a block, so a scheme can only decide what the subsets are.
    if n_subsets == 1 or scheme in STRATA_SCHEMES:
        return PythonTerms(fun, divide_into_runs(graph, n_subsets, rng))
    return PythonTerms(fun, divide(graph, scheme, n_subsets, rng, n_threads))


def add_terms(fun: Any, terms: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> float:
    """One call of either kind of function."""
    if not isinstance(fun, LowLevelCallable):
        return _call_python(fun, terms, x, gradient)
    blocks, phases = np.array([[0, len(terms)], [0, 1]], np.int64)
    runner = BlockRunner(fun, terms, blocks, phases, None, len(x), 1)
    value = runner.run(0, 1, x, gradient)
    _check_codes(runner.codes, terms, blocks)
    return value


class PythonTerms:
    def __init__(self, fun: Any, division: Division) -> None:
        self.fun = fun
        self.subsets: dict[int | None, np.ndarray] = {None: np.arange(len(division.terms))}
        for subset in range(division.partition.n_subsets):
            self.subsets[subset] = np.sort(division.subset_terms(subset))

    def add(self, subset: int | None, x: np.ndarray, gradient: np.ndarray) -> float:
        terms = self.subsets[subset]
        return _call_python(self.fun, terms, x, gradient) if len(terms) else 0.0


class CompiledTerms:
    def __init__(self, fun: Any, graph: Graph, division: Division, n_threads: int) -> None:
        self.division = division
        self.calls = 0
        touched = None
        if division.private:
            n_buffers = min(n_threads, division.partition.n_blocks)
            require_memory(8 * n_buffers * graph.n_variables, "a gradient for each thread")
            touched = block_variables(graph, division)
        blocks = division.terms, division.block_starts, division.partition.phase_starts
        self.runner = BlockRunner(fun, *blocks, touched, graph.n_variables, n_threads)

    def add(self, subset: int | None, x: np.ndarray, gradient: np.ndarray) -> float:
        starts = self.division.partition.subset_starts
        first, end = starts[[0, -1]] if subset is None else starts[subset : subset + 2]
        value = self.runner.run(first, end, x, gradient)
        _check_codes(self.runner.codes, self.division.terms, self.division.block_starts)
        self.calls += 1
        # Strays pile up, so a look at calls 1, 2, 4, 8... finds them at almost no cost.
        if self.division.private and self.calls.bit_count() == 1 and self.runner.private.any():
            raise ValueError(
                f"fun added to the gradient of variable {self.runner.private.nonzero()[1][0]} for "
                "a term that structure does not give it to; check_terms finds the term"
            )
        return value


class SharedTerms:
    """The terms of all the processes. ``own`` is None in one that has none."""

    def __init__(self, own: Terms | None, reducer: Reducer) -> None:
        self.own, self.reducer = own, reducer

    def add(self, subset: int | None, x: np.ndarray, gradient: np.ndarray) -> float:
        part = np.zeros(len(x) + 1)
        if self.own is not None:
            part[-1] = self.own.add(subset, x, part[:-1])
        total = self.reducer.sum(part)
        gradient += total[:-1]
        return float(total[-1])


def _check_codes(codes: np.ndarray, terms: np.ndarray, block_starts: np.ndarray) -> None:
    if codes.any():
        block = np.flatnonzero(codes)[0]
        first, last = terms[block_starts[block]], terms[block_starts[block + 1] - 1]
        raise RuntimeError(
            f"fun returned the error code {codes[block]} for terms between {first} and {last}"
        )


def _call_python(fun: Any, terms: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> float:
    value = fun(_read_only(terms), _read_only(x), gradient)
    several = isinstance(value, tuple | list) or np.ndim(value)
    if several or np.asarray(value).dtype.kind not in "iuf":
        raise ValueError(
            "fun must add the gradient into grad and return the sum of the terms as one real "
            f"number, but it returned a value of type {type(value).__name__}"
        )
    return float(value)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
