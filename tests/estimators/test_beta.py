"""``NMF`` under the other beta divergences, and ``non_negative_factorization``."""

import numpy as np
import pytest
import scipy.sparse
from loss_samples import beta_divergence, draw
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import decomposition

from hamsi_cy.estimators import NMF, non_negative_factorization

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SAMPLE = draw("kl")
COUNTS = SAMPLE.values
each_beta = pytest.mark.parametrize("beta", [-0.5, 0, 0.5, 1, 1.5, 2, 2.5])


def objective(X, W, H, beta, alpha_W=0.0, l1_ratio=0.0):
    total = np.nansum(beta_divergence(X, W @ H, beta))
    for factors, count in (W, X.shape[1]), (H, X.shape[0]):
        cost = l1_ratio * factors.sum() + (1 - l1_ratio) * (factors**2).sum() / 2
        total += count * alpha_W * cost
    return total


@each_beta
@pytest.mark.parametrize("penalty", [{}, {"alpha_W": 0.01, "l1_ratio": 0.5}])
def test_we_end_no_higher_than_multiplicative_updates(beta, penalty):
    X, ends = COUNTS + (beta < 1), []
    for kind in NMF, decomposition.NMF:
        model = kind(3, solver="mu", beta_loss=beta, random_state=0, **penalty)
        ends.append(objective(X, model.fit_transform(X), model.components_, beta, **penalty))
    assert ends[0] <= 1.001 * ends[1]


@each_beta
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("holed", [False, True])
def test_transform_and_the_error_agree_with_the_fit(beta, dtype, holed):
    X = ((SAMPLE.data if holed else COUNTS) + (beta <= 0)).astype(dtype)
    model = NMF(3, solver="mu", beta_loss=beta, random_state=0)
    W = model.fit_transform(X)
    assert W.dtype == model.components_.dtype == dtype
    assert_array_equal(model.transform(X), W)
    assert_array_equal(model.transform(X[[7]]), W[[7]])
    expected = np.sqrt(2 * objective(X.astype(float), W.astype(float), model.components_, beta))
    assert model.reconstruction_err_ == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("beta", [1, 1.5])
def test_gaps_are_filled_and_sparse_zeros_count(beta):
    model = NMF(2, solver="mu", beta_loss=beta, random_state=0)
    errors = model.inverse_transform(model.fit_transform(SAMPLE.data)) - SAMPLE.means
    assert errors[~SAMPLE.seen].std() < 0.2 * SAMPLE.means.std()
    dense, sparse = (
        model.inverse_transform(model.fit_transform(X))
        for X in (COUNTS, scipy.sparse.csr_array(COUNTS))
    )
    assert_array_equal(sparse, dense)


@pytest.mark.parametrize("beta", [0.5, 1])
def test_bits_do_not_depend_on_the_threads(beta):
    X = draw("kl", (700, 500)).values
    one, three = (
        NMF(5, solver="mu", beta_loss=beta, max_iter=5, random_state=0, n_threads=n).fit(X)
        for n in (1, 3)
    )
    assert_array_equal(three.components_, one.components_)


@each_beta
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_no_scale_or_empty_row_gives_nan(beta, dtype, scale):
    X = (COUNTS[:20, :12] + (beta <= 0)).astype(dtype) * dtype(scale)
    X[3] *= beta <= 0
    for rank in 1, 4, 15:
        model = NMF(rank, solver="mu", beta_loss=beta, max_iter=30, random_state=0)
        assert np.isfinite(model.fit_transform(X) @ model.components_).all()
        assert np.isfinite(model.reconstruction_err_)


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_an_exact_fit_gets_double_precision(tol):
    rng = np.random.default_rng(0)
    X = rng.random((20, 2)) @ rng.random((2, 15))
    model = NMF(2, solver="mu", beta_loss=1, tol=tol, max_iter=2000, random_state=0)
    assert_allclose(model.inverse_transform(model.fit_transform(X)), X, atol=1e-6)
    assert (model.components_ != model.components_.astype(np.float32)).any()


def test_names_of_losses_and_solvers():
    def components(**options):
        return NMF(2, random_state=0, **options).fit(COUNTS + 1).components_

    for name, beta in ("frobenius", 2), ("kullback-leibler", 1), ("itakura-saito", 0):
        assert_array_equal(*(components(solver="mu", beta_loss=z) for z in (name, beta)))
    with pytest.warns(UserWarning, match="shuffle has no effect"):
        assert_array_equal(components(solver="mu"), components(shuffle=True))


def test_a_zero_is_refused_where_its_loss_is_infinite():
    with pytest.raises(ValueError, match=r"0 at \(1, 0\) is infinite"):
        NMF(1, solver="mu", beta_loss=0).fit(scipy.sparse.csr_array([[1.0, 2], [0, 3]]))


@pytest.mark.parametrize("beta", [1, 2])
def test_the_function_is_the_estimator(beta):
    options = {"solver": "mu", "beta_loss": beta, "alpha_W": 0.01, "random_state": 0}
    W, H, n_iter = non_negative_factorization(COUNTS, n_components=3, **options)
    model = NMF(3, **options)
    assert_array_equal(W, model.fit_transform(COUNTS))
    assert_array_equal(H, model.components_)
    assert n_iter == model.n_iter_
    again, same, _ = non_negative_factorization(COUNTS, H=H, update_H=False, **options)
    assert_array_equal(again, W)
    assert_array_equal(same, H)


@pytest.mark.parametrize(
    ("H", "error", "message"),
    [
        (None, ValueError, "needs H"),
        (np.ones((2, 3)), ValueError, "second dimension"),
        (np.ones((2, 50), "f"), TypeError, "same dtype"),
    ],
)
def test_fixed_components_are_checked(H, error, message):
    with pytest.raises(error, match=message):
        non_negative_factorization(COUNTS, H=H, update_H=False)
