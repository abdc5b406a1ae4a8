"""Whatever the noise and the rank, the estimators fill gaps no worse than the columns' means."""

import itertools

import numpy as np
import pytest
from scipy.special import kl_div
from sklearn.datasets import load_wine
from sweeps import sweep

from hamsi_cy.estimators import NMF, LowRankImputer, MiniBatchNMF

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SHAPES, SIGNALS, N_NEW = [(30, 20), (100, 40), (400, 25)], [0.2, 0.7, 4], 200
NOISES = ["even", "columns", "rows", "heavy"]
KNOWN_MISSES = {
    (("fit", 2), "columns", (30, 20), 0.7),
    (("fit", 1), "columns", (30, 20), 0.7),
    (("fit", 1), "rows", (30, 20), 0.2),
}


def table(shape, rank, noise, signal):
    """Positive values with ``N_NEW`` more rows, and the same with 30% of them missing."""
    rng, size = np.random.default_rng([rank, *shape]), (shape[0] + N_NEW, shape[1])
    means = rng.gamma(2, 1, (size[0], rank)) @ rng.gamma(2, 1, (rank, size[1]))
    errors = 0.6 * rng.standard_t(2.5, size) if noise == "heavy" else rng.normal(size=size)
    if noise in ("columns", "rows"):
        (errors if noise == "rows" else errors.T)[::5] *= 4
    full = np.maximum(3 + signal * means / means.std(axis=0).mean() + errors, 0.05)
    return full, np.where(rng.random(size) < 0.3, np.nan, full)


def fill(way, rank, old, complete, rows):
    if way in ("imputer", "imputer of a rank"):
        return LowRankImputer("auto" if way == "imputer" else rank).fit(old).transform(rows)
    call, beta = way
    options = {"beta_loss": beta, "random_state": 0, "n_threads": 1}
    if call == "partial_fit":
        model = MiniBatchNMF(rank, **options)
        for batch in np.array_split(old, max(len(old) // 50, 2)):
            model.partial_fit(batch)
    else:
        model = NMF(rank, solver="mu", **options).fit(complete if call == "complete" else old)
    return model.inverse_transform(model.transform(rows))


@pytest.mark.parametrize("noise", sweep(NOISES, quick=["rows"]))
@pytest.mark.parametrize(
    "way",
    sweep(
        [
            "imputer",
            "imputer of a rank",
            *itertools.product(["fit", "complete", "partial_fit"], [2, 1]),
        ],
        quick=["imputer", ("fit", 2), ("complete", 2), ("partial_fit", 2)],
    ),
    ids=str,
)
def test_no_worse_than_the_means_and_spare_rank_does_no_harm(way, noise):
    ratios, misses = [], set()
    for at, (shape, signal) in enumerate(itertools.product(SHAPES, SIGNALS)):
        rank, n = 2 + at % 2, shape[0]
        full, holed = table(shape, rank, noise, signal)
        gaps, means = np.isnan(holed), np.nanmean(holed[:n], axis=0)
        if way[0] == "complete":
            gaps[:n], means = False, full[:n].mean(axis=0)
        fills = [fill(way, times * rank, holed[:n], full[:n], holed) for times in (1, 3, 10)]
        for rows in filter(lambda rows: gaps[rows].any(), (slice(n), slice(n, None))):
            errors = [np.linalg.norm((each - full)[rows][gaps[rows]]) for each in (means, *fills)]
            if max(errors[1:]) > 1.05 * errors[0]:
                misses.add((way, noise, shape, signal))
            ratios.append(np.divide(errors[2:], errors[1]))
    assert np.mean(ratios, axis=0).max() <= 1.05
    assert misses <= KNOWN_MISSES
    if misses:
        pytest.xfail("in the smallest table, chance in the noisiest lines passes for a component")


@pytest.mark.parametrize("share", [0.1, 0.2, 0.5])
def test_no_component_of_counts_goes_to_the_largest_column_alone(share):
    full = load_wine().data
    gaps = np.random.default_rng(0).random(full.shape) < share
    holed = np.where(gaps, np.nan, full)
    means = np.broadcast_to(np.nanmean(holed, axis=0), full.shape)
    fills = fill(("fit", 1), 30, holed, full, holed)
    assert kl_div(full, fills)[gaps].sum() <= 1.05 * kl_div(full, means)[gaps].sum()
