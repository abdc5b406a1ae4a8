"""Fits by several MPI processes on this machine, and a projection to several machines.

    python bench/processes.py accuracy | speed | memory | projection

Each process has one thread, and is given every n-th entry, so that nearly all must move.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import alternate, load, load_split, print_table, resident_peak, save_results, timed

import hamsi_cy as hamsi
from hamsi_cy._runtime import together

RANK = 50
# With these MPICH treats every process as if it were on another machine.
OVER_TCP = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
}
RATES = {"loss": "poisson", "nonnegative": True}
ACCURACY = [
    *((name, "RMSE", {}) for name in ("ml-100k", "ml-1m", "filmtrust", "jester-5k", "epinions")),
    ("ap", "RMSE", {"loss": "poisson", "missing": "ignore"}),
    ("ap", "RMSE", {**RATES, "missing": "ignore"}),
    ("ap", "divergence", {**RATES, "missing": "zero"}),
    ("pbmc-facs", "divergence", {**RATES, "missing": "zero"}),
    *((name, "NDCG", {}) for name in ("lastfm-2k", "ml-1m")),
]
# What is projected: entries, the cores of a machine, and the bytes that it sends in a second.
ENTRIES, CORES, BANDWIDTH = 5e9, 8, 1.25e9


def job(size: int, task: str, *arguments: Any, **variables: str) -> list[Any]:
    """What a function of this file returns in each of some processes."""
    mpiexec = Path(sys.executable).with_name("mpiexec")
    words = [
        mpiexec,
        "-n",
        size,
        sys.executable,
        "-m",
        "mpi4py",
        __file__,
        task,
        json.dumps(arguments),
    ]
    done = subprocess.run(
        list(map(str, words)), env=os.environ | variables, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def own(comm: Any, triples: Any) -> tuple[np.ndarray, ...]:
    return tuple(np.ascontiguousarray(column[comm.rank :: comm.size]) for column in triples)


def score_task(comm: Any, case: int, seed: int) -> float:
    name, score, options = ACCURACY[case]
    whole = load(name).triples
    held = np.random.default_rng(0).random(len(whole[0])) < (0.0 if score == "divergence" else 0.1)
    train, test = (own(comm, [column[part] for column in whole]) for part in (~held, held))
    fit = hamsi.factorize_implicit if score == "NDCG" else hamsi.factorize
    model = fit(train, 20, comm=comm, n_threads=1, random_state=seed, **options)
    if score == "divergence":
        return model.history[-1].objective
    return hamsi.evaluate(model, test, exclude=train, n=10 if score == "NDCG" else None)[
        score.lower()
    ]


def time_task(comm: Any, checkpoint: str | None) -> dict[str, float]:
    train, test = (own(comm, part.triples) for part in load_split("synthetic-20m"))
    hamsi.factorize(tuple(column[:200_000] for column in train), RANK, comm=comm, n_threads=1)
    comm.Barrier()
    seconds, model = timed(
        hamsi.factorize, train, RANK, comm=comm, n_threads=1, checkpoint=checkpoint
    )
    return {"seconds": seconds, "rmse": hamsi.evaluate(model, test, n=None)["rmse"]}


def memory_task(comm: Any) -> float:
    entries = own(comm, load("synthetic-100m").triples)
    return resident_peak(partial(hamsi.factorize, entries, RANK, comm=comm, n_threads=1)) / 1e6


def epoch_task(comm: Any) -> dict[str, float]:
    """A fixed penalty keeps the whole rank. The median epoch has one pass."""
    ratings, marks = load("synthetic-20m"), []
    with together(comm) as reducer:

        def mark(record: hamsi.Epoch) -> None:
            marks.append((record.seconds, reducer.seconds, reducer.bytes_sent))

        options = {"penalty": 0.03, "max_epochs": 12, "tol": 0, "callback": mark}
        hamsi.factorize(own(comm, ratings.triples), RANK, comm=reducer, n_threads=1, **options)
    seconds, waiting, sent = np.median(np.diff(marks, axis=0)[1:], axis=0)
    return {
        "seconds": seconds,
        "waiting": waiting,
        "bytes": sent,
        "start_bytes": marks[0][2],
        "entries": len(ratings) / comm.size,
        "cols": ratings.shape[1],
    }


def accuracy() -> None:
    rows = []
    for case, (name, score, options) in enumerate(ACCURACY):
        plain = job(1, "score_task", case, 0)[0]
        others = [
            job(size, "score_task", case, seed)[0]
            for size, seed in ((2, 0), (3, 0), (5, 0), (1, 1))
        ]
        changes = [f"{100 * (each / plain - 1):+.2f}%" for each in others]
        rows.append([f"{name} {' '.join(map(str, options.values()))}", score, plain, *changes])
    print_table(["data", "score", "1 process", "2", "3", "5", "1, another seed"], rows)
    save_results("processes-accuracy", rows)


def speed() -> None:
    errors = {}

    def run(name: str, size: int, saves: bool = False, **variables: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            results = job(size, "time_task", f"{folder}/fit.ckpt" if saves else None, **variables)
        errors[name] = results[0]["rmse"]
        return max(each["seconds"] for each in results)

    runs = {
        "1 process": partial(run, size=1),
        "2 processes": partial(run, size=2),
        "2, over TCP": partial(run, size=2, **OVER_TCP),
        "2, with a checkpoint": partial(run, size=2, saves=True),
    }
    seconds = alternate({name: partial(each, name) for name, each in runs.items()})
    rows = [
        [name, each, seconds["1 process"] / each, errors[name]] for name, each in seconds.items()
    ]
    print_table(
        ["job", "seconds", "speed-up", "test RMSE"], rows, "The default fit of synthetic-20m"
    )
    save_results("processes-speed", rows)


def memory() -> None:
    (alone,), shared = job(1, "memory_task"), job(4, "memory_task")
    rows = [["1 process", alone, 1.0], ["the largest of 4", max(shared), max(shared) / alone]]
    print_table(
        ["job", "peak MB", "share"], rows, "synthetic-100m, with the input and Python itself"
    )
    save_results("processes-memory", rows)


def projection() -> None:
    runs = [job(2, "epoch_task", **OVER_TCP)[0] for _ in range(3)]
    epoch = {name: statistics.median(each[name] for each in runs) for name in runs[0]}
    per_entry = (epoch["seconds"] - epoch["waiting"]) / epoch["entries"]
    per_col = 2 * epoch["bytes"] / epoch["cols"]  # of two processes, each keeps half for itself
    print(f"{epoch}\n{1e9 * per_entry:.1f} ns an entry, and {per_col:.0f} bytes a column")
    rows = []
    for n_cols in (100_000, 1_000_000, 10_000_000):
        rows.append([n_cols])
        for machines in (8, 64):
            work = per_entry * ENTRIES / (machines * CORES)
            traffic = per_col * n_cols * (1 - 1 / machines) / BANDWIDTH
            rows[-1] += [f"{work:.2f} + {traffic:.2f}"]
    print_table(["columns", "8 machines", "64 machines"], rows, "Projected seconds: work + traffic")
    save_results("processes-projection", {"epoch": epoch, "projection": rows})


def main() -> None:
    if sys.argv[1:] and sys.argv[1].endswith("_task"):
        from mpi4py import MPI

        results = MPI.COMM_WORLD.gather(
            globals()[sys.argv[1]](MPI.COMM_WORLD, *json.loads(sys.argv[2]))
        )
        if results is not None:
            print(json.dumps(results))
        return
    studies = {each.__name__: each for each in (accuracy, speed, memory, projection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()


if __name__ == "__main__":
    main()
