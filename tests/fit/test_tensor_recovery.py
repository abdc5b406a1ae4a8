"""``factorize_tensor`` finds low-rank tensors with its defaults."""

import numpy as np
import pytest
from sweeps import sweep
from tensor_samples import low_rank, n_live

import hamsi_cy as hamsi

CASES = [
    ((30, 30, 30), 8, 8000, "normal"),
    ((40, 30, 20), 5, 8000, "fading"),
    ((500, 50, 8), 4, 30_000, "normal"),
    ((100, 100, 100), 4, 15_000, "normal"),
    ((300, 300, 300), 4, 50_000, "shifted"),
    ((40,) * 4, 3, 30_000, "normal"),
    ((8,) * 5, 3, 10_000, "normal"),
    ((6,) * 6, 3, 15_000, "normal"),
    ((4,) * 8, 2, 20_000, "normal"),
]


@pytest.mark.parametrize(("shape", "rank", "n", "draw"), CASES)
@pytest.mark.parametrize(("noise", "limit"), [(0, 1e-4), (0.2, 0.1)])
def test_defaults_recover_a_low_rank_tensor(shape, rank, n, draw, noise, limit):
    sample = low_rank(shape, rank, n, draw, noise)
    model = hamsi.factorize_tensor(sample.data, rank)
    assert model.stop_reason == "tol"
    assert sample.error(model) < limit


@pytest.mark.parametrize("seed", range(3))
def test_one_cell_in_ten_thousand_is_enough(seed):
    """Too few for power iterations from random factors, so this rests on the spectral guess."""
    sample = low_rank((1200,) * 3, 2, 172_800, seed=seed)
    assert sample.error(hamsi.factorize_tensor(sample.data, 2, random_state=seed)) < 0.05


def test_weak_components_of_a_very_sparse_tensor_are_found():
    sample = low_rank((1000,) * 3, 6, 160_000, "shifted")
    assert sample.error(hamsi.factorize_tensor(sample.data, 6)) < 0.06


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(
    ("shape", "rank"), [((3, 5, 2), 3), ((2, 2, 2), 3), ((2, 3, 4), 30), ((2, 3, 4, 5), 4)]
)
@pytest.mark.parametrize("seed", sweep([0, 20, 35], quick=[0]))
def test_a_small_tensor_that_counts_up_is_exact(shape, rank, nonnegative, seed):
    tensor = np.arange(np.prod(shape)).reshape(shape)
    model = hamsi.factorize_tensor(tensor, rank, nonnegative=nonnegative, random_state=seed)
    np.testing.assert_allclose(model.predict(*np.indices(shape)), tensor, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("shape", "true_rank", "n", "rank"),
    [((6, 5, 4), 2, 90, 2), ((8, 8, 8), 3, 250, 10), ((30, 30, 30), 3, 900, 3)],
)
def test_few_entries_are_enough_with_little_noise(shape, true_rank, n, rank, noise, seed):
    sample = low_rank(shape, true_rank, n, noise=noise, seed=seed)
    assert sample.error(hamsi.factorize_tensor(sample.data, rank)) < 2 * noise + 1e-4


def test_noise_does_not_fill_the_model():
    sample = low_rank((1000,) * 3, 1, 40_000, "uniform", noise=1)
    exact, generous = (hamsi.factorize_tensor(sample.data, rank) for rank in (1, 8))
    assert sample.error(generous) < 1.05 * sample.error(exact)


def test_without_a_penalty_float64_recovers_to_rounding():
    sample = low_rank((30, 25, 20), 4, 5000, noise=0)
    assert sample.error(hamsi.factorize_tensor(sample.data, 4, penalty=0, dtype="float64")) < 1e-10


@pytest.mark.parametrize("draw", ["uniform", "with zeros"])
@pytest.mark.parametrize("shape", [(30, 30, 30), (14,) * 4])
def test_nonnegative_factors_are_recovered(draw, shape):
    sample = low_rank(shape, 3, 9000, draw, noise=0)
    model = hamsi.factorize_tensor(sample.data, 3, nonnegative=True)
    assert min(factor.min() for factor in model.factors) >= 0
    assert sample.error(model) < 1e-3


def test_a_generous_rank_costs_no_accuracy():
    sample = low_rank((40, 40, 40), 3, 12_000, noise=0.5)
    exact, generous = (hamsi.factorize_tensor(sample.data, rank) for rank in (3, 12))
    assert 3 <= n_live(generous) <= 6
    assert sample.error(generous) < 1.05 * sample.error(exact)


def test_more_components_than_one_search_has_candidates():
    sample = low_rank((40, 40, 40), 24, 40_000)
    assert sample.error(hamsi.factorize_tensor(sample.data, 24)) < 0.05


def test_a_start_that_lacks_a_component_gains_it():
    sample = low_rank((25, 25, 25), 3, 5000, noise=0)
    init = [factor * [1, 1, 0] for factor in sample.factors]
    assert sample.error(hamsi.factorize_tensor(sample.data, 3, init=init, penalty=0)) < 1e-4


@pytest.mark.parametrize("noise", [0, 1])
def test_slices_with_thousands_of_entries_are_fitted_to_the_noise(noise):
    """Their prior is updated only now and then. Least squares sets the error to expect."""
    sample = low_rank((60, 60, 60), 3, 200_000, noise=noise)
    expected = noise * np.sqrt(3 * 180 / 200_000)
    assert sample.error(hamsi.factorize_tensor(sample.data, 5)) < 1.1 * expected + 1e-6


def test_a_large_constant_tensor_ends_by_itself():
    model = hamsi.factorize_tensor(np.full((60, 60, 60), 7.0), 2)
    assert model.stop_reason == "tol"
    assert model.predict(1, 2, 3) == pytest.approx(7, rel=1e-4)
