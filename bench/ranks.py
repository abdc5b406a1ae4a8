"""How often ``choose_rank`` finds the rank that was planted in a small, noisy matrix."""

import argparse
import statistics
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import print_table, save_results, timed

import hamsi_cy as hamsi

SHAPE, PLANTED, TRIED = (400, 200), (2, 5, 8), range(1, 11)
FITS = {
    "squared": {"missing": "zero"},
    "squared NMF": {"missing": "zero", "nonnegative": True},
    "Poisson NMF": {"missing": "zero", "nonnegative": True, "loss": "poisson"},
}
HEADER = [
    "data",
    "fit",
    "holdout",
    "right",
    "too low",
    "too high",
    "refused",
    "worst miss",
    "seconds",
]


def ratings(rank: int, rng: np.random.Generator, share: float, noise: float) -> np.ndarray:
    """Biases, and a product with a standard deviation of 1. A share of the cells is observed."""
    rows, cols = (rng.normal(size=(size, rank)) for size in SHAPE)
    biases = rng.normal(0, 0.3, (SHAPE[0], 1)) + rng.normal(0, 0.3, SHAPE[1])
    values = rng.normal(3 + biases + rows @ cols.T / rank**0.5, noise)
    return np.where(rng.random(SHAPE) < share, values, np.nan)


def counts(rank: int, rng: np.random.Generator, mean: float, excess: float = 0) -> np.ndarray:
    """A count whose mean is m has the variance m + excess m², as a negative binomial does."""
    rates = rng.gamma(0.5, size=(SHAPE[0], rank)) @ rng.gamma(0.5, size=(rank, SHAPE[1]))
    rates *= mean / rates.mean()
    return rng.poisson(rates * rng.gamma(1 / excess, excess, SHAPE) if excess else rates)


RATINGS = {
    "ratings, 30%, noise 0.5": partial(ratings, share=0.3, noise=0.5),
    "ratings, 30%, noise 1": partial(ratings, share=0.3, noise=1.0),
    "ratings, 10%, noise 0.5": partial(ratings, share=0.1, noise=0.5),
}
COUNTS = {
    "Poisson, mean 2": partial(counts, mean=2.0),
    "Poisson, mean 0.3": partial(counts, mean=0.3),
    "overdispersed, mean 2": partial(counts, mean=2.0, excess=0.5),
}


def measure(make: Any, seeds: int, **options: Any) -> list[object]:
    misses, seconds = [], []
    for rank, seed in product(PLANTED, range(seeds)):
        data = make(rank, np.random.default_rng([rank, seed]))
        try:
            taken, choice = timed(hamsi.choose_rank, data, TRIED, random_state=seed, **options)
        except ValueError:  # Thinning refuses counts that it would be wrong about.
            continue
        misses.append(choice.rank - rank)
        seconds.append(taken)
    tally = [np.count_nonzero(np.sign(misses) == sign) for sign in (0, -1, 1)]
    refused = len(PLANTED) * seeds - len(misses)
    return [*tally, refused, max(misses, key=abs, default=0), statistics.median(seconds or [0])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
    run = partial(measure, seeds=seeds, n_threads=1, progress=False)
    rows = [[name, "squared", "cells", *run(make)] for name, make in RATINGS.items()]
    for name, fit, holdout in product(COUNTS, FITS, ("cells", "thinning")):
        rows.append([name, fit, holdout, *run(COUNTS[name], holdout=holdout, **FITS[fit])])
    print_table(HEADER, rows, f"Planted ranks {PLANTED}, with {seeds} seeds each")
    save_results("ranks", [dict(zip(HEADER, row, strict=True)) for row in rows])


if __name__ == "__main__":
    main()
