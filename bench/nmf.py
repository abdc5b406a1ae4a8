"""``hamsi_cy.estimators.NMF`` against scikit-learn's, and non-negative fits with missing cells."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse
from common import Ratings, alternate, load, load_split, print_table, rmse, save_results, timed
from sklearn import datasets, decomposition
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.image import extract_patches_2d

import hamsi_cy as hamsi
from hamsi_cy.estimators import NMF

Rows = list[list[object]]
Factors = tuple[np.ndarray, np.ndarray]
MAX_ITER = 200
PENALTIES = ((0.0, 0.0), (0.01, 0.0), (0.01, 0.5), (0.01, 1.0), (0.1, 0.5))
ALPHAS = (0.0, 1e-3, 3e-3, 1e-2)
CMFREC_LAMBDAS = (0.03, 0.06, 0.1, 0.2)


def patches() -> np.ndarray:
    """10,000 grey patches of 32 x 32 pixels, from a photograph that ships with scikit-learn."""
    grey = datasets.load_sample_image("china.jpg").mean(axis=2, dtype=np.float32) / 255
    return extract_patches_2d(grey, (32, 32), max_patches=10_000, random_state=0).reshape(-1, 1024)


MATRICES: dict[str, tuple[Callable[[], Any], int]] = {
    "ml-1m": (lambda: load("ml-1m").to_coo().tocsr(), 50),
    "patches": (patches, 50),
    "digits": (lambda: datasets.load_digits().data, 16),
}


def frobenius_error(matrix: Any, factors: Factors) -> float:
    rows, cols = (part.astype(np.float64) for part in factors)
    dense = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    return float(np.linalg.norm(rows @ cols - dense))


def by_estimator(kind: Any, matrix: Any, rank: int, **options: Any) -> Factors:
    model = kind(rank, random_state=0, **options)
    return model.fit_transform(matrix), model.components_


def by_factorize(matrix: Any, rank: int, max_iter: int) -> Factors:
    options = {"tol": 0, "max_epochs": max_iter, "dtype": matrix.dtype, "progress": False}
    model = hamsi.factorize(matrix, rank, missing="zero", nonnegative=True, **options)
    return model.row_factors, model.col_factors.T


def fewest_iterations(fit: Callable[..., Factors], matrix: Any, target: float) -> int:
    """The first multiple of 5 that reaches the target, or ``MAX_ITER`` if none does."""
    low, high = 0, MAX_ITER // 5
    while high - low > 1:
        middle = low + max(1, (high - low) // 3)
        reached = frobenius_error(matrix, fit(max_iter=5 * middle)) <= target
        low, high = (low, middle) if reached else (middle, high)
    return 5 * high


def speed(name: str, repeats: int) -> Rows:
    """Whole calls, with the error measured here from the factors that each returns."""
    read, rank = MATRICES[name]
    matrix, errors = read(), {}
    theirs, ours = (partial(by_estimator, kind, matrix, rank) for kind in (decomposition.NMF, NMF))
    fits = {"scikit-learn cd": theirs, "scikit-learn mu": partial(theirs, solver="mu")}
    target = frobenius_error(matrix, theirs())
    for label, fit in ("NMF", ours), ("factorize", partial(by_factorize, matrix, rank)):
        count = fewest_iterations(fit, matrix, target)
        fits[f"{label}, {count} iterations"] = partial(fit, max_iter=count)
    fits["NMF, defaults"] = ours

    def run(label: str) -> float:
        seconds, factors = timed(fits[label])
        errors[label] = frobenius_error(matrix, factors)
        return seconds

    seconds = alternate({label: partial(run, label) for label in fits}, repeats)
    peer = seconds["scikit-learn cd"]
    return [
        [label, f"{errors[label]:.2f}", taken, peer / taken] for label, taken in seconds.items()
    ]


def objective(matrix: np.ndarray, factors: Factors, alpha_W: float, l1_ratio: float) -> float:
    total = frobenius_error(matrix, factors) ** 2 / 2
    for part, count in zip(factors, reversed(matrix.shape), strict=True):
        total += count * alpha_W * (l1_ratio * part.sum() + (1 - l1_ratio) * (part**2).sum() / 2)
    return total


def same_start() -> Rows:
    """Where both end with their default limits, on digits, from starts that they share."""
    matrix, rows = datasets.load_digits().data, []
    for alpha_W, l1_ratio in PENALTIES:
        penalty, gaps = {"alpha_W": alpha_W, "l1_ratio": l1_ratio}, []
        for rank, init in product(range(4, 24, 2), ("nndsvda", "random")):
            ours, theirs = (
                objective(matrix, by_estimator(kind, matrix, rank, init=init, **penalty), **penalty)
                for kind in (NMF, decomposition.NMF)
            )
            gaps.append(100 * (ours / theirs - 1))
        counts = np.bincount(np.digitize(gaps, [-0.1, 0.1]), minlength=3)
        rows.append([f"{alpha_W:g}, {l1_ratio:g}", *counts, f"{max(gaps):+.2f}%"])
    return rows


def ratings_by_estimator(kind: Any, train: Ratings, rank: int, **options: Any) -> Factors:
    return by_estimator(kind, train.to_coo().tocsr(), rank, **options)


def ratings_by_filling(train: Ratings, rank: int) -> Factors:
    """What scikit-learn's users must do: fill the gaps first, here with each column's mean."""
    counts = np.bincount(train.cols, minlength=train.shape[1])
    sums = np.bincount(train.cols, train.values, train.shape[1])
    means = (sums + train.values.mean()) / (counts + 1)
    filled = np.tile(means.astype(np.float32), (train.shape[0], 1))
    filled[train.rows, train.cols] = train.values
    return by_estimator(decomposition.NMF, filled, rank)


def ratings_by_cmfrec(train: Ratings, rank: int, penalty: float) -> Factors:
    from cmfrec import CMF

    plain = {"center": False, "user_bias": False, "item_bias": False, "verbose": False}
    model = CMF(k=rank, lambda_=penalty, scale_lam=True, nonneg=True, **plain).fit(train.to_coo())
    return model.A_, model.B_.T


def ratings_by_factorize(train: Ratings, rank: int) -> Factors:
    model = hamsi.factorize(train.to_coo(), rank, nonnegative=True, progress=False)
    return model.row_factors, model.col_factors.T


def held_out(name: str, rank: int = 20) -> Rows:
    """Where a method has several fits, the test set itself chooses the best."""
    train, test = load_split(name)
    ours = partial(ratings_by_estimator, NMF, train, rank, missing="ignore")
    methods: dict[str, list[Callable[[], Factors]]] = {
        "factorize, defaults": [partial(ratings_by_factorize, train, rank)],
        "NMF, defaults": [ours],
        "NMF, best alpha_W": [partial(ours, alpha_W=alpha) for alpha in ALPHAS],
        "cmfrec, best lambda": [partial(ratings_by_cmfrec, train, rank, z) for z in CMFREC_LAMBDAS],
        "scikit-learn, column means": [partial(ratings_by_filling, train, rank)],
        "scikit-learn, zeros": [partial(ratings_by_estimator, decomposition.NMF, train, rank)],
    }

    def score(fit: Callable[[], Factors]) -> tuple[float, float]:
        seconds, (rows, cols) = timed(fit)
        return rmse(
            lambda i, j: np.einsum("ik,ki->i", rows[i], cols[:, j]), test, clip=True
        ), seconds

    return [[label, *min(map(score, fits))] for label, fits in methods.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", nargs="*", choices=list(MATRICES), default=list(MATRICES))
    parser.add_argument("--held-out", nargs="*", metavar="DATA", default=["ml-100k"])
    parser.add_argument("--same-start", action="store_true", help="also compare where fits end")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    tables = {}
    for name in options.speed:
        title = f"{name}, {MATRICES[name][1]} components"
        tables[title] = ["fit", "error", "seconds", "speed-up"], speed(name, options.repeats)
        print_table(*tables[title], title)
    for name in options.held_out:
        title = f"{name}, held-out cells"
        tables[title] = ["fit", "test RMSE", "seconds"], held_out(name)
        print_table(*tables[title], title)
    if options.same_start:
        title = "Our objective beside scikit-learn's, from the same start"
        tables[title] = (
            ["alpha_W, l1_ratio", "lower", "within 0.1%", "higher", "worst"],
            same_start(),
        )
        print_table(*tables[title], title)
    save_results("nmf", tables)


if __name__ == "__main__":
    main()
