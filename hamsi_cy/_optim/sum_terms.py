"""The terms of a user's sum: which variables they use, how they are divided, and calls of ``fun``.

A Python function is called once for a subset, and a C function once for each of its blocks.
"""

import ctypes
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse
from scipy import LowLevelCallable

from .._checks import check_integer
from .._runtime import require_memory
from ._buckets import count_indices, order_by_block
from ._callback import BlockRunner, touched_variables
from .partition import STRATA_SCHEMES, Partition, starts_of
from .schemes import partition_graph

# add(subset, x, gradient) adds the gradient of one subset, or of all the terms for None, and
# returns the sum of their values.
AddTerms = Callable[[int | None, np.ndarray, np.ndarray], float]

# A subset's number of blocks limits the threads that can work on it. It must not depend on their
# number, or the result would.
MAX_BLOCKS = 64
# Without a pattern each block has a whole gradient. Blocks are then made fewer, but not fewer than
# the first figure, until their gradients hold the second figure of numbers (128 MB).
MIN_DENSE_BLOCKS = 8
MAX_DENSE_NUMBERS = 1 << 24

SIGNATURE = "int (Py_ssize_t const *, Py_ssize_t, double const *, double *, double *, void *)"
# How Cython, ctypes, cffi and Numba may spell an integer type, and how many bytes each has.
INTEGERS = {
    "Py_ssize_t": ctypes.sizeof(ctypes.c_ssize_t),
    "ssize_t": ctypes.sizeof(ctypes.c_ssize_t),
    "intptr_t": ctypes.sizeof(ctypes.c_ssize_t),
    "npy_intp": ctypes.sizeof(ctypes.c_ssize_t),
    "int64_t": 8,
    "longlong": 8,
    "long": ctypes.sizeof(ctypes.c_long),
    "int": ctypes.sizeof(ctypes.c_int),
}


@dataclass(frozen=True, eq=False)
class Graph:
    """A factor graph. ``pattern`` is a valid CSR array, or None if terms may use any variable."""

    n_terms: int
    n_variables: int
    pattern: Any

    def degrees(self, n_threads: int) -> np.ndarray:
        """How many terms use each variable."""
        if self.pattern is None:
            return np.full(self.n_variables, self.n_terms)
        return count_indices(self.edges(), self.n_variables, n_threads)

    def edges(self) -> np.ndarray:
        return np.ascontiguousarray(self.pattern.indices, np.int32)


def read_graph(structure: Any, n_variables: int, min_terms: int = 1) -> Graph:
    if isinstance(structure, Integral):
        return Graph(check_integer("structure", structure, min_terms), n_variables, None)
    if not scipy.sparse.issparse(structure):
        structure = np.asarray(structure)
    if structure.ndim != 2 or structure.dtype.kind not in "biuf":
        raise ValueError(
            "structure must be a matrix with a row for each term and a column for each variable, "
            "or the number of terms if any term may use any variable"
        )
    if structure.shape[0] < min_terms or structure.shape[1] != n_variables:
        raise ValueError(
            f"structure has the shape {structure.shape}, but it needs at least one row, and a "
            f"column for each of the {n_variables:,} variables"
        )
    if isinstance(structure, np.ndarray):
        return Graph(len(structure), n_variables, scipy.sparse.csr_array(structure != 0))
    try:
        # SciPy trusts the indices of an existing matrix, and so do our kernels. The check may
        # change what it is called on, so it gets a new matrix on the same arrays.
        structure = type(structure)(structure)
        if hasattr(structure, "check_format"):
            structure.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"structure is damaged ({error}); build it anew") from error
    return Graph(structure.shape[0], n_variables, scipy.sparse.csr_array(structure))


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
) -> AddTerms:
    compiled = isinstance(fun, LowLevelCallable)
    if not graph.n_terms:
        return _python_terms(fun, [np.arange(0)] * n_subsets)
    if not compiled and n_subsets == 1:
        return _python_terms(fun, [np.arange(graph.n_terms)])

    # Block b holds terms[block_starts[b]:block_starts[b + 1]], in increasing order.
    if scheme in STRATA_SCHEMES:  # a graph has no grid to stratify
        partition, terms, block_starts = _divide_in_order(graph, n_subsets, rng)
    else:
        partition, terms, block_starts = _divide_by_scheme(graph, scheme, n_subsets, rng, n_threads)
    if compiled:
        return CompiledTerms(fun, graph, partition, terms, block_starts, n_threads).add
    starts = block_starts[partition.phase_starts[partition.subset_starts]]
    return _python_terms(fun, [np.sort(terms[first:end]) for first, end in pairwise(starts)])


