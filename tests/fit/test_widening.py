"""The working rank: it begins low on sparse data, and grows if the data fills it."""

import numpy as np
import pytest
from fit_samples import assert_same_bits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array

import hamsi_cy as hamsi
from hamsi_cy._fit import working_rank
from hamsi_cy._objective import lanes
from hamsi_cy._synthetic import make_ratings

RANK, CORE, TRUE_RANK, NOISE = 40, 200, 22, 0.1


def used(model):
    return int(np.count_nonzero(model.row_factors.any(axis=0) | model.col_factors.any(axis=0)))


def error(model, cells):
    return np.sqrt(np.mean((model.predict(*cells[:2]) - cells[2]) ** 2))


@pytest.fixture(scope="module")
def sparse():
    """Ratings with a few entries a row, and some more that are held out."""
    cells = np.array(make_ratings(2000, 1500, 16_000, seed=0))
    held = np.random.default_rng(0).random(cells.shape[1]) < 0.1
    return [(*part[:2].astype(int), part[2]) for part in (cells[:, ~held], cells[:, held])]


@pytest.fixture(scope="module")
def skewed():
    """A dense core of many components, and so many columns of one entry that it looks sparse."""
    rng, n_cols = np.random.default_rng(0), 3000
    u, v = rng.normal(size=(CORE, TRUE_RANK)), rng.normal(size=(n_cols, TRUE_RANK))
    rows, cols = np.nonzero(rng.random((CORE, CORE)) < 0.7)
    held = np.append(rng.random(len(rows)) < 0.1, np.zeros(n_cols - CORE, bool))
    rows = np.append(rows, rng.integers(CORE, size=n_cols - CORE))
    cols = np.append(cols, np.arange(CORE, n_cols))
    values = np.sum(u[rows] * v[cols], axis=1) / TRUE_RANK**0.5 + NOISE * rng.normal(size=len(rows))
    return [(rows[part], cols[part], values[part]) for part in (~held, held)]


def test_sparse_data_is_fitted_narrow_and_as_well(sparse, monkeypatch):
    train, test = sparse
    model = hamsi.factorize(train, RANK)
    monkeypatch.setattr(lanes, "FIRST_RANK", 100)
    full = hamsi.factorize(train, RANK)
    assert model.row_factors.shape == full.row_factors.shape
    assert (used(model), used(full)) == (14, RANK)
    assert error(model, test) < 1.003 * error(full, test)


@pytest.mark.parametrize("options", [{}, {"penalty": 0.05}, {"nonnegative": True}], ids=str)
def test_the_working_rank_is_only_for_components_that_can_fall_idle(sparse, options):
    model = hamsi.factorize(sparse[0], RANK, max_epochs=2, tol=0, **options)
    assert used(model) == (RANK if options else 14)


@pytest.mark.parametrize("options", [{}, {"bias": False}, {"loss": "huber"}], ids=str)
def test_it_grows_until_the_data_no_longer_fills_it(skewed, options):
    train, test = skewed
    assert used(hamsi.factorize(train, RANK, max_epochs=2, tol=0, **options)) < TRUE_RANK
    model = hamsi.factorize(train, 100, **options)
    assert TRUE_RANK < used(model) < 100 and error(model, test) < 1.5 * NOISE
    assert [record.epoch for record in model.history] == list(range(1, len(model.history) + 1))
    assert (np.diff([record.passes for record in model.history]) > 0).all()


def test_it_grows_no_further_than_the_rank(skewed):
    assert used(hamsi.factorize(skewed[0], 17)) == 17


def test_a_loose_tolerance_does_not_end_a_fit_that_is_too_narrow(skewed):
    assert used(hamsi.factorize(skewed[0], RANK, tol=0.9)) > TRUE_RANK


def test_growth_has_the_same_bits_on_any_threads(skewed):
    assert_same_bits(*(hamsi.factorize(skewed[0], RANK, n_threads=n) for n in (1, 3)))


def test_the_best_epoch_may_be_one_before_the_growth(skewed):
    train, test = skewed
    early = hamsi.factorize(train, RANK, max_epochs=3, tol=0)
    liked = (*test[:2], early.predict(*test[:2]))
    model = hamsi.factorize(train, RANK, validation=liked)
    assert model.history[-1].train_rmse < 0.5 * early.history[-1].train_rmse
    assert_array_equal(model.row_factors, early.row_factors)
    assert np.isfinite(model.predict(*test[:2], return_std=True)).all()


def test_ctrl_c_during_growth_leaves_the_narrow_model(skewed, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(working_rank, "write_new_components", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        hamsi.factorize(skewed[0], RANK)
    model = caught.value.model
    assert used(model) == 14
    assert error(model, skewed[0]) == pytest.approx(model.history[-1].train_rmse, rel=1e-3)


def test_a_warm_start_keeps_every_given_component_and_may_grow(skewed):
    train, test = skewed
    grown = hamsi.factorize(train, RANK)
    again = hamsi.factorize(train, RANK, init=grown, max_epochs=1, tol=0)
    assert used(again) == used(grown) and error(again, test) < 1.1 * error(grown, test)
    narrow = hamsi.factorize(train, RANK, max_epochs=2, tol=0)
    for options in ({}, {"penalty": hamsi.Penalty(flat=0.05)}):
        assert error(hamsi.factorize(train, RANK, init=narrow, **options), test) < 2 * NOISE


@pytest.mark.parametrize("bias", [True, False])
def test_a_narrow_model_saves_folds_in_and_takes_features(sparse, tmp_path, bias):
    matrix = coo_array((sparse[0][2], sparse[0][:2]), shape=(2000, 1500))
    features = np.random.default_rng(0).normal(size=(2000, 3))
    hamsi.factorize(matrix, RANK, bias=bias, row_features=features).save(tmp_path / "model.npz")
    model = hamsi.load(tmp_path / "model.npz")
    folded = model.fold_in(matrix, row_features=features)
    assert used(model) == used(folded) < RANK
    assert_allclose(*(each.predict(matrix.row, matrix.col) for each in (folded, model)), atol=0.3)


def test_a_lull_between_components_does_not_end_a_noisy_fit():
    """So few entries that the components come one by one, with slow epochs between them."""
    rng = np.random.default_rng(0)
    rows, cols = np.divmod(rng.choice(2500 * 1500, 25_000, replace=False), 1500)
    truth = np.sum(rng.normal(size=(2500, 3))[rows] * rng.normal(size=(1500, 3))[cols], axis=1)
    values = truth / 3**0.5 + 0.5 * rng.normal(size=len(rows))
    train, test = ((rows[part], cols[part], values[part]) for part in np.s_[5000:, :5000])
    patient = hamsi.factorize(train, RANK, tol=1e-6)
    assert error(hamsi.factorize(train, RANK), test) < 1.03 * error(patient, test) < 0.9
