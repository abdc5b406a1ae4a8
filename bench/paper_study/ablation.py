"""What each part of the default solver gains, on ml-1m."""

import statistics
from typing import Any

import common

import hamsi_cy as hamsi

from . import published
from .plots import panels
from .reduced import PARTS, Reduced, reducing

MARKS = (10, 30, 100)  # gradient passes
TARGET = published.FINAL_RMSE["ml-1m", "HAMSI", "det"][-1]
ROUNDS = 3
# In the order that they are added.
ADDITIONS = {
    "safeguard": "+ safeguard",
    "tuned_start": "+ unit variance, small start",
    "preconditioner": "+ preconditioner",
    "merging": "+ merging",
}


def without(parts: set[str], **settings: Any) -> hamsi.Hamsi:
    return Reduced(off=frozenset(parts), **settings)


def ladder() -> dict[str, Any]:
    """From the classic method to the default one, a part at a time."""
    off = set(PARTS)
    solvers = {
        "ClassicHamsi, K = 16": hamsi.ClassicHamsi(n_subsets=16),
        "ClassicHamsi, K = 4": hamsi.ClassicHamsi(n_subsets=4),
        "the step rule of Hamsi, K = 4": without(off, n_subsets=4),
    }
    for part, label in ADDITIONS.items():
        off = off - {part}
        solvers[label] = without(off, n_subsets=4)
    return solvers | {"+ K = 1 throughout": without(off), "+ descent: Hamsi()": hamsi.Hamsi()}


def variations() -> dict[str, Any]:
    """The default with one thing changed."""
    return {
        "no preconditioner": without({"preconditioner"}),
        "no descent": without({"descent"}),
        "n_subsets=4": hamsi.Hamsi(n_subsets=4),
        **{f"memory={pairs}": hamsi.Hamsi(memory=pairs) for pairs in (0, 1, 2, 10)},
    }


def train(ratings: common.Ratings, solver: Any, enough: float) -> list[hamsi.Epoch]:
    """Until the last mark or an RMSE of ``enough``. Empty if the fit diverges."""

    def stop(record: hamsi.Epoch) -> bool:
        return record.passes >= MARKS[-1] or record.train_rmse <= enough

    try:
        return published.fit(ratings, solver, MARKS[-1], callback=stop)
    except hamsi.DivergenceError:
        return []


@reducing()
def measure(full: bool) -> dict[str, Any]:
    ratings, solvers = common.load("ml-1m"), ladder() | variations()
    del solvers["no descent"]  # the ladder has it
    histories = {label: train(ratings, solver, 0) for label, solver in solvers.items()}
    arrive = [label for label, run in histories.items() if run and run[-1].train_rmse <= TARGET]
    races = {
        label: lambda s=solvers[label]: train(ratings, s, TARGET)[-1].seconds for label in arrive
    }
    return {
        "curves": {k: [(e.passes, e.train_rmse) for e in run] for k, run in histories.items()},
        "seconds": common.alternate(races, ROUNDS),
        "held_out": measure_held_out(),
    }


def measure_held_out() -> list[list[Any]]:
    """With every option of ``factorize`` at its default, but for the solver."""
    (training, test), rows = common.load_split("ml-1m"), []
    solvers = {"Hamsi()": hamsi.Hamsi()} | variations()
    rounds = [
        [
            hamsi.factorize(training.to_coo(), published.RANK, solver=solver, progress=False)
            for solver in solvers.values()
        ]
        for _ in range(ROUNDS)
    ]
    for label, models in zip(solvers, zip(*rounds, strict=True), strict=True):
        seconds = statistics.median(model.history[-1].seconds for model in models)
        error = common.rmse(models[0].predict, test, clip=True)
        rows.append([label, error, round(models[0].history[-1].passes), seconds])
    return rows


def report(results: dict[str, Any]) -> None:
    rows = []
    for label, curve in results["curves"].items():
        errors = [
            next((error for passes, error in reversed(curve) if passes <= mark), None)
            for mark in MARKS
        ]
        needed = next((round(passes) for passes, error in curve if error <= TARGET), None)
        rows.append([label, *errors, needed, results["seconds"].get(label)])
    header = ["solver", *(f"{mark} passes" for mark in MARKS), f"passes to {TARGET}", "seconds"]
    common.print_table(header, rows, "Training RMSE with no penalty and no biases")
    header = ["solver", "test RMSE", "passes", "seconds"]
    common.print_table(header, results["held_out"], "Whole fits with the default options")

    with panels("ablation", 1, width=7.6) as (axes,):
        for label in ladder():
            if curve := results["curves"][label]:
                axes.plot(*zip(*curve, strict=True), label=label)
        axes.set(xlabel="gradient passes", ylabel="training RMSE", ylim=(0.5, 1.3))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
