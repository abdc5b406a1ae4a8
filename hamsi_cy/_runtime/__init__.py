"""The process a fit runs in: its threads, its memory, its BLAS, its terminal and its peers."""

from . import affinity  # noqa: F401 (it must come before anything that loads OpenMP)
from ._openmp import has_openmp
from .alignment import aligned_empty, aligned_zeros
from .blas import blas_libraries, single_threaded_blas
from .limits import MAX_DIMENSION, MAX_RANK, require_memory
from .progress import show_progress
from .reducer import ALONE, Reducer
from .threads import default_threads, resolve_threads
from .together import cpu_share, together

__all__ = [
    "ALONE",
    "MAX_DIMENSION",
    "MAX_RANK",
    "Reducer",
    "aligned_empty",
    "aligned_zeros",
    "blas_libraries",
    "cpu_share",
    "default_threads",
    "has_openmp",
    "require_memory",
    "resolve_threads",
    "show_progress",
    "single_threaded_blas",
    "together",
]
