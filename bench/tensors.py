"""``factorize_tensor`` against TensorLy on its Kinetic data, and alone on a huge sparse tensor.

Usage: python bench/tensors.py [--threads N] [--seeds N] [--only kinetic|sparse]
"""

import argparse
import math
import statistics
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import common
import numpy as np
import tensorly
from tensorly.datasets import load_kinetic
from tensorly.decomposition import parafac
from threadpoolctl import threadpool_limits

import hamsi_cy as hamsi

KINETIC_RANK = 4
DEFAULT_ITERATIONS, MAX_ITERATIONS = 100, 400
MARGIN = 1.01
# The precision of the input, and what differs from parafac's defaults.
SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "defaults": ("float64", {}),
    "random start": ("float32", {"init": "random"}),
    "line search": ("float32", {"init": "random", "linesearch": True}),
}
SIDE, N_ENTRIES, N_TEST, NOISE = 10_000, 5_000_000, 100_000, 0.1
SPARSE_CASES = (10, 0.5), (3, 0.0)  # the rank, and the mean of the factors

Trace = list[tuple[float, float]]  # the seconds so far and the held-out RMSE, by iteration


@dataclass(frozen=True)
class Split:
    train: np.ndarray
    cells: tuple[np.ndarray, ...]
    values: np.ndarray


def kinetic_split() -> Split:
    """A random tenth of the measured cells is held out."""
    data = load_kinetic()
    array = np.where(data.missing_values_position, np.nan, data.tensor)
    held = (np.random.default_rng(0).random(array.shape) < 0.1) & ~np.isnan(array)
    return Split(np.where(held, np.nan, array), np.nonzero(held), array[held])


def rmse(predicted: np.ndarray, values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(predicted - values))))


def trace_tensorly(
    split: Split, setting: str, seed: int, n_iterations: int, goal: float = 0.0
) -> Trace:
    """Iterate until the held-out error is down to ``goal``. Measuring it takes no time."""
    dtype, options = SETTINGS[setting]
    array, mask = np.nan_to_num(split.train).astype(dtype), np.isfinite(split.train).astype(dtype)
    trace: Trace = []

    def measure(model: Any, _: float) -> bool:
        nonlocal start
        paused = time.perf_counter()
        error = rmse(tensorly.cp_to_tensor(model)[split.cells], split.values)
        trace.append((paused - start, error))
        start += time.perf_counter() - paused
        return error <= goal

    start = time.perf_counter()
    parafac(
        array, KINETIC_RANK, n_iterations, mask=mask, random_state=seed, callback=measure, **options
    )
    return trace


def trace_ours(split: Split, seed: int, n_threads: int) -> Trace:
    """One fit gives the errors, and the same fit without validation gives the times."""
    fit = partial(
        hamsi.factorize_tensor, split.train, KINETIC_RANK, random_state=seed, n_threads=n_threads
    )
    scored = fit(validation=(split.cells, split.values)).history
    seconds, model = common.timed(fit)
    to_return = seconds - model.history[-1].seconds
    pairs = zip(model.history, scored, strict=False)
    return [(epoch.seconds + to_return, twin.validation_rmse) for epoch, twin in pairs]


def time_to(traces: list[Trace], target: float) -> float:
    """The median over the runs, in which one that never gets there counts as infinite."""
    return statistics.median(
        next((seconds for seconds, error in trace if error <= target), math.inf) for trace in traces
    )


def best_blas_threads(split: Split, n_threads: int) -> int:
    def run(count: int) -> float:
        with threadpool_limits(count, "blas"):
            return trace_tensorly(split, "random start", 0, 10)[-1][0]

    seconds = common.alternate({str(n): partial(run, n) for n in {1, n_threads}}, 3)
    return int(min(seconds, key=seconds.__getitem__))


def against_tensorly(n_threads: int, n_seeds: int) -> dict[str, Any]:
    split = kinetic_split()
    blas_threads = best_blas_threads(split, n_threads)
    ours: list[Trace] = []
    with threadpool_limits(blas_threads, "blas"):
        # This run converges. The default one starts from an SVD, and so needs no other seed.
        goal = MARGIN * trace_tensorly(split, "line search", 0, DEFAULT_ITERATIONS)[-1][1]
        theirs = {"defaults": [trace_tensorly(split, "defaults", 0, DEFAULT_ITERATIONS)]}
        for seed in range(n_seeds):
            time.sleep(0.2)  # for BLAS's threads to stop spinning
            ours.append(trace_ours(split, seed, n_threads))
            for name in ("random start", "line search"):
                trace = trace_tensorly(split, name, seed, MAX_ITERATIONS, goal)
                theirs.setdefault(name, []).append(trace)

    rows: list[tuple[Any, ...]] = []
    for name, traces in theirs.items():
        usual = statistics.median(trace[: DEFAULT_ITERATIONS + 1][-1][1] for trace in traces)
        for target in [usual] if name == "defaults" else [rows[0][1], usual, goal]:
            peer, own = time_to(traces, target), time_to(ours, target)
            rows.append((name, target, peer, own, peer / own))
    header = "TensorLy's settings", "held-out RMSE", "TensorLy, s", "hamsi_cy, s", "ratio"
    title = f"Kinetic, rank {KINETIC_RANK}; TensorLy is fastest with {blas_threads} BLAS thread(s)"
    common.print_table(header, rows, title)
    return {"rows": rows, "hamsi_cy": ours, "tensorly": theirs}


def sparse_tensor(rank: int, mean: float) -> tuple[Any, Any]:
    """Noisy entries of a tensor with normal factors, and noise-free ones at other cells."""
    rng = np.random.default_rng(0)
    factors = rng.normal(mean, size=(3, SIDE, rank)).astype(np.float32)
    chosen = rng.choice(SIDE**3, N_ENTRIES + N_TEST, replace=False)
    cells = np.array(np.unravel_index(chosen, (SIDE,) * 3), np.int32)
    values = sum(
        factors[0, cells[0], k] * factors[1, cells[1], k] * factors[2, cells[2], k]
        for k in range(rank)
    )
    values[N_TEST:] += NOISE * values.std() * rng.standard_normal(N_ENTRIES, np.float32)
    return (list(cells[:, N_TEST:]), values[N_TEST:]), (list(cells[:, :N_TEST]), values[:N_TEST])


def fit_sparse(rank: int, n_threads: int, tensor: tuple[Any, Any]) -> hamsi.TensorModel:
    return hamsi.factorize_tensor(tensor[0], rank, n_threads=n_threads)


def on_sparse(n_threads: int) -> list[tuple[Any, ...]]:
    rows = []
    for rank, mean in SPARSE_CASES:
        make, fit = partial(sparse_tensor, rank, mean), partial(fit_sparse, rank, n_threads)
        tensor = (cells, values), (test_cells, truth) = make()
        seconds, model = common.timed(fit, tensor)
        error = rmse(model.predict(*test_cells), truth) / truth.std()
        megabytes = (common.peak_memory(fit, make) + values.nbytes + 3 * cells[0].nbytes) / 1e6
        rows.append((f"rank {rank}, mean {mean:g}", len(model.history), seconds, megabytes, error))
    header = "factors", "epochs", "seconds", "peak MB with the input", "relative error"
    common.print_table(header, rows, f"{SIDE:,} cubed, {N_ENTRIES:,} cells observed")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=("kinetic", "sparse"))
    options = parser.parse_args()
    if options.only != "sparse":
        common.save_results("tensors-kinetic", against_tensorly(options.threads, options.seeds))
    if options.only != "kinetic":
        common.save_results("tensors-sparse", on_sparse(options.threads))


if __name__ == "__main__":
    main()
