"""``NMF`` against scikit-learn's."""

import numpy as np
import pytest
import scipy.sparse
from sklearn import decomposition
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

from hamsi_cy.estimators import NMF, MiniBatchNMF, non_negative_factorization

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
DIGITS = load_digits().data[:400]
HOLED = np.where(np.random.default_rng(0).random(DIGITS.shape) < 0.2, np.nan, DIGITS)
PENALTIES = [
    {"alpha_W": 0.0, "alpha_H": 0.0, "l1_ratio": 0.0},
    {"alpha_W": 0.05, "alpha_H": 0.05, "l1_ratio": 0.0},
    {"alpha_W": 0.02, "alpha_H": 0.02, "l1_ratio": 1.0},
    {"alpha_W": 0.1, "alpha_H": 0.01, "l1_ratio": 0.5},
    {"alpha_W": 1.0, "alpha_H": 0.5, "l1_ratio": 0.8},
]


def objective(X, W, H, alpha_W, alpha_H, l1_ratio):
    """As scikit-learn documents it."""
    total = np.nansum((X - W @ H) ** 2) / 2
    for factors, weight in (W, X.shape[1] * alpha_W), (H, X.shape[0] * alpha_H):
        total += weight * (l1_ratio * factors.sum() + (1 - l1_ratio) * (factors**2).sum() / 2)
    return total


def in_plain_unit(X):
    """Values that go in no steps, in the unit where scikit-learn fills NNDSVD's zeros as we do."""
    X = X.power(1.1) if scipy.sparse.issparse(X) else X**1.1
    return X * (X.sum() / (X * X).sum())


def projected_slopes(X, W, H, alpha_W, alpha_H, l1_ratio):
    errors = np.nan_to_num(W @ H - X)
    for factors, slopes, weight in (
        (W, errors @ H.T, X.shape[1] * alpha_W),
        (H, W.T @ errors, X.shape[0] * alpha_H),
    ):
        slopes = slopes + weight * (l1_ratio + (1 - l1_ratio) * factors)
        yield np.where(factors > 0, slopes, np.minimum(slopes, 0))


@pytest.mark.parametrize("init", [None, "random", "nndsvd", "nndsvda", "nndsvdar"])
@pytest.mark.parametrize("X", [DIGITS + 1, DIGITS.T[1:30] + 1, scipy.sparse.csc_array(DIGITS)])
@pytest.mark.parametrize("stepped", [True, False])
def test_the_first_iterations_are_scikit_learns(X, init, stepped):
    options = {"init": init, "max_iter": 5, "random_state": 3, **PENALTIES[3]}
    if not stepped:
        X, options = in_plain_unit(X), options | {"alpha_W": 0.005, "alpha_H": 0.0005}
    ours, theirs = NMF(5, **options).fit(X), decomposition.NMF(5, **options).fit(X)
    np.testing.assert_allclose(ours.components_, theirs.components_, atol=1e-5)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("rank", [4, 10])
def test_we_end_no_higher_from_the_same_start(rank, penalty):
    rng = np.random.default_rng(rank)
    W, H = rng.random((len(DIGITS), rank)), rng.random((rank, 64))
    ends = []
    for kind in NMF, decomposition.NMF:
        model = kind(init="custom", **penalty)
        factors = model.fit_transform(DIGITS, W=W.copy(), H=H.copy())
        ends.append(objective(DIGITS, factors, model.components_, **penalty))
    assert ends[0] <= 1.001 * ends[1]


def test_components_that_the_first_sweep_kills_come_back():
    X, options = DIGITS[:200], {"n_components": 10, "random_state": 0, **PENALTIES[1]}
    assert (NMF(max_iter=1, **options).fit(X).components_.max(axis=1) < 1e-9).any()
    assert (NMF(**options).fit(X).components_.max(axis=1) > 1).all()


