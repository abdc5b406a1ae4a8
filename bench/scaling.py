"""How speed and memory change with the kernel, the threads and the size.

python bench/scaling.py [kernel] [variants] [threads] [size] [projection]
"""

import ctypes
import os
import subprocess
import sys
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
from hamsi_cy._objective import Squared
from hamsi_cy._objective.blocks import Blocks, lay_out
from hamsi_cy._objective.plan import make_plan
from hamsi_cy._runtime import aligned_empty
from hamsi_cy._runtime._isa import SUPPORTED, padded_width

RANK = 50
EPOCHS = 8
LARGE = ("synthetic-20m", "synthetic-100m")
Table = tuple[list[str], list[list[Any]]]


def matrix(name: str) -> Any:
    return load(name).to_coo()


def fit(data: Any, rank: int = RANK, epochs: int = EPOCHS, **options: Any) -> float:
    options = {"n_threads": 2} | options
    return timed(hamsi_cy.factorize, data, rank, max_epochs=epochs, tol=0, **options)[0]


def compiled(name: str, **macros: int) -> str:
    """Builds the C file of this name as a library, and gives its path."""
    RESULTS.mkdir(exist_ok=True)
    source = Path(__file__).with_name(f"{name}.c")
    library = RESULTS / f"{'-'.join([name, *map(str, macros.values())])}.so"
    flags = ["-O3", "-march=native", "-ffp-contract=fast", "-fopenmp", "-shared", "-fPIC"]
    flags += [f"-D{macro}={value}" for macro, value in macros.items()]
    subprocess.run(["cc", *flags, source, "-o", library], check=True)
    return str(library)


def against_floor(blocks: Blocks, path: str, lanes: int) -> list[Any]:
    dtype, rng, size = blocks.values.dtype, np.random.default_rng(0), 16 << SUPPORTED.index(path)
    with mock.patch.dict(os.environ, HAMSI_ISA=path):
        width = padded_width(lanes, dtype.itemsize)
        errors = MatrixKernel(blocks, width, Squared(), 1).misfit
    x, gradient = both = aligned_empty(2, sum(blocks.shape) * width, dtype)
    x[:], gradient[:] = rng.normal(scale=0.1, size=len(x)), 0
    sides = np.split(both, [blocks.shape[0] * width], axis=1)
    arrays = [blocks.run_rows, blocks.run_lengths, blocks.others, blocks.values]
    arrays += [part for axis in blocks.axes for part in sides[axis]]
    library = compiled("floor", BYTES=size, VECTORS=width * dtype.itemsize // size)
    touch = partial(ctypes.CDLL(library).touch, ctypes.c_int64(len(blocks.run_rows)))
    phases = np.arange(blocks.partition.subset_starts[-1])
    runs = {
        "pass": lambda: timed(errors, phases, x, gradient)[0],
        "floor": lambda: timed(touch, *(array.ctypes for array in arrays))[0],
    }
    real, floor = (1e9 * taken / len(blocks.values) for taken in alternate(runs, 201).values())
    return [path, width, real, floor, real / floor]


def kernel() -> Table:
    """The gradient pass on one core, against its loads and stores alone."""
    observed, dtype = observe(matrix("ml-1m"), n_threads=1), np.dtype("float32")
    plan = make_plan(observed, hamsi_cy.Hamsi(), np.random.default_rng(0), 1)
    blocks = lay_out(observed, plan, dtype=dtype, centre=True, rescale=True, n_threads=1)
    rows = [against_floor(blocks, path, lanes) for path in SUPPORTED[:0:-1] for lanes in (48, 52)]
    return ["path", "lanes", "ns an entry", "the floor", "ratio"], rows


def variants() -> Table:
    data = matrix("ml-1m")

    def run(path: str, dtype: str, rank: int) -> float:
        with mock.patch.dict(os.environ, HAMSI_ISA=path):
            return fit(data, rank, dtype=dtype, penalty=0.05)  # which works at the whole rank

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
        peak = peak_memory(fit, partial(matrix, name))
        rows.append([name, seconds[name], 1e9 * seconds[name] / data.nnz, peak / 1e6])
    return ["data", "seconds", "ns an entry", "peak MB"], rows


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
