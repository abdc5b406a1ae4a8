"""Sparse logistic regression by ``minimize``, against scikit-learn's solvers.

A row is a rating, its features are the user and the film, and its label is a rating of 4 or more.
Each program gets the fewest iterations that bring it near the optimum, and its whole fit is timed.
The objective is the C function of examples/logistic, which this builds in a temporary folder.

Usage: python bench/logistic.py [--data NAME] [--threads N] [--repeats N] [--only NAME ...]
                                [--known NAME=N ...]
"""

import argparse
import importlib
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import common
import numpy as np
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "logistic"
GAP = 1e-3
MAX_ITERATIONS = 1024
USING_BLAS = ("lbfgs", "newton-cg", "liblinear")
PEERS = (*USING_BLAS, "saga")

Fit = Callable[[int], np.ndarray]  # from a number of iterations to the weights and the intercept


@dataclass(frozen=True, eq=False)
class Task:
    features: csr_array
    labels: np.ndarray

    def objective(self, x: np.ndarray) -> float:
        """scikit-learn's with C = 1, as a sum."""
        margins = np.where(self.labels, 1, -1) * (self.features @ x[:-1] + x[-1])
        return float(np.logaddexp(0, -margins).sum() + (x[:-1] ** 2).sum() / 2)


def one_hot(ratings: common.Ratings) -> Task:
    columns = np.column_stack([ratings.rows, ratings.cols + ratings.shape[0]]).ravel()
    starts = np.arange(0, len(columns) + 1, 2, dtype=np.int32)
    return Task(csr_array((np.ones(len(columns)), columns, starts)), ratings.values >= 4)


def build_example(folder: Path) -> Any:
    source = shutil.copytree(EXAMPLE, folder / "example", ignore=shutil.ignore_patterns("build"))
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=source, check=True, stdout=subprocess.DEVNULL)
    sys.path.insert(0, str(source))
    return importlib.import_module("sparse_logistic")


def fit_ours(example: Any, task: Task, n_threads: int, iterations: int) -> np.ndarray:
    options = {"max_epochs": iterations, "tol": 0, "n_threads": n_threads, "progress": False}
    return example.fit(task.features, task.labels, **options).x


def fit_peer(solver: str, task: Task, iterations: int) -> np.ndarray:
    model = LogisticRegression(solver=solver, max_iter=iterations, tol=1e-14, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(task.features, task.labels)
    return np.append(model.coef_, model.intercept_)


def fewest_iterations(fit: Fit, task: Task, target: float) -> int:
    """By doubling and then bisection."""

    def enough(iterations: int) -> bool:
        return task.objective(fit(iterations)) <= target

    low, high = 0, 1
    while not enough(high):
        if high == MAX_ITERATIONS:
            raise SystemExit(f"{fit} is not near the optimum after {high} iterations")
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def seconds(fit: Fit, iterations: int, limits: dict[str, int]) -> float:
    with threadpool_limits(limits):
        time.sleep(0.2)  # for the other program's threads to stop spinning
        return common.timed(fit, iterations)[0]


def compare(example: Any, task: Task, options: argparse.Namespace) -> dict[str, Any]:
    best = example.fit(task.features, task.labels, progress=False)
    optimum, threads = task.objective(best.x), options.threads
    print(f"optimum {optimum:.3f} after {best.nfev} passes: {best.message}")
    fits = {
        "hamsi_cy": partial(fit_ours, example, task, threads),
        "hamsi_cy, 1 thread": partial(fit_ours, example, task, 1),
        **{solver: partial(fit_peer, solver, task) for solver in options.only},
    }
    counts = {name: int(count) for name, count in (word.split("=") for word in options.known)}
    for name in [name for name in fits if name not in counts]:
        with threadpool_limits(1, "blas"):
            counts[name] = fewest_iterations(fits[name], task, (1 + GAP) * optimum)
        print(f"{name}={counts[name]}", flush=True)

    # BLAS threads can slow a peer down, so each is timed with and without, and keeps its best.
    runs = {
        f"{name}/{blas}": partial(seconds, fit, counts[name], {"blas": blas, "openmp": threads})
        for name, fit in fits.items()
        for blas in ({1, threads} if name in USING_BLAS else {1})
    }
    medians = common.alternate(runs, options.repeats)
    times = {
        name: min(taken for run, taken in medians.items() if run.startswith(f"{name}/"))
        for name in fits
    }
    common.print_table(
        ["program", "iterations", "seconds", "our speed-up"],
        [[name, counts[name], times[name], times[name] / times["hamsi_cy"]] for name in fits],
        f"{options.data}, {len(task.labels):,} rows: to within {GAP:.1%} of the optimum",
    )
    return {"optimum": optimum, "iterations": counts, "seconds": medians}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", choices=common.REAL, default="ml-1m")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="*", choices=PEERS, default=PEERS, help="the peers to run")
    parser.add_argument(
        "--known", nargs="*", default=(), metavar="NAME=N", help="iterations from an earlier run"
    )
    options = parser.parse_args()
    task = one_hot(common.load(options.data))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        results = compare(build_example(Path(folder)), task, options)
    common.save_results(f"logistic-{options.data}", results)


if __name__ == "__main__":
    main()
