"""Why the paper's mini-batch descent ends lower than ours, and what tuning its step gains."""

from typing import Any
from unittest import mock

import common

import hamsi_cy as hamsi
from hamsi_cy._optim import paper, stepper

from . import published

EPOCHS = 100
# The paper's eta is 1e-3. Steps grow about threefold with each tenth.
ETAS = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
K = published.THREADS
# Ways to read the paper's step: whether t counts epochs, and what multiplies the gradient.
READINGS = {
    "t counts steps": (False, 1),
    "t counts epochs": (True, 1),
    "twice the gradient": (False, 2),
    "the subset's mean gradient": (False, K),
}
# The paper times a pass of mb-GD only on MovieLens 10M: 0.2 s, against 0.951 s for HAMSI.
SPEED_UPS = (2, 3, 4.75)


def with_longer_steps(ratings: common.Ratings, eta: float) -> float | str:
    try:
        solver = hamsi.MiniBatchGD(n_subsets=K, eta=eta)
        return published.fit(ratings, solver, EPOCHS)[-1].train_rmse
    except hamsi.DivergenceError:
        return "diverges"


def as_read(data: str, by_epoch: bool, gain: float, lengths: list[int]) -> list[float]:
    def beta(eta: float, gamma: float, t: int) -> float:
        return stepper.beta(eta, gamma, (t - 1) // K + 1 if by_epoch else t) / gain

    with mock.patch.object(paper, "beta", beta):
        history = published.fit(common.load(data), hamsi.MiniBatchGD(n_subsets=K), max(lengths))
    return [history[epochs - 1].train_rmse for epochs in lengths]


def lengths_on(data: str) -> list[int]:
    return [round(n * published.epochs_in_time(data, "HAMSI", "strata-b")) for n in SPEED_UPS]


def measure(full: bool) -> dict[str, Any]:
    ratings, large = common.load("ml-1m"), "synthetic-10m"
    return {
        "etas": [[f"{eta:g}", with_longer_steps(ratings, eta)] for eta in ETAS],
        "ml-1m": [[k, *as_read("ml-1m", *v, lengths_on("ml-1m"))] for k, v in READINGS.items()],
        large: [["t counts epochs", *as_read(large, True, 1, lengths_on(large))]],
    }


def report(results: dict[str, Any]) -> None:
    title = f"mb-GD on ml-1m with longer steps, after {EPOCHS} epochs"
    common.print_table(["eta", "training RMSE"], results["etas"], title)
    for data in published.DATA[:2]:
        theirs = published.FINAL_RMSE[data, "mb-GD", "det"][-1]
        header = ["reading", *(f"{epochs} epochs" for epochs in lengths_on(data))]
        common.print_table(header, results[data], f"{data}, where the paper has {theirs}")
