"""Minimises any partially separable sum: the loop, the steppers and the partitions."""

from ._buckets import count_indices, order_by_block
from .hamsi import HamsiStepper, make_stepper
from .loop import Best, LoopState, Outcome, Start, Validator, solve
from .partition import SCHEMES, Partition, PartitionReport, describe
from .problem import Bounds, Evaluation, Preconditioner, Problem
from .run import Run
from .schemes import partition_cells, partition_graph, strata_tables
from .settings import (
    AnySolver,
    ClassicHamsi,
    Hamsi,
    MiniBatchGD,
    check_solver,
    count_subsets,
    with_default_memory,
)
from .stepper import GlobalSearch, Stepper, solver_bytes