def _divide_in_order(
    graph: Graph, n_subsets: int, rng: np.random.Generator
) -> tuple[Partition, np.ndarray, np.ndarray]:
    """Random subsets of equal size, each one phase of blocks of consecutive terms."""
    n_blocks = min(MAX_BLOCKS, -(-graph.n_terms // n_subsets))
    if graph.pattern is None:
        affordable = MAX_DENSE_NUMBERS // (graph.n_variables * n_subsets)
        n_blocks = min(n_blocks, max(MIN_DENSE_BLOCKS, affordable))
    terms = np.arange(graph.n_terms, dtype=np.intp)
    if n_subsets > 1:
        subsets = rng.permutation(terms % n_subsets).astype(np.int32)
        terms[:], subset_starts = order_by_block(subsets, n_subsets)
    else:
        subset_starts = starts_of([graph.n_terms])
    cuts = np.diff(subset_starts)[:, None] * np.arange(n_blocks + 1) // n_blocks
    phases = np.arange(n_subsets + 1, dtype=np.int64)
    partition = Partition(scheme="strata-b", subset_starts=phases, phase_starts=phases * n_blocks)
    return partition, terms, starts_of(np.diff(cuts).ravel())


def _divide_by_scheme(
    graph: Graph, scheme: str, n_subsets: int, rng: np.random.Generator, n_threads: int
) -> tuple[Partition, np.ndarray, np.ndarray]:
    pattern = graph.pattern
    if pattern is None:  # only Hogwild comes here without one, and it reads only the shape
        pattern = scipy.sparse.coo_array((graph.n_terms, graph.n_variables))
    partition, blocks = partition_graph(
        pattern, scheme=scheme, n_subsets=n_subsets, rng=rng, n_threads=n_threads
    )
    terms, block_starts = order_by_block(blocks, partition.n_blocks)
    return partition, terms.astype(np.intp, copy=False), block_starts


def _python_terms(fun: Any, subsets: list[np.ndarray]) -> AddTerms:
    all_terms = np.arange(sum(map(len, subsets)))

    def add(subset: int | None, x: np.ndarray, gradient: np.ndarray) -> float:
        terms = all_terms if subset is None else subsets[subset]
        return call_fun(fun, terms, x, gradient) if len(terms) else 0.0

    return add


class CompiledTerms:
    """Under the strata schemes blocks share variables, so each thread has a private gradient."""

    def __init__(
        self,
        fun: Any,
        graph: Graph,
        partition: Partition,
        terms: np.ndarray,
        block_starts: np.ndarray,
        n_threads: int,
    ) -> None:
        self.subset_starts = partition.subset_starts
        self.terms, self.block_starts = terms, block_starts
        self.private = partition.scheme in STRATA_SCHEMES
        self.n_calls = 0
        size, touched = graph.n_variables, None
        if self.private:
            n_gradients = min(n_threads, partition.n_blocks)
            require_memory(8 * n_gradients * size, "a gradient for each thread")
            touched = self.block_variables(graph)
        self.runner = BlockRunner(
            fun, terms, block_starts, partition.phase_starts, touched, size, n_threads
        )

    def block_variables(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        """The variables that each block may touch, as (starts, variables)."""
        n_blocks, size = len(self.block_starts) - 1, graph.n_variables
        if graph.pattern is None:
            require_memory(12 * n_blocks * size, "a gradient for each block of terms")
            return starts_of([size] * n_blocks), np.tile(np.arange(size, dtype=np.int32), n_blocks)
        edge_starts = np.ascontiguousarray(graph.pattern.indptr, np.int64)
        return touched_variables(edge_starts, graph.edges(), size, self.terms, self.block_starts)

    def add(self, subset: int | None, x: np.ndarray, gradient: np.ndarray) -> float:
        starts = self.subset_starts
        first, end = starts[[0, -1]] if subset is None else starts[subset : subset + 2]
        value = self.runner.run(first, end, x, gradient)
        _check_codes(self.runner.codes, self.terms, self.block_starts)
        self.n_calls += 1
        # What fun adds outside the structure stays in the private gradients. So a look after the
        # calls 1, 2, 4, 8... finds it at almost no cost.
        if self.private and self.n_calls.bit_count() == 1 and self.runner.private.any():
            raise ValueError(
                f"fun added to the gradient of variable {self.runner.private.nonzero()[1][0]} for "
                "a term that structure does not give it to; check_terms finds the term"
            )
        return value


def call_fun(fun: Any, terms: np.ndarray, x: np.ndarray, gradient: np.ndarray) -> float:
    """One call of either kind of function."""
    if isinstance(fun, LowLevelCallable):
        block_starts = starts_of([len(terms)])
        runner = BlockRunner(fun, terms, block_starts, starts_of([1]), None, len(x), 1)
        value = runner.run(0, 1, x, gradient)
        _check_codes(runner.codes, terms, block_starts)
        return value
    value = fun(_read_only(terms), _read_only(x), gradient)
    several = isinstance(value, tuple | list) or np.ndim(value)
    if several or np.asarray(value).dtype.kind not in "iuf":
        raise ValueError(
            "fun must add the gradient into grad and return the sum of the terms as one real "
            f"number, but it returned a value of type {type(value).__name__}"
        )
    return float(value)


def _check_codes(codes: np.ndarray, terms: np.ndarray, block_starts: np.ndarray) -> None:
    if codes.any():
        block = np.flatnonzero(codes)[0]
        first, last = terms[block_starts[block]], terms[block_starts[block + 1] - 1]
        raise RuntimeError(
            f"fun returned the error code {codes[block]} for terms between {first} and {last}"
        )


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
