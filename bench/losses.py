"""Held-out scores of the Huber, logistic and Poisson losses, with the defaults at rank 50."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from common import Ratings, load_split, print_table, rmse, save_results, timed
from scipy.special import kl_div, xlogy

import hamsi_cy as hamsi

Rows = list[list[object]]
RANK = 50
POISSON = {"loss": "poisson", "missing": "ignore"}
CLIPS = (1e-6, 1e-3, 0.01, 0.02, 0.05)


def row(label: str, train: Ratings, score: Callable[[Any], float], **options: Any) -> list[object]:
    seconds, model = timed(hamsi.factorize, train.to_coo(), RANK, progress=False, **options)
    return [label, score(model.predict), seconds]


def outliers() -> Rows:
    train, test = load_split("ml-1m")
    chosen = np.random.default_rng(0).random(len(train)) < 0.01
    spoilt = replace(train, values=np.where(chosen, 100 * train.values, train.values))
    return [
        row(f"{loss}, {name}", data, lambda predict: rmse(predict, test, clip=True), loss=loss)
        for name, data in (("clean", train), ("1% times 100", spoilt))
        for loss in ("squared", "huber")
    ]


def likes() -> Rows:
    train, test = (
        replace(part, values=np.float32(part.values >= 4)) for part in load_split("ml-1m")
    )

    def log_loss(predict: Any, clips: tuple[float, ...] = (0,)) -> float:
        means, y = predict(test.rows, test.cols), test.values
        clipped = (means.clip(low, 1 - low) for low in clips)
        return min(-np.mean(xlogy(y, p) + xlogy(1 - y, 1 - p)) for p in clipped)

    return [
        row("squared, best clipping", train, lambda predict: log_loss(predict, CLIPS)),
        row("logistic", train, log_loss, loss="logistic"),
    ]


def plays() -> Rows:
    train, test = load_split("lastfm-2k")
    sums, counts = (np.bincount(train.rows, z, train.shape[0]) for z in (train.values, None))
    row_means = np.where(counts > 0, sums / counts.clip(1), train.values.mean())

    def deviance(predict: Any) -> float:
        return 2 * kl_div(test.values, predict(test.rows, test.cols)).mean()

    return [
        ["row means", deviance(lambda rows, _: row_means[rows]), None],
        row("poisson", train, deviance, **POISSON),
        row("poisson, non-negative", train, deviance, nonnegative=True, **POISSON),
    ]


def main() -> None:
    tables = {}
    for title, score, measure in (
        ("ml-1m, with outliers", "test RMSE", outliers),
        ("ml-1m, rated 4 or more", "test log loss", likes),
        ("lastfm-2k, plays", "test deviance", plays),
    ):
        tables[title] = ["fit", score, "seconds"], measure()
        print_table(*tables[title], title)
    save_results("losses", tables)


if __name__ == "__main__":
    main()
