"""Spare rank and uneven noise under ``penalty="auto"``: the errors, and the intervals."""

from unittest import mock

import numpy as np
import pytest
from fit_samples import assert_same_bits
from noise_samples import NOISES, OPTIONS, draw
from numpy.testing import assert_allclose, assert_array_equal
from sweeps import sweep

import hamsi_cy as hamsi

pytestmark = pytest.mark.filterwarnings("ignore:.*far beyond the rest")

# Each has a shape, a true rank and the share of the cells that is seen.
SIZES = ((30, 20), 2, 0.6), ((60, 40), 3, 0.5), ((300, 40), 3, 0.5), ((400, 200), 2, 0.15)


@pytest.mark.parametrize("noise", sweep(NOISES, quick=["columns"]))
@pytest.mark.parametrize("kind", OPTIONS)
def test_no_rank_loses_to_the_mean_and_intervals_hold(kind, noise):
    errors, coverages = [], []
    for shape, rank, seen in SIZES:
        for size in 0.2, 0.5, 2:
            sample = draw(kind, noise, shape, rank, seen, size, seed=7)
            models = sample.fit(rank), sample.fit(10 * rank)
            errors.append([sample.error(model) for model in models])
            coverages += map(sample.coverage, models)
    true, spare = np.transpose(errors)
    # The first three have only 360 entries, and there chance can pass for a component.
    assert np.max(errors[:3]) < 1.12 and np.max(errors[3:]) < 1.05
    assert np.mean(spare / true) < 1.05
    if kind != "logistic":  # A 0 or a 1 has no interval of 90%.
        assert_allclose(np.mean(coverages, axis=0), 0.9, atol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_noisy_columns_are_fitted_as_well_as_with_the_right_weights(seed):
    sample = draw(seed=seed)
    model, (rows, cols) = sample.fit(8), np.nonzero(~np.isnan(sample.data))
    weights = np.where(cols % 5, 1 / 0.3**2, 1)
    told = hamsi.factorize(hamsi.Entries(rows, cols, sample.data[rows, cols], weights=weights), 3)
    assert sample.error(model) < 1.01 * sample.error(told)
    assert_allclose(sample.coverage(model), 0.9, atol=0.03)
    errors = model.predict(rows, cols) - sample.data[rows, cols]
    assert model.history[-1].train_rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-4)


def test_new_rows_trust_noisy_columns_less_after_saving_too(tmp_path):
    sample = draw(size=0.6)
    model = sample.fit(8)
    model.save(tmp_path / "model.npz")
    folded = [each.fold_in(sample.data) for each in (model, hamsi.load(tmp_path / "model.npz"))]
    assert_array_equal(*(each.predict(*sample.cells, return_std=True) for each in folded))
    assert sample.error(folded[0]) < 1.005 * sample.error(model)


@pytest.mark.parametrize("kind", ["squared", "rates"])
def test_the_bits_ignore_the_threads(kind):
    sample = draw(kind, shape=(2000, 60))
    assert_same_bits(sample.fit(8), sample.fit(8, n_threads=3))


def test_the_noisy_slices_of_a_tensor_are_not_taken_for_components():
    rng = np.random.default_rng(0)
    truth = np.einsum("ir,jr,kr", *(rng.normal(size=(size, 2)) for size in (30, 20, 10))) / 1.4
    sizes = np.broadcast_to(np.where(np.arange(10) < 2, 3, 0.3), truth.shape)
    values, seen = rng.normal(truth, sizes), rng.random(truth.shape) < 0.4
    model = hamsi.factorize_tensor(np.where(seen, values, np.nan), 12)
    means, deviations = model.predict(*np.nonzero(~seen), return_std=True)
    assert np.sqrt(np.mean(np.square(means - truth[~seen]))) < 0.5 * truth.std()
    covered = abs(means - values[~seen]) < 1.645 * deviations
    assert_allclose([covered[sizes[~seen] == size].mean() for size in (3, 0.3)], 0.9, atol=0.05)


@pytest.mark.parametrize("rank", [2, 5, 12])
def test_rates_get_the_components_that_they_have(rank):
    rng = np.random.default_rng(rank)
    counts = rng.poisson(rng.gamma(0.2, 1, (400, rank)) @ rng.gamma(0.2, 10, (rank, 300)))
    data = np.where(rng.random(counts.shape) < 0.5, counts, np.nan)
    model = hamsi.factorize(data, 50, loss="poisson", nonnegative=True)
    for factors in model.col_factors, model.fold_in(data[:5]).row_factors:
        assert_array_equal(factors.any(axis=0), np.arange(50) < rank)


