"""The functions that fit: each checks its options and picks the parts for the pipeline."""

from .check_terms import check_terms
from .clicks import factorize_implicit
from .minimize import minimize
from .partitions import inspect_partition
from .ratings import factorize
from .tensor import factorize_tensor

__all__ = [
    "check_terms",
    "factorize",
    "factorize_implicit",
    "factorize_tensor",
    "inspect_partition",
    "minimize",
]
