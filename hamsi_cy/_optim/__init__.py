"""Minimises any partially separable sum: the loop, the steppers and the partitions."""

from ._buckets import count_indices, order_by_block
from .hamsi import HamsiStepper
from .loop import Course, Journal, Judge, Outcome, Start, solve
from .methods import make_stepper
from .paper import ClassicStepper, DescentStepper
from .partition import SCHEMES, Partition, PartitionReport, describe
from .problem import Bounds, Evaluation, Preconditioner, Problem
from .schemes import partition_cells, partition_graph, strata_tables
from .settings import AnySolver, ClassicHamsi, Hamsi, MiniBatchGD, check_solver, count_subsets
from .stepper import Run, Search, Stepper, solver_bytes
from .stopping import Stopping

__all__ = [
    "SCHEMES",
    "AnySolver",
    "Bounds",
    "ClassicHamsi",
    "ClassicStepper",
    "Course",
    "DescentStepper",
    "Evaluation",
    "Hamsi",
    "HamsiStepper",
    "Journal",
    "Judge",
    "MiniBatchGD",
    "Outcome",
    "Partition",
    "PartitionReport",
    "Preconditioner",
    "Problem",
    "Run",
    "Search",
    "Start",
    "Stepper",
    "Stopping",
    "check_solver",
    "count_indices",
    "count_subsets",
    "describe",
    "make_stepper",
    "order_by_block",
    "partition_cells",
    "partition_graph",
    "solve",
    "solver_bytes",
    "strata_tables",
]
