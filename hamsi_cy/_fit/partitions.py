"""``inspect_partition``."""

from typing import Any

import numpy as np

from .._data import observe
from .._layout._bucketing import Bucketer
from .._layout.plan import make_plan
from .._partition import PartitionReport, describe
from .._runtime import resolve_threads
from .._solver import AnySolver, Hamsi, check_solver
from .options import make_rng


def inspect_partition(
    data: Any,
    solver: AnySolver = Hamsi(),  # noqa: B008 (it is frozen)
    *,
    random_state: int | np.random.Generator | None = 0,
    n_threads: int | None = None,
) -> PartitionReport:
    """How ``factorize`` divides a matrix's entries under this solver and seed."""
    solver, rng, threads = check_solver(solver), make_rng(random_state), resolve_threads(n_threads)
    observed = observe(data, n_threads=threads)
    plan = make_plan(observed, solver, rng, threads)
    bucketer = Bucketer(observed.indices, plan.labels, plan.partition.n_blocks, threads)
    return describe(plan.partition, np.diff(bucketer.block_starts))