@pytest.mark.parametrize("penalty", [0, 0.001, 0.1])
@pytest.mark.parametrize("rank", [3, 8, 30])
def test_a_fixed_penalty_gives_true_intervals_or_none(rank, penalty):
    sample = draw(noise="even")
    model = sample.fit(rank, penalty=penalty, max_epochs=100, tol=0)
    if rank == 3 or (rank, penalty) == (8, 0.1):
        assert_allclose(sample.coverage(model), 0.9, atol=0.05)
    else:
        with pytest.raises(ValueError, match=r"weak fixed penalty.*auto"):
            sample.coverage(model)


def test_validation_does_not_stop_the_fit_before_it_has_weights():
    sample = draw(size=0.6)
    model = sample.fit(20, validation=0.1)
    assert sample.error(model) < 1.03 * sample.error(sample.fit(20))
    assert_allclose(sample.coverage(model), 0.9, atol=0.05)


@pytest.mark.parametrize("loss", ["poisson", "huber"])
def test_the_largest_rows_of_skewed_counts_keep_their_weight(real_data, loss):
    counts = real_data("pcawg-sbs96")["matrix"][::2] * 1.0
    gaps = np.random.default_rng(0).random(counts.shape) < 0.3
    model = hamsi.factorize(np.where(gaps, np.nan, counts), 10, loss=loss)
    errors = model.predict(*np.nonzero(gaps)) - counts[gaps]
    assert np.abs(errors).mean() < 0.5 * counts[gaps].mean()


def test_ctrl_c_during_the_search_for_a_rank_ends_the_call():
    with (
        mock.patch("hamsi_cy._optim.HamsiStepper.run_epoch", side_effect=[None, KeyboardInterrupt]),
        pytest.raises(KeyboardInterrupt),
    ):
        draw("rates").fit(8)


def test_features_bring_no_spare_component_back():
    sample = draw("rates", "even")
    sample.data[:20] = np.nan
    model = sample.fit(30, row_features=np.random.default_rng(0).normal(size=(300, 2)))
    assert_array_equal(model.row_factors.any(axis=0), model.col_factors.any(axis=0))
    assert model.row_factors.any(axis=0).sum() < 6


def test_one_wild_value_does_not_make_a_small_tensor_look_exact():
    rng = np.random.default_rng(0)
    truth = np.einsum("ir,jr,kr", *rng.normal(size=(3, 10, 2)))
    data = np.where(rng.random(truth.shape) < 0.3, np.nan, rng.normal(truth, 0.3))
    data[0, 0, 0], gaps = 999_999, np.isnan(data)
    with pytest.warns(UserWarning, match="far beyond the rest"):
        model = hamsi.factorize_tensor(data, 2)
    assert (model.predict(*np.nonzero(gaps)) - truth[gaps]).std() < 0.5 * truth.std()


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("rank", [3, 10])
def test_gaps_in_a_line_of_large_units_are_filled_at_its_level(rank, transposed):
    shares = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        full = rng.gamma(4, 1, (200, 2)) @ rng.gamma(2, 1, (2, 12)) + rng.random((200, 12))
        full[:, 0] = rng.gamma(6, 100, 200)
        gaps = rng.random(full.shape) < 0.25
        data, rows = np.where(gaps, np.nan, full), np.flatnonzero(gaps[:, 0])
        model = hamsi.factorize(data.T if transposed else data, rank, nonnegative=True)
        fills = model.predict(0, rows) if transposed else model.predict(rows, 0)
        shares.append(fills.mean() / np.nanmean(data[:, 0]))
    assert np.mean(shares) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_exact_columns_of_very_different_sizes_are_recovered(seed):
    rng = np.random.default_rng(seed)
    full = rng.gamma(1, 1, (300, 3)) @ (rng.gamma(0.5, 1, (3, 15)) * rng.lognormal(0, 1.5, 15))
    gaps = rng.random(full.shape) < 0.25
    data = np.where(gaps, np.nan, full)
    model = hamsi.factorize(data, 3, nonnegative=True, tol=0, max_epochs=500)
    errors = model.predict(*np.nonzero(gaps)) - full[gaps]
    assert np.linalg.norm(errors) < 0.01 * np.linalg.norm((full - full.mean(axis=0))[gaps])
