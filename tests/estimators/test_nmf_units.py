"""Non-negative fits are the same in any unit."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn import decomposition
from sweeps import sweep

import hamsi_cy as hamsi
from hamsi_cy.estimators import NMF, MiniBatchNMF

pytestmark = pytest.mark.filterwarnings("ignore:Maximum number of iterations")
RNG = np.random.default_rng(0)
EXACT = RNG.random((60, 4)) @ RNG.random((4, 30))
HOLED = np.where(RNG.random(EXACT.shape) < 0.2, np.nan, EXACT)
W, H = RNG.random((60, 4)), RNG.random((4, 30))
UNITS = 1e-12, 1e-3, 1e4, 1e12


def error(product):
    return np.linalg.norm(product - EXACT) / np.linalg.norm(EXACT)


def assert_same_in_any_unit(fitted):
    expected = fitted(1.0)
    for unit in UNITS:
        np.testing.assert_allclose(fitted(unit) / unit, expected, atol=5e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("unit", [1, *UNITS])
def test_an_exact_product_is_found(unit, dtype):
    model = NMF(4, random_state=0)
    factors = model.fit_transform((EXACT * unit).astype(dtype))
    assert error(model.inverse_transform(factors) / unit) < 5e-4


@pytest.mark.parametrize("X", [EXACT, HOLED], ids=["whole", "holed"])
@pytest.mark.parametrize("beta", [2, 1, 0, 3])
@pytest.mark.parametrize("init", [None, "random", "nndsvd", "nndsvda", "nndsvdar"])
def test_every_start_and_loss(init, beta, X):
    def fitted(unit):
        model = NMF(4, init=init, solver="mu", beta_loss=beta, max_iter=8, random_state=0)
        return model.inverse_transform(model.fit(X * unit).transform(X * unit))

    assert_same_in_any_unit(fitted)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_small_counts_have_scikit_learns_start_in_any_unit(form):
    counts = np.random.default_rng(1).poisson(2 * EXACT).astype(float)

    def fitted(unit):
        model = NMF(4, max_iter=2, random_state=0)
        return model.inverse_transform(model.fit_transform(form(counts * unit)))

    assert_same_in_any_unit(fitted)
    ours, theirs = (
        kind(4, max_iter=2, random_state=0).fit(form(counts)) for kind in (NMF, decomposition.NMF)
    )
    np.testing.assert_allclose(ours.components_, theirs.components_, atol=1e-3)


@pytest.mark.parametrize("beta", [2, 1, 0])
def test_batches(beta):
    def fitted(unit):
        # This tol keeps counts in float64. Twenty iterations would magnify float32's rounding.
        model = MiniBatchNMF(4, beta_loss=beta, tol=1e-6, random_state=0)
        for batch in np.split(EXACT * unit, 3):
            model.partial_fit(batch)
        return model.inverse_transform(model.transform(EXACT * unit))

    assert_same_in_any_unit(fitted)


@pytest.mark.parametrize("missing", ["zero", "ignore"])
@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_factorize(loss, missing):
    def fitted(unit):
        options = {"loss": loss, "missing": missing, "max_epochs": 8, "tol": 0}
        if (loss, missing) == ("poisson", "ignore"):  # Its long start magnifies any rounding.
            options["dtype"] = "float64"
        model = hamsi.factorize(EXACT * unit, 4, nonnegative=True, **options)
        return model.row_factors @ model.col_factors.T

    assert_same_in_any_unit(fitted)


@pytest.mark.parametrize("X", [EXACT, HOLED], ids=["whole", "holed"])
@pytest.mark.parametrize("beta", [2, 1])
@pytest.mark.parametrize(
    "powers", sweep([(0, 0), (0.5, 0.5), (1, 0), (0, 1)], quick=[(0, 0), (1, 0)])
)
def test_a_custom_start_in_any_unit(powers, beta, X):
    for unit in UNITS:
        model = NMF(4, init="custom", solver="mu", beta_loss=beta, random_state=0)
        factors = model.fit_transform(X * unit, W=W * unit ** powers[0], H=H * unit ** powers[1])
        assert error(model.inverse_transform(factors) / unit) < 0.01
