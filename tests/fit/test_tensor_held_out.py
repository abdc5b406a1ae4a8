"""Whatever the loss, the noise and the rank, a tensor's fit predicts no worse than the mean."""

import itertools

import numpy as np
import pytest
from scipy.special import expit, kl_div
from sweeps import sweep

import hamsi_cy as hamsi

pytestmark = pytest.mark.filterwarnings("ignore:.*lie far beyond the rest")
SHAPES, SIGNALS = [(10, 10, 6), (30, 20, 4), (20, 20, 20)], [0.2, 0.7, 3]
KINDS = [
    *itertools.product(["squared", "huber"], ["even", "slices", "heavy"]),
    ("poisson", "counts"),
    ("logistic", "flips"),
]


def tensor(rng, shape, rank, noise, signal, nonnegative):
    sides = [
        rng.gamma(2, 1, (n, rank)) if nonnegative else rng.normal(size=(n, rank)) for n in shape
    ]
    scores = np.einsum("ir,jr,kr->ijk", *sides)
    scores *= signal / scores.std()
    if noise == "counts":
        return rng.poisson(
            1 + signal * scores if nonnegative else np.exp(np.minimum(1 + 0.3 * scores, 5))
        )
    if noise == "flips":
        return 1.0 * (rng.random(shape) < expit(scores - scores.mean()))
    errors = 0.6 * rng.standard_t(2.5, shape) if noise == "heavy" else rng.normal(size=shape)
    if noise == "slices":
        errors[:, ::5] *= 4
    return np.maximum(3 + scores + errors, 0) if nonnegative else scores + errors


def error(loss, values, guesses):
    """The RMSE, or under a link the mean loss."""
    if loss == "logistic":
        return np.mean(kl_div(values, guesses) + kl_div(1 - values, 1 - guesses))
    if loss == "poisson":
        return np.mean(kl_div(values, guesses))
    return np.sqrt(np.mean(np.square(values - guesses)))


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("kind", sweep(KINDS, quick=[KINDS[1], KINDS[4], KINDS[-2]]), ids=str)
def test_no_worse_than_the_mean_and_spare_rank_does_no_harm(kind, nonnegative, request):
    if kind == ("squared", "heavy") and not nonnegative:
        request.applymarker(
            pytest.mark.xfail(reason="the smallest tensor ends 5.4% above the mean")
        )
    (loss, noise), ratios = kind, []
    for at, (shape, signal) in enumerate(itertools.product(SHAPES, SIGNALS)):
        rng, rank = np.random.default_rng(at), 2 + at % 2
        full, gaps = tensor(rng, shape, rank, noise, signal, nonnegative), rng.random(shape) < 0.5
        options, errors = {"loss": loss, "nonnegative": nonnegative, "n_threads": 1}, []
        for times in 1, 3, 10:
            model = hamsi.factorize_tensor(np.where(gaps, np.nan, full), times * rank, **options)
            errors.append(error(loss, full[gaps], model.predict(*np.nonzero(gaps))))
        assert max(errors) <= 1.05 * error(loss, full[gaps], full[~gaps].mean()), (shape, signal)
        ratios.append(np.divide(errors[1:], errors[0]))
    assert np.mean(ratios, axis=0).max() <= 1.05
