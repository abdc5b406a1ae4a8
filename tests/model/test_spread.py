"""``predict(return_std=True)``, and the arrays that a file holds for it and for features."""

from pathlib import Path

import numpy as np
import pytest
from feature_samples import described
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import hamsi_cy as hamsi

SAMPLE, RNG = described(mean=0), np.random.default_rng(1)
HELD = np.nonzero(~SAMPLE.seen & ~SAMPLE.cold)
RATES = RNG.gamma(2, size=(300, 3)) @ RNG.gamma(2, size=(3, 200))
FITS = {
    "squared": (1e4 * SAMPLE.values, {}),
    "no biases": (SAMPLE.values + 50, {"bias": False}),
    "fixed": (SAMPLE.values, {"penalty": 0.02}),
    "huber": (SAMPLE.truth + 0.3 * RNG.standard_t(5, RATES.shape), {"loss": "huber"}),
    "likes": (RNG.random(RATES.shape) < expit(2 * SAMPLE.truth), {"loss": "logistic"}),
    "shares": (RNG.binomial(20, expit(SAMPLE.truth)) / 20, {"loss": "logistic"}),
    "counts": (RNG.poisson(np.exp(2 + SAMPLE.truth / 2)), {"loss": "poisson"}),
    "kl": (3.5 * RNG.poisson(RATES), {"loss": "poisson", "nonnegative": True}),
}


@pytest.fixture(scope="module")
def model():
    return hamsi.factorize(SAMPLE.dense(), 4, col_features=SAMPLE.features[1])


@pytest.mark.parametrize("name", FITS)
def test_the_deviation_is_that_of_a_new_value(name):
    values, options = FITS[name]
    model = hamsi.factorize(SAMPLE.dense(values), 3, **options)
    means, deviations = model.predict(*HELD, return_std=True)
    assert_array_equal(means, model.predict(*HELD))
    assert np.mean(((values[HELD] - means) / deviations) ** 2) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", ["squared", "huber", "kl"])
def test_the_deviation_follows_the_unit(name):
    values, options = FITS[name]
    found = [
        hamsi.factorize(unit * SAMPLE.dense(values), 2, **options).predict(
            1, [0, 1], return_std=True
        )[1]
        / unit
        for unit in (1.1, 1.1e-6)
    ]
    assert_allclose(*found, rtol=0.05)


def test_a_tensors_deviation(tmp_path):
    rng = np.random.default_rng(0)
    values = np.einsum("ir,jr,kr", *(rng.normal(size=(size, 2)) for size in (30, 20, 10)))
    values, seen = values + rng.normal(0, 0.3, values.shape), rng.random(values.shape) < 0.2
    hamsi.factorize_tensor(np.where(seen, values, np.nan), 4).save(tmp_path / "model.npz")
    means, deviations = hamsi.load(tmp_path / "model.npz").predict(
        np.argwhere(~seen), return_std=True
    )
    assert np.mean(((values[~seen] - means) / deviations) ** 2) == pytest.approx(1, abs=0.2)


def test_it_grows_with_an_ids_own_noise_and_falls_with_its_entries():
    data = SAMPLE.dense()
    data[:100] += np.random.default_rng(2).normal(0, 0.6, (100, 200))
    model = hamsi.factorize(data, 3)
    deviations = model.predict(np.arange(300), 2, return_std=True)[1]
    assert deviations[:100].mean() > 1.3 * deviations[100:].mean()
    new = model.fold_in(np.where(np.arange(200) < [[2], [10], [200]], SAMPLE.values[:1], np.nan))
    assert (np.diff(new.predict([-1, 0, 1, 2], 2, return_std=True)[1]) < 0).all()


def test_shapes_and_unknown_ids(model):
    assert [type(part) for part in model.predict(1, 2, return_std=True)] == [float, float]
    means, deviations = model.predict([[1], [-1]], [2, 3, 4], unknown="nan", return_std=True)
    assert_array_equal(np.isnan([means, deviations]), np.broadcast_to([[0], [1]], (2, 2, 3)))
    with pytest.raises(ValueError, match="return_std"):
        model.predict(1, 2, return_std="yes")


def test_models_that_have_none_say_why():
    old = hamsi.load(Path(__file__).parent / "saved_models" / "matrix-format-1.npz")
    for model, cause in (
        (old, "earlier version"),
        (hamsi.factorize_implicit(np.eye(9), 2), "clicks"),
    ):
        with pytest.raises(ValueError, match=cause):
            model.predict(model.row_ids[0], model.col_ids[0], return_std=True)


def uses(model):
    new = ([0, 0], [1, 2], [1, -1]), ([1, 2], [900, 900], [1, -1])
    described = model.fold_in_cols(new[1], col_features=([900, 901], np.eye(2, 4)), keep=True)
    each = model, model.fold_in(new[0], keep=True), described
    return np.array([one.predict(0, [0, 1, 900, 901], return_std=True) for one in each])


def test_a_file_holds_all_of_it(model, tmp_path):
    model.save(tmp_path / "model.npz")
    assert_array_equal(uses(hamsi.load(tmp_path / "model.npz")), uses(model))


def test_a_saved_model_with_features_still_answers_the_same():
    folder = Path(__file__).parent / "saved_models"
    with np.load(folder / "features-format-2.npz") as stored:
        assert_allclose(uses(hamsi.load(folder / "features-format-2.npz")), stored["answers"], 1e-5)


def test_every_array_of_a_side_is_checked(model, tmp_path):
    model.save(path := tmp_path / "model.npz")
    with np.load(path) as stored:
        arrays = dict(stored)
    keys = [key for key in arrays if key.startswith("side") and "encoder" not in key]
    assert len(keys) > 20
    for key in keys:
        for broken in (arrays[key] * np.nan, np.atleast_1d(arrays[key])[1:]):
            np.savez(path, **arrays | {key: broken})
            with pytest.raises(ValueError, match="damaged"):
                hamsi.load(path)


def test_a_file_of_format_3_still_answers_the_same():
    """Its fit had features, and gave noisy columns less weight."""
    path = Path(__file__).parent / "saved_models" / "features-format-3.npz"
    with np.load(path) as stored:
        assert {"side1_precisions", "side1_predicted"} < set(stored)
        assert_allclose(uses(hamsi.load(path)), stored["answers"], 1e-5)
