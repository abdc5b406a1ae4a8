"""What the defaults reach, on real ratings and on generated matrices of known rank."""

import numpy as np
import pytest
import scipy.sparse
from fit_samples import fit, low_rank

import hamsi_cy as hamsi

# The least test RMSE of LIBMF, cmfrec and Surprise at rank 50, each tuned on the test set.
BEST_PEER = {"ml-100k": 0.9021, "ml-1m": 0.8410, "jester-5k": 3.9785, "epinions": 1.0395}


def split(data):
    """The training matrix, and a function that gives a model's test error."""
    rows, cols, values, test = (data[key] for key in ("row", "col", "value", "test"))
    shape = rows.max() + 1, cols.max() + 1

    def error(model):
        predicted = model.predict(rows[test], cols[test]).clip(values.min(), values.max())
        return np.sqrt(np.mean((predicted - values[test]) ** 2))

    return scipy.sparse.coo_array((values[~test], (rows[~test], cols[~test])), shape), error


def unseen_error(model, sample):
    unseen = np.nonzero(np.isnan(sample.dense()))
    return np.sqrt(np.mean((model.predict(*unseen) - sample.truth[unseen]) ** 2))


@pytest.mark.parametrize("name", BEST_PEER)
def test_the_defaults_beat_the_tuned_peers_and_stop_once_settled(real_data, name):
    train, error = split(real_data(name))
    model = hamsi.factorize(train, 50)
    assert model.stop_reason == "tol"
    assert error(model) < BEST_PEER[name]
    longer = fit(train, 50, 3 * len(model.history))
    assert error(model) == pytest.approx(error(longer), rel=0.002)


# Near Bayesian SVD++ by Gibbs sampling. On the last two, the pattern has little to say.
LIMITS = {"ml-1m": 0.822, "ml-100k": 0.878, "filmtrust": 0.794, "douban-monti": 0.730}
LIMITS |= {"jester-5k": 3.9556, "epinions": 1.0216}


@pytest.mark.parametrize("name", LIMITS)
def test_the_defaults_reach_their_errors_and_know_them(real_data, name):
    train, error = split(data := real_data(name))
    model, test = hamsi.factorize(train, 50), data["test"]
    assert error(model) <= LIMITS[name]
    means, deviations = model.predict(data["row"][test], data["col"][test], return_std=True)
    errors = data["value"][test] - means
    assert 0.88 <= np.mean(np.abs(errors) < 1.645 * deviations) <= 0.93
    widths = deviations, np.sqrt(np.mean(errors**2))
    ours, constant = (np.mean(np.log(width) + (errors / width) ** 2 / 2) for width in widths)
    assert ours < constant


def test_the_papers_training_errors_are_reached(real_data):
    data = real_data("ml-1m")
    model = fit((data["row"], data["col"], data["value"]), 50, 200, penalty=0, bias=False)
    errors = [epoch.train_rmse for epoch in model.history]
    assert errors[0] < 0.6022
    assert errors[39] < 0.515
    assert errors[199] < 0.502


@pytest.mark.parametrize(
    ("shape", "true_rank", "rank", "density", "noise", "limit"),
    [
        ((30, 20), 2, 10, 0.6, 0.1, 0.15),
        ((100, 80), 5, 50, 0.33, 0.3, 0.3),
        ((300, 200), 10, 10, 0.15, 0.1, 0.15),
        ((1000, 800), 5, 10, 0.03, 0.1, 0.12),
        ((1000, 800), 5, 50, 0.03, 0.5, 0.5),
        ((500, 500), 30, 30, 0.2, 0.05, 0.08),
    ],
)
def test_few_entries_or_a_generous_rank_switch_no_real_component_off(
    shape, true_rank, rank, density, noise, limit
):
    sample = low_rank(shape, true_rank, density, noise)
    assert unseen_error(hamsi.factorize(sample.coo(), rank), sample) < limit


def test_pure_noise_is_not_learned():
    sample = low_rank((200, 150), 1, 0.3)
    sample.truth[:], sample.values = 0, np.random.default_rng(0).normal(size=len(sample.rows))
    assert unseen_error(hamsi.factorize(sample.coo(), 20), sample) < 0.15