@pytest.mark.parametrize(
    ("X", "penalty"),
    [(DIGITS, each) for each in PENALTIES] + [(HOLED, each) for each in PENALTIES[1:]],
)
def test_the_optimality_conditions_hold(X, penalty, capsys):
    model = NMF(5, tol=1e-11, max_iter=3000, random_state=0, verbose=1, n_threads=1, **penalty)
    W, H = model.fit_transform(X), model.components_
    assert W.min() == H.min() == 0
    on_W, on_H = projected_slopes(X, W, H, **penalty)
    assert np.abs(on_W).max() < 1e-10 * (DIGITS @ H.T).max()
    assert np.abs(on_H).max() < 1e-5 * (W.T @ DIGITS).max()
    reported = float(capsys.readouterr().out.split()[-1])
    assert reported == pytest.approx(objective(X, W, H, **penalty), rel=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("missing", ["zero", "ignore"])
@pytest.mark.parametrize("X", [DIGITS, HOLED, scipy.sparse.csr_array(DIGITS)])
def test_transform_agrees_with_the_fit_and_with_single_rows(X, missing, dtype):
    X, model = X.astype(dtype), NMF(8, max_iter=20, missing=missing, random_state=0)
    W = model.fit_transform(X)
    assert W.dtype == model.components_.dtype == dtype
    np.testing.assert_array_equal(model.transform(X), W)
    np.testing.assert_array_equal(model.transform(X[[77]]), W[[77]])
    known = X.toarray() if scipy.sparse.issparse(X) else X
    if scipy.sparse.issparse(X) and missing == "ignore":
        known[known == 0] = np.nan
    error = np.sqrt(np.nansum((known - model.inverse_transform(W)) ** 2))
    assert model.reconstruction_err_ == pytest.approx(error, rel=1e-5)


@pytest.mark.parametrize("init", [None, "nndsvd", "nndsvda", "random"])
def test_missing_cells_are_recovered(init):
    rng = np.random.default_rng(0)
    truth = rng.random((100, 3)) @ rng.random((3, 40))
    X = np.where(rng.random(truth.shape) < 0.4, np.nan, truth)
    model = NMF(3, init=init, max_iter=1000, random_state=0)
    np.testing.assert_allclose(model.inverse_transform(model.fit_transform(X)), truth, atol=0.01)


def test_a_sparse_matrix_has_zeros_beside_its_nans():
    dense, sparse = (NMF(4, random_state=0).fit(X) for X in (HOLED, scipy.sparse.csr_array(HOLED)))
    np.testing.assert_array_equal(sparse.components_, dense.components_)


def test_repeated_cells_add_up():
    X = scipy.sparse.coo_array(([4.0, 5.0, 1.0], ([0, 0, 1], [0, 0, 1])))
    model = NMF(1)
    assert model.inverse_transform(model.fit_transform(X))[0, 0] == pytest.approx(9)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_rows_of_zeros_get_zeros_as_do_empty_ones_under_a_penalty(form):
    for fill, alpha in (0, 0), (np.nan, 0.01):
        model = NMF(3, alpha_W=alpha, random_state=0).fit(DIGITS)
        assert not model.transform(form(np.full((2, 64), fill))).any()
    assert not NMF(2).fit_transform(form(np.zeros((4, 3)))).any()


def test_tol_and_max_iter():
    X = in_plain_unit(DIGITS)
    counts = [NMF(6, tol=tol, random_state=0).fit(X).n_iter_ for tol in (1e-1, 1e-4, 0)]
    assert counts[0] < counts[1] < counts[2] == 200
    with pytest.warns(ConvergenceWarning, match="Maximum number of iterations 3"):
        NMF(6, max_iter=3).fit(DIGITS)


def test_the_number_of_components_and_a_custom_start():
    X, W, H = DIGITS[:20, 2:7], np.ones((20, 2)), np.eye(2, 5)
    assert NMF().fit(X).n_components_ == NMF(None).fit(X).n_components_ == 5
    assert NMF(init="custom").fit(X, W=W, H=H).n_components_ == 2
    assert (W == 1).all() and (np.eye(2, 5) == H).all()
    with pytest.warns(RuntimeWarning, match="ignored"):
        NMF(2).fit(X, W=W, H=H)
    for start, message in ((None, "needs W"), (-W, "Negative"), (0 * W, "zeros"), (W.T, "shapes")):
        with pytest.raises(ValueError, match=message):
            NMF(init="custom").fit(X, W=start, H=H)


@pytest.mark.parametrize("n_components", ["auto", None])
def test_too_many_features_for_the_default_rank(n_components):
    X = np.ones((5, 4200))
    for fit in (
        NMF(n_components).fit,
        MiniBatchNMF(n_components).fit,
        MiniBatchNMF(n_components).partial_fit,
        lambda X: non_negative_factorization(X, n_components=n_components),
    ):
        with pytest.raises(ValueError, match=r"4,200 features; pass .* n_components=20"):
            fit(X)
    assert NMF(2).fit(X).n_components_ == 2


def test_a_default_rank_that_does_not_suit_says_what_to_pass():
    with pytest.raises(ValueError, match="pass an n_components of at most 5"):
        NMF(init="nndsvd").fit(np.ones((5, 9)))
    with pytest.raises(MemoryError, match="4,000 features; pass"):
        NMF().fit(scipy.sparse.eye(10**7, 4000))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("beta_loss", "kullback-leibler"),
        ("beta_loss", 1),
        ("beta_loss", "hellinger"),
        ("beta_loss", np.nan),
        ("solver", "als"),
        ("shuffle", "yes"),
        ("init", "svd"),
        ("init", "nndsvd"),
        ("n_components", 0),
        ("alpha_W", -1),
        ("alpha_H", "other"),
        ("l1_ratio", 1.5),
        ("tol", -1),
        ("max_iter", 0),
        ("missing", "skip"),
        ("n_threads", 0),
    ],
)
def test_options_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        NMF(**{"n_components": 4, name: value}).fit(np.ones((3, 3)))


@pytest.mark.parametrize(("value", "message"), [(-1, "Negative"), (np.inf, "infinity")])
def test_values_are_refused(value, message):
    with pytest.raises(ValueError, match=message):
        NMF(1).fit([[1, np.nan], [2, value]])


def test_masked_cells_are_missing_whatever_they_hide():
    masked = np.ma.array(np.nan_to_num(HOLED, nan=1e9), mask=np.isnan(HOLED))
    found, expected = (NMF(3, max_iter=5, random_state=0).fit(X) for X in (masked, HOLED))
    assert (found.components_ == expected.components_).all()
    assert (found.transform(masked) == expected.transform(HOLED)).all()
