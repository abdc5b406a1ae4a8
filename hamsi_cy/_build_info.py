"""What this installation runs on."""

from typing import Any

from ._runtime import blas_libraries, default_threads, has_openmp
from ._runtime._isa import PATHS, SUPPORTED, choose_path
from ._version import __version__


def build_info() -> dict[str, Any]:
    """Describe the build and the resources that a fit would use.

    Returns:
        A dict with these keys.

        - ``version``: that of hamsi_cy.
        - ``instruction_set``: the kernels in use, ``"avx512"``, ``"avx2"`` or ``"portable"``.
        - ``instruction_sets``: all that this CPU can run, slowest first.
        - ``openmp``: whether the build can use several threads.
        - ``blas``: the BLAS libraries that a fit holds to one thread. Apple's Accelerate cannot be
          held, and is not listed.
        - ``n_threads``: the default number of threads.
    """
    return {
        "version": __version__,
        "instruction_set": PATHS[choose_path()],
        "instruction_sets": list(SUPPORTED),
        "openmp": has_openmp(),
        "blas": blas_libraries(),
        "n_threads": default_threads(),
    }
