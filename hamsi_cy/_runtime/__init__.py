"""The process a fit runs in: its threads, its memory, its BLAS, its terminal and its peers."""

from . import affinity  # It must come before anything that loads OpenMP.
from ._openmp import has_openmp
from .alignment import aligned_empty, aligned_zeros
from .blas import blas_libraries, single_threaded_blas
from .limits import MAX_DIMENSION, MAX_RANK, require_memory
from .progress import show_progress
from .reducer import ALONE, Reducer
from .threads import default_threads, resolve_threads
from .together import cpu_share, together
