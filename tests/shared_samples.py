"""Data for each kind of fit that several processes can share, or a checkpoint can resume."""

from functools import cache

import numpy as np
from click_samples import communities
from fit_samples import low_rank

import hamsi_cy as hamsi
from hamsi_cy._synthetic import make_ratings

CLICKS = {"function": hamsi.factorize_implicit}
KL = {"loss": "poisson", "nonnegative": True}
# The data and the options.
KINDS = {
    "ratings": ("ratings", {}),
    "no biases": ("ratings", {"bias": False}),
    "non-negative": ("ratings", {"nonnegative": True}),
    "fixed penalty": ("ratings", {"penalty": 0.08}),
    "huber": ("ratings", {"loss": "huber"}),
    "subsets": ("ratings", {"solver": hamsi.Hamsi(n_subsets=3, schedule="stoc")}),
    "validation": ("ratings", {"validation": 0.1}),
    "logistic": ("likes", {"loss": "logistic"}),
    "poisson": ("counts", {"loss": "poisson"}),
    "rates": ("counts", KL | {"missing": "ignore"}),
    "svd": ("counts", {"missing": "zero"}),
    "centred svd": ("counts", {"missing": "zero", "bias": True}),
    "nmf": ("counts", {"missing": "zero", "nonnegative": True}),
    "topics": ("counts", {"missing": "zero", **KL}),
    "clicks": ("clicks", CLICKS),
    "set clicks": ("clicks", {**CLICKS, "missing_weight": 0.3, "penalty": 0.01}),
    "counted clicks": ("plays", {**CLICKS, "validation": 0.1}),
}


@cache
def sample(name):
    """Entries to train and to test on."""
    rng = np.random.default_rng(0)
    if name in ("clicks", "plays"):
        parts = [each.nonzero() for each in communities()]
        most = 9 if name == "plays" else 2
        return [(*cells, rng.integers(1, most, len(cells[0])) * 1.0) for cells in parts]
    if name == "counts":
        rates = rng.gamma(2, 0.5, (500, 4)) @ rng.gamma(1, 0.6, (4, 200))
        rows, cols = np.nonzero(rng.random(rates.shape) < 0.6)
        values = rng.poisson(rates[rows, cols]) * 1.0
    else:
        rows, cols, values = make_ratings(900, 400, 70_000, seed=0)
        values = (values > 3.5) * 1.0 if name == "likes" else values
    held = rng.random(len(rows)) < 0.2
    return [(rows[part], cols[part], values[part]) for part in (~held, held)]


def fit_alone(data, rank=3, function=hamsi.factorize, **options):
    return function(data, rank, **options)


def error_of(model, name):
    """The NDCG for clicks, and otherwise the RMSE."""
    train, test = sample(name)
    if model.settings:
        return hamsi.evaluate(model, test, exclude=train)["ndcg"]
    return hamsi.evaluate(model, test, n=None)["rmse"]


def small(shape=(40, 30), **options):
    return low_rank(shape, mean=3, **options).triples
