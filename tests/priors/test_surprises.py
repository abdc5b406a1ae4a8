"""Ordinary data that is not Gaussian, large or centred, under the default penalty."""

from unittest import mock

import numpy as np
import pytest
from fit_samples import SCHEMES, assert_same_bits, low_rank, parameters
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

FORMS = [{}, {"bias": False}, {"nonnegative": True}]
GAP = np.nan
TASTES = [
    [5, 4, 1, 1],
    [4, 5, GAP, 1],
    [5, GAP, 1, 2],
    [1, 1, 5, 4],
    [GAP, 2, 4, 5],
    [1, 1, 5, GAP],
]


def error(model, sample):
    unseen = np.nonzero(np.isnan(sample.dense()))
    return np.sqrt(np.mean((model.predict(*unseen) - sample.truth[unseen]) ** 2))


@pytest.mark.parametrize("scheme", SCHEMES[::2])
def test_copies_of_the_lines_give_about_the_same_model(scheme):
    sample, solver = low_rank((400, 200), 4, 0.15, 0.5), hamsi.Hamsi(scheme=scheme)
    with pytest.warns(UserWarning, match="repeat a cell"):
        twice = hamsi.factorize(tuple(np.tile(a, 2) for a in sample.triples), 20, solver=solver)
    assert error(twice, sample) < 1.02 * error(hamsi.factorize(sample.triples, 20), sample)
    assert len(twice.history) < 60


def test_fresh_measurements_of_a_cell_count_in_full():
    sample, rng = low_rank((200, 100), 4, 0.2, 0), np.random.default_rng(1)
    values = sample.values + rng.normal(size=(4, len(sample.values)))
    with pytest.warns(UserWarning, match="repeat a cell"):
        each = hamsi.factorize((*(np.tile(a, 4) for a in sample.cells), values.ravel()), 10)
    averaged = hamsi.factorize((*sample.cells, values.mean(axis=0)), 10)
    assert error(each, sample) < 1.03 * error(averaged, sample)


@pytest.fixture(scope="module")
def spiked():
    sample, rng = low_rank((300, 200), 2, 0.1, 0.3, mean=10), np.random.default_rng(1)
    sample.values += 100 * (rng.random(len(sample.values)) < 0.003)
    return sample


@pytest.mark.parametrize("options", FORMS, ids=str)
def test_rare_large_errors_bring_a_hint_and_leave_the_structure(spiked, options):
    with pytest.warns(UserWarning, match='far beyond the rest.*loss="huber"') as caught:
        model = hamsi.factorize(spiked.triples, 10, **options)
    assert caught[0].filename == __file__
    assert error(model, spiked) < 0.6 * spiked.truth.std()
    assert model.predict(*spiked.cells).mean() == pytest.approx(spiked.values.mean(), abs=0.05)
    assert model.predict(0, 0, return_std=True)[1] > 0.8 * (spiked.values - 10).std()


@pytest.mark.filterwarnings("ignore:.*far beyond the rest")
def test_the_limits_ignore_the_order_and_hold_for_new_rows(spiked, tmp_path):
    model = hamsi.factorize(spiked.triples, 3)
    assert_same_bits(model, hamsi.factorize(tuple(part[::-1] for part in spiked.triples), 3))
    model.save(tmp_path / "model.npz")
    model = hamsi.load(tmp_path / "model.npz")
    with pytest.warns(UserWarning, match="1 of the new values were cut back"):
        large, larger = (model.fold_in(([0, 0], [1, 2], [10, value])) for value in (1e3, 1e6))
    assert_array_equal(parameters(large), parameters(larger))


def test_one_code_for_a_missing_value_moves_no_prediction():
    sample = low_rank((120, 50), density=0.3, noise=0.3, mean=3)
    sample.values[0] = 99_999
    with pytest.warns(UserWarning, match="far beyond the rest"):
        assert error(hamsi.factorize(sample.triples, 3), sample) < 0.4


def test_the_trials_leave_most_of_the_time_to_the_fit(spiked):
    stop = mock.patch("hamsi_cy._fit.pipeline.solve", side_effect=InterruptedError)
    with stop as solve, pytest.raises(InterruptedError):
        hamsi.factorize(spiked.triples, 3, max_time=10)
    assert solve.call_args.args[0].run.rules.max_time == 2


def test_large_values_that_are_structure_stay_as_they_are():
    sample = low_rank((200, 150), density=0.3)
    sample.truth = np.outer(*(np.random.default_rng(n).lognormal(0, 1, n) for n in (200, 150)))
    sample.values = sample.truth[sample.cells] * 1.0
    assert error(hamsi.factorize(sample.triples, 1), sample) < 0.001 * sample.truth.std()


def test_raw_play_counts_are_no_worse_than_their_mean(real_data):
    data = real_data("lastfm-2k")
    train, test = ([data[k][data["test"] == on] for k in ("row", "col", "value")] for on in (0, 1))
    with pytest.warns(UserWarning, match='loss="poisson"'):
        model = hamsi.factorize(tuple(train), 10)
    errors = model.predict(*test[:2]) - test[2], train[2].mean() - test[2]
    assert np.linalg.norm(errors[0]) < np.linalg.norm(errors[1])


@pytest.mark.parametrize(("rank", "options"), [(1, {}), (50, {}), (2, {"bias": False})], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_matrix_shows_its_two_tastes(rank, options, seed):
    model = hamsi.factorize(TASTES, rank, random_state=seed, **options)
    assert_allclose(model.predict(*np.nonzero(np.isnan(TASTES))), [1, 4.5, 1, 4.5], atol=0.8)


@pytest.mark.parametrize(
    "options", [*FORMS, {"loss": "poisson", "nonnegative": True, "missing": "ignore"}], ids=str
)
def test_values_that_are_all_one_end_soon_and_name_the_remedies(options):
    cells = low_rank((200, 150), density=0.05).cells
    with pytest.warns(UserWarning, match='factorize_implicit.*missing="zero"'):
        model = hamsi.factorize(hamsi.Entries(*cells), 10, **options)
    assert len(model.history) < 20
    assert_allclose(model.predict(*cells), 1, atol=0.05)


@pytest.mark.parametrize("options", FORMS[1:], ids=str)
@pytest.mark.parametrize("mean", [7, 1000])
def test_without_biases_few_entries_or_none_give_about_the_mean(options, mean):
    rng = np.random.default_rng(0)
    data = np.where(rng.random((2000, 500)) < 0.003, rng.normal(mean, 1.5, (2000, 500)), np.nan)
    model = hamsi.factorize(data, 10, **options)
    every = model.predict(*np.ix_(range(-1, 2000), range(-1, 500)))
    assert np.isnan(data).all(axis=1).sum() > 100
    assert np.sqrt(np.mean((every - mean) ** 2)) < 0.3
    for rows in (-1, [-1] * 20):
        cols, scores = model.recommend(rows, 3)
        assert_array_equal(scores, model.predict(-1, cols))
    assert model.fold_in([[mean] + [np.nan] * 499, [np.nan] * 500]).predict(1, 7) == every[0, 8]
