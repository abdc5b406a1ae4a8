"""A few huge values under the default penalty: outliers are clipped, and structure is not.

Warnings are errors here, so a fit that expects none also shows that nothing was clipped.
"""

import math
from unittest import mock

import numpy as np
import pytest
from fit_samples import assert_same_bits, error, low_rank, parameters
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

FORMS = [{}, {"bias": False}, {"nonnegative": True}]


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


def test_large_values_that_are_structure_stay_as_they_are():
    sample = low_rank((200, 150), density=0.3)
    sample.truth = np.outer(*(np.random.default_rng(n).lognormal(0, 1, n) for n in (200, 150)))
    sample.values = sample.truth[sample.cells] * 1.0
    assert error(hamsi.factorize(sample.triples, 1), sample) < 0.001 * sample.truth.std()


@pytest.mark.parametrize(
    ("shape", "seed"),
    [
        *(((200, 150), seed) for seed in range(6)),
        *(((40, 30, 20), seed) for seed in range(3)),
    ],
    ids=str,
)
def test_heavy_tailed_structure_of_both_signs_stays_as_it_is(shape, seed):
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=size) * rng.lognormal(0, 0.7, size) for size in shape]
    truth = math.prod(np.ix_(*factors))
    data = np.where(rng.random(shape) < 0.4, truth + rng.normal(0, 0.1, shape), np.nan)
    model = (hamsi.factorize if len(shape) == 2 else hamsi.factorize_tensor)(data, 1)
    unseen = np.nonzero(np.isnan(data))
    assert np.std(model.predict(*unseen) - truth[unseen]) < 0.1 * truth.std()


@pytest.mark.parametrize("mean", [0, 5])
def test_a_column_in_another_unit_stays_as_it_is(mean):
    sample = low_rank((300, 60), noise=0.05, mean=mean)
    large = sample.cols == 0
    sample.values[large] *= 30
    fitted = hamsi.factorize(sample.triples, 4).predict(sample.rows[large], 0)
    assert_allclose(fitted, sample.values[large], atol=0.1 * np.abs(sample.values).max())


def test_a_few_noisy_rows_are_clipped_though_their_size_is_predictable():
    sample, rng = low_rank((300, 100), density=0.3), np.random.default_rng(1)
    sample.values += (sample.rows < 4) * rng.normal(0, 30, len(sample.values))
    with pytest.warns(UserWarning, match="far beyond the rest"):
        model = hamsi.factorize(sample.triples, 5)
    assert np.std(model.predict(*np.ix_(range(4, 300), range(100))) - sample.truth[4:]) < 0.4


@pytest.mark.filterwarnings("ignore:.*repeat a cell")
def test_a_copy_of_an_outlier_does_not_pass_for_structure(spiked):
    with pytest.warns(UserWarning, match="far beyond the rest"):
        model = hamsi.factorize(tuple(np.tile(part, 3) for part in spiked.triples), 3)
    assert error(model, spiked) < 0.6 * spiked.truth.std()


@pytest.mark.parametrize(("unit", "weight"), [(1e-12, 1e200), (1e12, 1e-200)])
def test_the_units_of_the_values_and_weights_do_not_matter(spiked, unit, weight):
    entries = hamsi.Entries(*spiked.cells, unit * spiked.values, np.full(len(spiked.rows), weight))
    with pytest.warns(UserWarning, match="far beyond the rest"):
        plain, scaled = (hamsi.factorize(data, 2) for data in (spiked.triples, entries))
    assert_allclose(scaled.predict(*spiked.cells) / unit, plain.predict(*spiked.cells), atol=0.02)


def test_raw_play_counts_are_no_worse_than_their_mean(real_data):
    data = real_data("lastfm-2k")
    train, test = ([data[k][data["test"] == on] for k in ("row", "col", "value")] for on in (0, 1))
    with pytest.warns(UserWarning, match='loss="poisson"'):
        model = hamsi.factorize(tuple(train), 10)
    errors = model.predict(*test[:2]) - test[2], train[2].mean() - test[2]
    assert np.linalg.norm(errors[0]) < np.linalg.norm(errors[1])


def test_the_trial_leaves_most_of_the_time_to_the_fit():
    sample, rng = low_rank((300, 100), density=0.3), np.random.default_rng(1)
    sample.values += (sample.rows < 4) * rng.normal(0, 30, len(sample.values))
    stop = mock.patch("hamsi_cy._fit.running.solve", side_effect=InterruptedError)
    with stop as solve, pytest.raises(InterruptedError):
        hamsi.factorize(sample.triples, 5, max_time=10)
    assert solve.call_args.args[0].run.max_time == 4
