"""``inspect_partition``."""

from typing import Any

import numpy as np

from .._data import observe
from .._objective._bucketing import Bucketer
from .._objective.plan import make_plan
from .._optim import AnySolver, Hamsi, PartitionReport, check_solver, describe
from .._runtime import resolve_threads
from .options import make_rng


def inspect_partition(
    data: Any,
    solver: AnySolver = Hamsi(),  # noqa: B008 (it is frozen)
    *,
    random_state: int | np.random.Generator | None = 0,
    n_threads: int | None = None,
) -> PartitionReport:
    """Report how ``factorize`` would divide a matrix's entries into subsets and blocks.

    Nothing is fitted. Use it to compare how evenly the solvers' schemes share out the work.

    Args:
        data: A matrix, in any form that ``factorize`` takes.
        solver: The solver whose ``scheme`` and ``n_subsets`` decide the partition.
        random_state: A seed, a NumPy generator or None, as it would be passed to ``factorize``.
        n_threads: The number of threads for this call. The partition does not depend on it.

    Returns:
        A ``PartitionReport``.

    Raises:
        ValueError: If the data or an option is invalid.

    Example:
        >>> import numpy as np
        >>> import hamsi_cy as hamsi
        >>> report = hamsi.inspect_partition(np.ones((8, 8)), hamsi.ClassicHamsi(n_subsets=4))
        >>> report.subset_sizes.tolist()
        [16, 16, 16, 16]
        >>> report.par_work(n_threads=4)
        16
    """
    solver, rng, threads = check_solver(solver), make_rng(random_state), resolve_threads(n_threads)
    observed = observe(data, n_threads=threads)
    plan = make_plan(observed, solver, rng, threads)
    bucketer = Bucketer(observed.indices, plan.labels, plan.partition.n_blocks, threads)
    return describe(plan.partition, np.diff(bucketer.block_starts))
