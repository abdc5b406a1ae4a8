"""Which number of subsets is fastest, for each kind of fit.

The goal is to come near the best score that one subset reaches: on held-out cells for a
factorization, and in the objective for ``minimize``. Each K gets its fewest epochs, and the whole
call is timed.

python bench/subsets.py [WORD ...]      runs the cases whose names contain any of the words
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import alternate, load, load_split, print_table, save_results, timed
from logistic import build_example, one_hot
from scipy.optimize import Bounds
from scipy.special import expit
from tensors import KINETIC_RANK, kinetic_split

import hamsi_cy as hamsi
from hamsi_cy._optim import loop

SUBSETS = (1, 2, 4, 8)
MARGINS = (0.02, 0.002)
MAX_EPOCHS = 150
RANK = 20
POISSON = {"loss": "poisson", "missing": "ignore"}
Fit = Callable[..., Any]
Case = tuple[str, Fit, Any]  # a name, the fit, and its held-out cells or None


def matrices() -> Iterator[Case]:
    ratings, plays = load_split("ml-1m"), load_split("lastfm-2k")
    likes = [replace(part, values=np.float32(part.values >= 4)) for part in ratings]
    for name, (train, test), options in (
        ("squared", ratings, {}),
        ("squared, fixed penalty", ratings, {"penalty": 0.05}),
        ("Huber", ratings, {"loss": "huber"}),
        ("logistic", likes, {"loss": "logistic"}),
        ("Poisson", plays, POISSON),
        ("non-negative", ratings, {"nonnegative": True}),
        ("non-negative, fixed penalty", ratings, {"nonnegative": True, "penalty": 0.06}),
        ("non-negative Poisson", ratings, POISSON | {"nonnegative": True}),
        ("non-negative Poisson, words", load_split("ap"), POISSON | {"nonnegative": True}),
    ):
        yield name, partial(hamsi.factorize, train.to_coo(), RANK, **options), test.to_coo()


def tensors() -> Iterator[Case]:
    split, rng = kinetic_split(), np.random.default_rng(0)
    cells = np.array(np.unravel_index(rng.choice(1000**3, 500_000, replace=False), (1000,) * 3))
    factors = rng.gamma(2, size=(3, 1000, 5))
    values = np.prod([side[at] for side, at in zip(factors, cells, strict=True)], axis=0).sum(
        axis=1
    )
    values *= rng.lognormal(0, 0.1, len(values))
    train, test = ((list(cells[:, part]), values[part]) for part in np.s_[50_000:, :50_000])
    held = list(split.cells), split.values
    yield "tensor, Kinetic", partial(hamsi.factorize_tensor, split.train, KINETIC_RANK), held
    yield "tensor, sparse", partial(hamsi.factorize_tensor, train, 5), test
    fit = partial(hamsi.factorize_tensor, train, 5, nonnegative=True)
    yield "tensor, sparse, non-negative", fit, test


def sums(example: Any) -> Iterator[Case]:
    task, rng = one_hot(load("ml-1m")), np.random.default_rng(0)
    fit = partial(example.fit, task.features, task.labels)
    yield "minimize, sparse, in C", fit, None
    yield "minimize, the same with bounds", partial(fit, bounds=Bounds(-0.5, 0.5)), None
    features = rng.normal(size=(100_000, 30)) @ rng.normal(0.1, 0.2, size=(30, 30))
    signs = np.sign(features @ rng.normal(size=30) + rng.logistic(size=len(features)))

    def log_loss(terms: np.ndarray, x: np.ndarray, grad: np.ndarray) -> float:
        margins = signs[terms] * ((rows := features[terms]) @ x)
        grad -= signs[terms] * expit(-margins) @ rows
        return np.logaddexp(0, -margins).sum()

    fit = partial(hamsi.minimize, log_loss, np.zeros(30), len(signs))
    yield "minimize, dense, in Python", fit, None


def scores(fit: Fit, held: Any, n_subsets: int) -> np.ndarray:
    found: list[float] = []

    def note(epoch: hamsi.Epoch) -> None:
        found.append(epoch.objective if held is None else epoch.validation_score)

    options = {} if held is None else {"validation": held}
    with mock.patch.object(loop, "PATIENCE", MAX_EPOCHS):
        run(fit, n_subsets, MAX_EPOCHS, callback=note, **options)
    return np.array(found)


def run(fit: Fit, n_subsets: int, epochs: int, **options: Any) -> float:
    solver = hamsi.Hamsi(n_subsets=n_subsets)
    return timed(fit, solver=solver, max_epochs=int(epochs), tol=0, progress=False, **options)[0]


def race(name: str, fit: Fit, held: Any) -> Iterator[list[Any]]:
    curves = {k: scores(fit, held, k) for k in SUBSETS}
    for margin in MARGINS:
        reached = {k: curve <= (1 + margin) * curves[1].min() for k, curve in curves.items()}
        epochs = {k: 1 + near.argmax() for k, near in reached.items() if near.any()}
        seconds = alternate({k: partial(run, fit, k, n) for k, n in epochs.items()}, 3)
        yield [name, f"{margin:.1%}", *map(seconds.get, SUBSETS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    words = parser.parse_args().words
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        cases = [*matrices(), *tensors(), *sums(build_example(Path(folder)))]
        chosen = [case for case in cases if any(word in case[0] for word in words)]
        rows = [row for case in chosen for row in race(*case)]
    header = ["fit", "within", *(f"K = {k}" for k in SUBSETS)]
    print_table(header, rows, "Seconds")
    save_results("subsets", [header, *rows])


if __name__ == "__main__":
    main()
