"""``factorize(nonnegative=True)`` on the observed cells."""

import numpy as np
import pytest

import hamsi_cy as hamsi


@pytest.mark.parametrize("penalty", ["auto", 0.002])
def test_hidden_cells_are_predicted_to_within_the_noise(penalty):
    rng = np.random.default_rng(0)
    truth = rng.gamma(1, size=(200, 5)) @ rng.gamma(1, size=(5, 150))
    hidden = rng.random(truth.shape) < 0.6
    noisy = np.maximum(truth + rng.normal(0, 0.5, truth.shape), 0)
    model = hamsi.factorize(np.where(hidden, np.nan, noisy), 6, nonnegative=True, penalty=penalty)
    assert min(model.row_factors.min(), model.col_factors.min()) == 0
    assert np.sqrt(np.mean((model.row_factors @ model.col_factors.T - truth)[hidden] ** 2)) < 0.3


def test_the_estimated_penalty_beats_a_good_fixed_one_on_ratings(real_data):
    data = real_data("ml-100k")
    triples, test = [data[name] for name in ("row", "col", "value")], data["test"]
    errors = []
    for penalty in "auto", 0.06:
        train = tuple(column[~test] for column in triples)
        model = hamsi.factorize(train, 20, nonnegative=True, penalty=penalty)
        rows, cols, values = (column[test] for column in triples)
        errors.append(np.sqrt(np.mean((model.predict(rows, cols).clip(1, 5) - values) ** 2)))
    assert errors[0] < errors[1] - 0.01


@pytest.mark.parametrize("seed", range(3))
def test_no_component_is_lost_to_the_mean(seed):
    rng = np.random.default_rng(seed)
    truth = rng.gamma(0.5, size=(600, 5)) @ rng.gamma(0.5, size=(5, 500))
    truth /= truth.std()
    seen = rng.random(truth.shape) < 0.1
    data = np.where(seen, np.abs(rng.normal(truth, 0.3)), np.nan)
    model = hamsi.factorize(data, 5, nonnegative=True)
    assert np.sqrt(np.mean((model.predict(*np.nonzero(~seen)) - truth[~seen]) ** 2)) < 0.19
