"""The defaults against the mean, over drawn sizes, densities, noises, repeats, forms and ranks."""

import numpy as np
import pytest
from sweeps import sweep

import hamsi_cy as hamsi

pytestmark = pytest.mark.filterwarnings("ignore:.*(repeat a cell|far beyond the rest)")

SMALL = [(4, 4), (6, 4), (8, 8), (4, 4, 4)]
LARGE = [(30, 20), (100, 60), (300, 200), (1500, 40), (20, 15, 10), (60, 40, 8)]
# How to draw each noise, and its variance.
NOISES = {
    "none": (lambda rng, shape: np.zeros(shape), 1e-6),
    "light": (lambda rng, shape: rng.normal(0, 0.3, shape), 0.09),
    "strong": (lambda rng, shape: rng.normal(0, 1.5, shape), 2.25),
    "heavy-tailed": (lambda rng, shape: 0.5 * rng.standard_t(2.4, shape), 1.5),
    "spikes": (lambda rng, shape: rng.normal(0, np.where(rng.random(shape) < 0.005, 40, 0.2)), 8),
}


def trial(seed, shapes, densities):
    """The held-out error over the mean's, and whether the structure is plain to see."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    shape, noise, true_rank = pick(shapes), pick(list(NOISES)), pick([0, 1, 1, 3])
    options = pick([{}, {"bias": False}, {"nonnegative": True}][:: len(shape) - 1])
    factors = [rng.normal(size=(size, true_rank)) for size in shape]
    if "nonnegative" in options:
        factors = list(map(np.abs, factors))
    truth = np.einsum(",".join(f"{axis}r" for axis in "ijk"[: len(shape)]), *factors)
    truth = truth / (truth.std() or 1) + pick([0, 3, 100])
    values = truth + NOISES[noise][0](rng, shape)
    if "nonnegative" in options:
        truth, values = truth - values.min(initial=0), values - values.min(initial=0)
    seen = rng.permutation(truth.size).reshape(shape) < pick(densities) * truth.size
    copies, rank = pick([1, 1, 2, 4]), true_rank + pick([1, 2, 8])
    cells, given = [np.tile(at, copies) for at in np.nonzero(seen)], np.tile(values[seen], copies)
    if len(shape) == 2:
        model = hamsi.factorize((*cells, given), rank, n_threads=1, **options)
    else:
        model = hamsi.factorize_tensor((cells, given), rank, n_threads=1, **options)
    guesses = model.predict(*np.nonzero(~seen)), given.mean()
    ours, means = (np.mean((guess - truth[~seen]) ** 2) + NOISES[noise][1] for guess in guesses)
    enough = seen.sum() > 4 * (true_rank + 1) * sum(shape)
    return np.sqrt(ours / means), true_rank and enough and noise in ("none", "light")


@pytest.mark.parametrize("seed", sweep(range(200), quick=range(30)))
def test_a_fit_is_never_clearly_worse_than_the_mean_and_finds_plain_structure(seed):
    ratio, is_plain = trial(seed, LARGE, [0.03, 0.1, 0.3, 0.6])
    assert ratio < (0.65 if is_plain else 1.1)


@pytest.mark.parametrize("n_trials", sweep([30, 150], quick=[30]))
def test_tiny_fits_beat_the_mean_on_the_whole(n_trials):
    """Each is judged on a handful of cells, so any one may be unlucky."""
    ratios = [trial(seed, SMALL, [0.6, 0.85])[0] for seed in range(n_trials)]
    assert np.mean(ratios) < 1
    assert np.quantile(ratios, 0.9) < 1.25
