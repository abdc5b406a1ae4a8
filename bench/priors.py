"""What the estimated prior gains: on known ids, on films with few ratings, and in its intervals.

    python bench/priors.py [--gibbs SET ...]

The films' features come from MovieLens 100K's ``u.item``, as ``ml-100k.u.item`` beside the sets.
"""

import argparse
import os
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from common import Ratings, alternate, load, load_split, print_table, rmse, save_results, timed
from peers import fit_hamsi
from scipy.stats import norm
from sklearn.metrics import ndcg_score, roc_auc_score

import hamsi_cy

SETS = ("ml-1m", "ml-100k", "filmtrust", "douban-monti", "jester-5k", "epinions")
RANK, FOLDS = 50, 5


def accuracy(name: str) -> list[Any]:
    train, test = load_split(name)
    fits = {str(on): partial(fit_hamsi, train, RANK, pattern=on) for on in (True, False)}
    seconds = alternate({key: lambda fit=fit: fit().seconds for key, fit in fits.items()}, 3)  # type: ignore[misc]
    predictors = [fit().predict for fit in fits.values()]
    means, deviations = predictors[0](test.rows, test.cols, return_std=True)  # type: ignore[call-arg]
    errors = test.values - means
    return [
        name,
        *(rmse(predict, test, clip=True) for predict in predictors),
        *seconds.values(),
        np.mean(np.abs(errors) < norm.ppf(0.95) * deviations),
        *(
            norm.logpdf(errors, 0, width).mean()
            for width in (deviations, np.mean(errors**2) ** 0.5)
        ),
    ]


def film_features() -> pd.DataFrame:
    path = Path(os.environ["HAMSI_DATA"], "ml-100k.u.item")
    films = pd.read_csv(path, sep="|", header=None, encoding="latin-1")
    return films.iloc[:, 5:].add_prefix("genre ").assign(year=pd.to_datetime(films[2]).dt.year)


def cold_films(fold: int, features: pd.DataFrame) -> list[Any]:
    """Every fifth film is held out whole."""
    ratings = load("ml-100k")
    train, test = (ratings.take((ratings.cols % FOLDS == fold) == held) for held in (False, True))
    noise = np.random.default_rng(fold).normal(size=features.shape)
    errors = [
        rmse(fit_hamsi(train, RANK, col_features=given).predict, test, clip=True)
        for given in (None, features, noise)
    ]
    return [fold, *errors, best_cmfrec(train, test, features), cold_auc(train, test, features)]


def best_cmfrec(train: Ratings, test: Ratings, features: pd.DataFrame) -> float:
    """The least error of its two models with features, over a grid judged on the test cells."""
    from cmfrec import CMF, OMF_explicit

    table = ((features - features.mean()) / features.std()).fillna(0).to_numpy()
    warm, cols = np.unique(train.cols, return_inverse=True)
    matrix, errors = scipy.sparse.coo_matrix((train.values, (train.rows, cols))), []
    grid = product((10, 30, 100), (0.1, 1, 10))
    models = [CMF(k=RANK, lambda_=ridge, w_item=weight, nthreads=2) for ridge, weight in grid]
    models += [OMF_explicit(k=RANK, lambda_=r, nthreads=2, verbose=False) for r in (10, 30, 100)]
    for model in models:
        model.fit(matrix, I=table[warm])
        found = model.predict_new(test.rows, table[test.cols])
        errors.append(np.sqrt(np.mean((found.clip(1, 5) - test.values) ** 2)))
    return float(np.nanmin(errors))


def cold_auc(train: Ratings, test: Ratings, features: pd.DataFrame) -> float:
    """How often a held-out film that a user rated scores above one that they did not."""
    model = hamsi_cy.factorize_implicit((train.rows, train.cols), RANK, col_features=features)
    films, users = np.unique(test.cols), np.intersect1d(test.rows, train.rows)
    rated = test.to_coo().toarray()[np.ix_(users, films)] > 0
    return float(np.mean(list(map(roc_auc_score, rated, model.predict(*np.ix_(users, films))))))


def first_entries(fold: int, features: pd.DataFrame, n: int) -> list[float]:
    """Every fifth film keeps n ratings, if it has more than 10. Those after the tenth are the test.

    It gives the RMSE and the NDCG of clicks among those films, each without and with features.
    """
    ratings = load("ml-100k")
    order = np.random.default_rng(fold).permutation(len(ratings.cols))
    turns = pd.Series(order).groupby(ratings.cols).rank().to_numpy()
    new = (ratings.cols % FOLDS == fold) & (np.bincount(ratings.cols)[ratings.cols] > 10)
    train, test = ratings.take(~new | (turns <= n)), ratings.take(new & (turns > 10))
    films, users = np.unique(test.cols), np.unique(test.rows)
    rated, seen = (part.to_coo().toarray()[np.ix_(users, films)] > 0 for part in (test, train))
    errors, gains = [], []
    for given in (None, features):
        errors.append(rmse(fit_hamsi(train, RANK, col_features=given).predict, test, clip=True))
        model = hamsi_cy.factorize_implicit((train.rows, train.cols), RANK, col_features=given)
        scores = np.where(seen, -1e9, model.predict(*np.ix_(users, films)))
        gains.append(ndcg_score(rated, scores, k=20))
    return errors + gains


def gibbs(name: str) -> list[Any]:
    """myfm's Bayesian SVD++, from 200 samples."""
    from myfm import MyFMRegressor, RelationBlock

    train, test = load_split(name)
    pattern = scipy.sparse.csr_matrix((np.ones(len(train)), (train.rows, train.cols)), train.shape)
    tables = []
    for side in (pattern, pattern.T.tocsr()):
        scaled = scipy.sparse.diags(np.diff(side.indptr).clip(1) ** -0.5) @ side
        tables.append(scipy.sparse.hstack([scipy.sparse.eye(side.shape[0]), scaled], "csr"))

    def blocks(rows: Any, cols: Any) -> list[Any]:
        return [RelationBlock(rows, tables[0]), RelationBlock(cols, tables[1])]

    model, groups = (
        MyFMRegressor(rank=32 if name == "ml-1m" else 16),
        [*train.shape, *train.shape[::-1]],
    )
    settings = {"X_rel": blocks(train.rows, train.cols), "n_iter": 200, "group_shapes": groups}
    seconds, _ = timed(model.fit, None, train.values, **settings)
    return [name, rmse(lambda *ids: model.predict(None, blocks(*ids)), test, clip=True), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gibbs", nargs="+", choices=SETS, help="only run myfm, which takes long")
    if names := parser.parse_args().gibbs:
        print_table(["data", "RMSE", "seconds"], rows := list(map(gibbs, names)), "myfm")
        save_results("priors-gibbs", rows)
        return
    header = ["data", "RMSE", "no pattern", "s", "s, no pattern", "covered", "log-lik.", "constant"]
    print_table(header, known := list(map(accuracy, SETS)), "Defaults")
    cold = [cold_films(fold, film_features()) for fold in range(FOLDS)]
    header = ["fold", "no features", "genres, years", "noise", "cmfrec", "AUC of clicks"]
    print_table(header, [*cold, ["mean", *np.mean(cold, axis=0)[1:]]], "Films without ratings")
    few = [
        [n, *np.mean([first_entries(fold, film_features(), n) for fold in range(FOLDS)], axis=0)]
        for n in (0, 1, 2, 5, 10)
    ]
    print_table(["ratings", "RMSE", "with features", "NDCG", "with features"], few, "New films")
    save_results("priors", {"known": known, "cold": cold, "few": few})


if __name__ == "__main__":
    main()
