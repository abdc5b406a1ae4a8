"""How speed and memory change with the kernel, the threads and the size.

python bench/scaling.py [kernel] [variants] [threads] [size] [projection]
"""

import ctypes
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import RESULTS, alternate, load, peak_memory, print_table, save_results, timed

import hamsi_cy
from hamsi_cy._data import observe
from hamsi_cy._kernels import MatrixKernel
from hamsi_cy._layout.blocks import lay_out
from hamsi_cy._layout.plan import make_plan
from hamsi_cy._losses import Squared
from hamsi_cy._runtime import aligned_empty
from hamsi_cy._runtime._isa import SUPPORTED, padded_width

RANK = 50
EPOCHS = 8  # enough to fill the L-BFGS memory
LARGE = ("synthetic-20m", "synthetic-100m")
Table = tuple[list[str], list[list[Any]]]


def matrix(name: str) -> Any:
    return load(name).to_coo()


def fit(data: Any, rank: int = RANK, epochs: int = EPOCHS, **options: Any) -> float:
    options = {"n_threads": 2} | options
    return timed(hamsi_cy.factorize, data, rank, max_epochs=epochs, tol=0, **options)[0]


def compiled(name: str) -> str:
    """Builds the C file of this name as a library, and gives its path."""
    RESULTS.mkdir(exist_ok=True)
    source, library = Path(__file__).with_name(f"{name}.c"), RESULTS / f"{name}.so"
    flags = ["-O3", "-march=native", "-ffp-contract=fast", "-fopenmp", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", library], check=True)
    return str(library)


def fma_timer() -> Callable[[], float]:
    """Gives the seconds of one single-precision multiply-add at the core's peak."""
    work = ctypes.CDLL(compiled("fma_peak")).multiply_adds
    work.restype = ctypes.c_double
    arguments = ctypes.c_long(5_000_000), ctypes.c_float(0.5), ctypes.byref(ctypes.c_float())
    return lambda: np.divide(*timed(work, *arguments))


def kernel() -> Table:
    """The gradient pass on one core, against its arithmetic: 3 multiply-adds a padded lane."""
    dtype, rng = np.dtype("float32"), np.random.default_rng(0)
    observed = observe(matrix("ml-1m"), n_threads=1)
    plan = make_plan(observed, hamsi_cy.Hamsi(), rng, 1)
    blocks = lay_out(observed, plan, dtype=dtype, centre=True, rescale=True, n_threads=1)
    width = padded_width(RANK + 2, dtype.itemsize)
    x, gradient = aligned_empty(2, sum(blocks.shape) * width, dtype)
    x[:], gradient[:] = rng.normal(scale=0.1, size=len(x)), 0
    phases = np.arange(blocks.partition.subset_starts[-1])
    errors = MatrixKernel(blocks, width, Squared(), 1).misfit
    runs = {"peak": fma_timer(), "pass": lambda: timed(errors, phases, x, gradient)[0]}
    seconds = alternate(runs, 51)
    ideal, real = 3e9 * width * seconds["peak"], 1e9 * seconds["pass"] / len(blocks.values)
    return ["ns an entry", "at the FMA peak", "share of peak"], [[real, ideal, ideal / real]]


def variants() -> Table:
    data = matrix("ml-1m")

    def run(path: str, dtype: str, rank: int) -> float:
        with mock.patch.dict(os.environ, HAMSI_ISA=path):
            return fit(data, rank, dtype=dtype)

    cases = [(path, dtype) for path in SUPPORTED[::-1] for dtype in ("float32", "float64")]
    ranks = (10, 50, 200)
    seconds = alternate({(*c, r): partial(run, *c, r) for c in cases for r in ranks}, 3)
    rows = [[*case, *(seconds[(*case, rank)] for rank in ranks)] for case in cases]
    return ["path", "dtype", *(f"rank {rank}" for rank in ranks)], rows


def threads() -> Table:
    data = matrix(LARGE[0])
    seconds = alternate({n: partial(fit, data, n_threads=n) for n in (1, 2)}, 5)
    return ["1 thread", "2 threads", "ratio"], [[*seconds.values(), seconds[1] / seconds[2]]]


def size() -> Table:
    matrices = {name: matrix(name) for name in LARGE}
    seconds = alternate({name: partial(fit, data) for name, data in matrices.items()}, 3)
    rows = []
    for name, data in matrices.items():
        copies = 2 * hamsi_cy.Hamsi().memory + 6
        allowed = 12 * data.nnz + copies * sum(data.shape) * RANK * 4
        peak = peak_memory(fit, partial(matrix, name))
        rows.append(
            [name, seconds[name], 1e9 * seconds[name] / data.nnz, peak / 1e6, allowed / 1e6]
        )
    return ["data", "seconds", "ns an entry", "peak MB", "12 n + 16 copies, MB"], rows


def _serial_share(name: str) -> float:
    """The share of one thread's work that lies outside the parallel regions."""
    clock = ctypes.c_double.in_dll(ctypes.CDLL(None), "parallel_seconds")
    data = matrix(name)
    clock.value = 0
    serial = fit(data) - clock.value
    return serial / (serial + 2 * clock.value)


def projection() -> Table:
    """Amdahl's law, with each phase's blocks dealt to the cores as they fall free."""
    rows, cores = [], (16, 64)
    for name in ("ml-1m", *LARGE):
        with (
            mock.patch.dict(os.environ, LD_PRELOAD=compiled("region_clock")),
            ProcessPoolExecutor(1, get_context("spawn")) as child,
        ):
            serial = float(np.median(list(child.map(_serial_share, 3 * [name]))))
        report = hamsi_cy.inspect_partition(matrix(name))
        spans = [report.par_work(n) / report.block_sizes.sum() for n in cores]
        speedups = [1 / (serial + (1 - serial) * span) for span in spans]
        rows.append([name, report.phase_starts[1], serial, *speedups])
    return ["data", "blocks a phase", "serial share", *(f"{n} cores" for n in cores)], rows


def main() -> None:
    parts = {part.__name__: part for part in (kernel, variants, threads, size, projection)}
    for name in sys.argv[1:] or parts:
        header, rows = parts[name]()
        print_table(header, rows, name)
        save_results(f"scaling-{name}", [header, *rows])


if __name__ == "__main__":
    main()
