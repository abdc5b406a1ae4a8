"""``MiniBatchNMF``."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from loss_samples import beta_divergence, draw
from numpy.testing import assert_array_equal

from hamsi_cy.estimators import NMF, MiniBatchNMF

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SAMPLE = draw("kl", (1000, 40))
COUNTS = SAMPLE.values


def stream(X, size=50, **options):
    model = MiniBatchNMF(2, random_state=0, **options)
    for first in range(0, X.shape[0], size):
        model.partial_fit(X[first : first + size])
    return model


def divergence(model, X, beta):
    return np.nansum(beta_divergence(X, model.inverse_transform(model.transform(X)), beta))


@pytest.mark.parametrize("beta", [0, 0.5, 1, 2])
@pytest.mark.parametrize("form", ["dense", "sparse", "holed"])
def test_one_pass_comes_near_the_whole_fit(beta, form):
    X = (SAMPLE.data if form == "holed" else COUNTS) + (beta < 1)
    whole = NMF(2, solver="mu", beta_loss=beta, random_state=0).fit(X)
    model = stream(scipy.sparse.csr_array(X) if form == "sparse" else X, beta_loss=beta)
    assert model.n_steps_ == 20
    assert divergence(model, X, beta) < 1.1 * divergence(whole, X, beta)


@pytest.mark.parametrize("beta", [1, 2])
def test_memory_does_not_grow_with_the_batches(beta):
    few, many = (len(pickle.dumps(stream(X, beta_loss=beta))) for X in (COUNTS[:100], COUNTS))
    assert many == few


@pytest.mark.parametrize("beta", [1, 2])
def test_a_feature_that_the_first_batch_lacks_is_learnt(beta):
    X = COUNTS.copy()
    X[:50, :10] = 0
    whole = NMF(2, solver="mu", beta_loss=beta, random_state=0).fit(X[50:])
    assert divergence(stream(X, beta_loss=beta), X[50:], beta) < 1.1 * divergence(
        whole, X[50:], beta
    )


@pytest.mark.parametrize("beta", [1, 2])
def test_batches_of_zeros_and_of_single_rows(beta):
    X = np.vstack([np.zeros((2, 40)), COUNTS[:60], np.zeros((1, 40))])
    model = stream(X, size=1, beta_loss=beta)
    assert np.isfinite(model.components_).all()
    by_means = beta_divergence(X[2:-1], X[2:-1].mean(axis=0), beta)
    assert divergence(model, X[2:-1], beta) < np.nansum(by_means)


def test_fit_is_that_of_nmf_and_partial_fit_goes_on_from_it():
    model = MiniBatchNMF(2, beta_loss=1, batch_size=100, random_state=0).fit(COUNTS[:500])
    whole = NMF(2, solver="mu", beta_loss=1, random_state=0).fit(COUNTS[:500])
    assert_array_equal(model.components_, whole.components_)
    assert model.n_steps_ == 5 * model.n_iter_
    model.partial_fit(COUNTS[500:])
    assert divergence(model, COUNTS[500:], 1) < divergence(whole, COUNTS[500:], 1)


def test_a_refused_batch_changes_nothing():
    model = stream(COUNTS[:100])
    before = pickle.dumps(model)
    for batch, message in (-COUNTS[:5], "Negative"), (COUNTS[:5, :7], "features"):
        with pytest.raises(ValueError, match=message):
            model.partial_fit(batch)
    assert pickle.dumps(model) == before
    with pytest.raises(ValueError, match="beta_loss has changed"):
        model.set_params(beta_loss=1).partial_fit(COUNTS[:5])


@pytest.mark.parametrize(
    ("name", "value"),
    [("batch_size", 0), ("forget_factor", 2), ("fresh_restarts", 1.5), ("transform_max_iter", 0)],
)
def test_options_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        MiniBatchNMF(2, **{name: value}).partial_fit(COUNTS[:5])
