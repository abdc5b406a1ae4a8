"""The functions that fit: each checks its options and picks the parts for the pipeline."""

from .check_terms import check_terms
from .general import minimize
from .matrix import factorize
from .partitions import inspect_partition
from .tensor import factorize_tensor

__all__ = ["check_terms", "factorize", "factorize_tensor", "inspect_partition", "minimize"]
