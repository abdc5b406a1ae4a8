"""The functions that fit: each kind of fit is one function, over shared helpers."""

from .check_terms import check_terms
from .clicks import factorize_implicit
from .factorize import factorize
from .minimize import minimize
from .nmf import nmf
from .partitions import inspect_partition
from .tensor import factorize_tensor
