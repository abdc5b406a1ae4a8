"""The paper's table of training errors, compared by epochs since our clock is not theirs."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import common
import numpy as np

import hamsi_cy as hamsi

from . import published
from .plots import panels
from .published import DATA, METHODS, SCHEMES, THREADS

SHORT_EPOCHS = 100
LARGE_EPOCHS = 20
FEWER_SUBSETS = (2, 4, 8)


class Cell(NamedTuple):
    data: str
    method: str
    schedule: str
    scheme: str
    n_subsets: int


def paper_cell(data: str, method: str, schedule: str = "det", scheme: str = "strata-b") -> Cell:
    return Cell(data, method, schedule, scheme, published.first_experiment_subsets(scheme))


def count_epochs(cell: Cell, full: bool) -> int:
    """Without ``full``, only the cells that the paper's claims rest on run to its length."""
    best = (cell.schedule, cell.scheme) == ("det", "strata-b")
    if not full and cell.data != "ml-1m":
        return LARGE_EPOCHS if best else 0
    if full or best or (cell.method, cell.schedule) == ("HAMSI", "det"):
        return published.epochs_in_time(cell.data, cell.method, cell.scheme)
    return SHORT_EPOCHS


def curve(cell: Cell, epochs: int, seed: int) -> list[float]:
    kind = METHODS[cell.method]
    solver = kind(scheme=cell.scheme, schedule=cell.schedule, n_subsets=cell.n_subsets)
    # Only Hogwild's result depends on the threads, and it needs two to have its races.
    n_threads = 2 if cell.scheme == "hogwild" else 1
    ratings = common.load(cell.data)
    try:
        history = published.fit(ratings, solver, epochs, n_threads=n_threads, random_state=seed)
        errors = [record.train_rmse for record in history]
    except hamsi.DivergenceError:
        errors = [float("nan")] * epochs
    print(*cell, f"after {epochs} epochs: {errors[-1]:.4f}", flush=True)
    return errors


def measure(full: bool) -> list[dict[str, Any]]:
    for name in DATA:
        common.load(name)  # generated once, before the processes look for it
    cells = [paper_cell(*key) for key in product(DATA, METHODS, ("det", "stoc"), SCHEMES)]
    lengths = {cell: epochs for cell in cells if (epochs := count_epochs(cell, full))}
    for n_subsets in FEWER_SUBSETS:
        lengths[paper_cell("ml-1m", "HAMSI")._replace(n_subsets=n_subsets)] = SHORT_EPOCHS

    cores = hamsi.build_info()["n_threads"]
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        runs = {
            cell: [pool.submit(curve, cell, epochs, seed) for seed in range(3 if full else 1)]
            for cell, epochs in lengths.items()
        }
    return [
        {"cell": cell, "rmse": np.mean([run.result() for run in seeds], axis=0)}
        for cell, seeds in runs.items()
    ]


def report(results: list[dict[str, Any]]) -> None:
    curves = {Cell(*run["cell"]): run["rmse"] for run in results}
    early, final = [], []
    for key, theirs in published.FINAL_RMSE.items():
        row, label = [curves.get(paper_cell(*key, s), ()) for s in SCHEMES], " ".join(key)
        if all(len(errors) >= SHORT_EPOCHS for errors in row):
            early.append([label, *(errors[SHORT_EPOCHS - 1] for errors in row)])
        if all(map(len, row)):
            final.append([label, *(f"{e[-1]:.4f} ({len(e)})" if len(e) else None for e in row)])
            final.append(["  the paper, on MovieLens", *(f"{error:.4f}" for error in theirs)])
    early.append(["the paper, ml-1m HAMSI", *map(str, published.RMSE_AFTER_100)])
    common.print_table(["run", *SCHEMES], early, f"Training RMSE after {SHORT_EPOCHS} epochs")
    common.print_table(["run", *SCHEMES], final, "Training RMSE at the end (epochs)")
    plot(curves)


def plot(curves: dict[Cell, list[float]]) -> None:
    def draw(axes: Any, title: str, lines: dict[str, list[float]]) -> None:
        for label, errors in lines.items():
            axes.plot(range(1, len(errors) + 1), errors, label=label)
        axes.set(title=title, xlabel="epoch", ylabel="training RMSE", xscale="log", ylim=(0, 8.5))
        axes.legend()

    with panels("convergence", len(DATA)) as row:
        for axes, data in zip(row, DATA, strict=True):
            draw(axes, data, {method: curves[paper_cell(data, method)] for method in METHODS})
    best = paper_cell("ml-1m", "HAMSI")
    with panels("subsets", 1) as (axes,):
        sizes = (*FEWER_SUBSETS, THREADS)
        lines = {f"K = {k}": curves[best._replace(n_subsets=k)][:SHORT_EPOCHS] for k in sizes}
        draw(axes, "HAMSI on ml-1m", lines)
