"""The factor graph of a user's sum, and how its terms are divided."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

from .._checks import check_integer
from .._runtime import require_memory
from ._buckets import count_indices, order_by_block
from ._callback import touched_variables
from .partition import STRATA_SCHEMES, Partition, starts_of
from .schemes import partition_graph

RUNS = 64  # blocks in a subset that is cut into runs, and so the most threads that can work on it
FEWEST_RUNS = 8
DENSE_SLOTS = 1 << 24


@dataclass(frozen=True, eq=False)
class Graph:
    """``pattern`` is a sound CSR array, or None if any term may use any variable."""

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

    def variables_of(self, terms: np.ndarray) -> np.ndarray:
        """A mask of the variables that any of these terms uses."""
        used = np.full(self.n_variables, self.pattern is None)
        if self.pattern is not None:
            used[self.pattern[terms].indices] = True
        return used


@dataclass(frozen=True, eq=False)
class Division:
    """Block b holds ``terms[block_starts[b]:block_starts[b + 1]]``, which rise.

    With ``private``, the blocks of a phase share variables, and need gradients of their own.
    """

    partition: Partition
    terms: np.ndarray
    block_starts: np.ndarray
    private: bool

    def subset_terms(self, subset: int) -> np.ndarray:
        phases = self.partition.subset_starts[subset : subset + 2]
        first, end = self.block_starts[self.partition.phase_starts[phases]]
        return self.terms[first:end]


def read_graph(structure: Any, n_variables: int, least_terms: int = 1) -> Graph:
    if structure is None and not least_terms:
        return Graph(0, n_variables, None)
    if isinstance(structure, Integral):
        return Graph(check_integer("structure", structure, least_terms), n_variables, None)
    if not scipy.sparse.issparse(structure):
        structure = np.asarray(structure)
    if structure.ndim != 2 or structure.dtype.kind not in "biuf":
        raise ValueError(
            "structure must be a matrix with a row for each term and a column for each variable, "
            "or the number of terms if any term may use any variable"
        )
    if structure.shape[0] < least_terms or structure.shape[1] != n_variables:
        raise ValueError(
            f"structure has the shape {structure.shape}, but it needs at least one row, and a "
            f"column for each of the {n_variables:,} variables"
        )
    return Graph(structure.shape[0], n_variables, _sound_csr(structure))


def _sound_csr(structure: Any) -> Any:
    if isinstance(structure, np.ndarray):
        return scipy.sparse.csr_array(structure != 0)
    try:
        # SciPy trusts the indices of an existing matrix. A new one on the same arrays is checked
        # in its place, since the check may change what it is called on.
        structure = type(structure)(structure)
        if hasattr(structure, "check_format"):
            structure.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"structure is damaged ({error}); build it anew") from error
    return scipy.sparse.csr_array(structure)


def divide(
    graph: Graph, scheme: str, n_subsets: int, rng: np.random.Generator, n_threads: int
) -> Division:
    """A graph has no grid to stratify, so there the strata schemes stand for runs of terms."""
    if scheme in STRATA_SCHEMES:
        return divide_into_runs(graph, n_subsets, rng)
    pattern = graph.pattern
    if pattern is None:  # only Hogwild comes here without one
        pattern = scipy.sparse.coo_array((graph.n_terms, graph.n_variables))
    partition, labels = partition_graph(
        pattern, scheme=scheme, n_subsets=n_subsets, rng=rng, n_threads=n_threads
    )
    order, block_starts = order_by_block(labels, partition.n_blocks)
    return Division(partition, order.astype(np.intp, copy=False), block_starts, private=False)


def divide_into_runs(graph: Graph, n_subsets: int, rng: np.random.Generator) -> Division:
    """Random subsets of equal size, each one phase of blocks of consecutive terms."""
    n_runs = min(RUNS, -(-graph.n_terms // n_subsets))
    if graph.pattern is None:
        n_runs = min(n_runs, max(FEWEST_RUNS, DENSE_SLOTS // (graph.n_variables * n_subsets)))
    terms = np.arange(graph.n_terms, dtype=np.intp)
    if n_subsets > 1:
        subsets = rng.permutation(terms % n_subsets).astype(np.int32)
        terms[:], subset_starts = order_by_block(subsets, n_subsets)
    else:
        subset_starts = starts_of([graph.n_terms])
    cuts = np.diff(subset_starts)[:, None] * np.arange(n_runs + 1) // n_runs
    phases = np.arange(n_subsets + 1, dtype=np.int64)
    partition = Partition(scheme="strata-b", subset_starts=phases, phase_starts=phases * n_runs)
    return Division(partition, terms, starts_of(np.diff(cuts).ravel()), private=True)


def block_variables(graph: Graph, division: Division) -> tuple[np.ndarray, np.ndarray]:
    """The variables that each block may touch, as (starts, variables)."""
    n_blocks, size = division.partition.n_blocks, graph.n_variables
    if graph.pattern is None:
        require_memory(12 * n_blocks * size, "a gradient for each block of terms")
        return starts_of([size] * n_blocks), np.tile(np.arange(size, dtype=np.int32), n_blocks)
    edge_starts = np.ascontiguousarray(graph.pattern.indptr, np.int64)
    return touched_variables(
        edge_starts, graph.edges(), size, division.terms, division.block_starts
    )
