"""``nmf``, and that ``factorize`` and ``NMF`` are the same fit."""

import inspect

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from fit_samples import assert_same_bits
from loss_samples import beta_divergence
from mpi_tools import fit_whole
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer

import hamsi_cy as hamsi
from hamsi_cy.estimators import NMF

RNG = np.random.default_rng(0)
MEANS = RNG.gamma(2, 1, (60, 3)) @ RNG.gamma(1, 1, (3, 40))
COUNTS = RNG.poisson(MEANS) * 1.0
GAPS = RNG.random(MEANS.shape) < 0.3
LOSSES = {"squared": 2, "poisson": 1, "itakura-saito": 0, 1.5: 1.5}


def product(model):
    return model.predict(*np.ix_(model.row_ids, model.col_ids))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"penalty": 0.01}, {"bias": True}], ids=str)
@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_factorize_is_the_same_fit(loss, options, form):
    theirs = hamsi.factorize(
        form(COUNTS), 3, loss=loss, nonnegative=True, missing="zero", **options
    )
    assert_same_bits(hamsi.nmf(form(COUNTS), 3, loss=loss, **options), theirs)


@pytest.mark.parametrize(("loss", "tol"), [(2, 1.5e-5), (0.5, 1e-4)])
def test_the_estimator_is_the_same_fit(loss, tol):
    model = hamsi.nmf(COUNTS + 1, 3, loss=loss, init="nndsvda", tol=tol, dtype="float64")
    estimator = NMF(3, solver="mu", beta_loss=loss, random_state=0).fit(COUNTS + 1)
    assert estimator.n_iter_ == len(model.history)
    assert_allclose(estimator.components_, model.col_factors.T, atol=1e-12)


@pytest.mark.parametrize("l1", [(0, 0), (0.5, 2.0)])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_objective_is_as_documented_and_at_its_minimum(loss, l1):
    X, l2, beta = COUNTS + 1, (0.3, 1.0), LOSSES[loss]
    penalty = tuple(hamsi.Penalty(flat=weight) for weight in l2)
    options = {"tol": 1e-11, "max_epochs": 5000, "dtype": "float64"}
    model = hamsi.nmf(X, 3, loss=loss, l1=l1, penalty=penalty, **options)
    sides, means = (model.row_factors, model.col_factors), product(model)
    costs = sum(
        a * z.sum() + b * np.square(z).sum() / 2 for a, b, z in zip(l1, l2, sides, strict=True)
    )
    expected = beta_divergence(X, means, beta).sum() + costs
    last_solve = 1e-5 if any(l1) and beta != 2 else 0  # what the exact zeros may still gain
    assert -1e-6 < model.history[-1].objective / expected - 1 < 1e-6 + last_solve

    errors = means ** (beta - 2) * (means - X)
    for z, slopes, a, b in zip(
        sides, (errors @ sides[1], errors.T @ sides[0]), l1, l2, strict=True
    ):
        assert z.min() >= 0
        assert np.abs(z * (slopes + a + b * z)).max() < 1e-4 * expected


@pytest.mark.parametrize("X", [COUNTS, np.where(GAPS, np.nan, COUNTS)], ids=["whole", "gaps"])
@pytest.mark.parametrize("loss", ["squared", "poisson", 1.5])
def test_l1_makes_factors_exactly_zero(loss, X):
    plain, sparse = (hamsi.nmf(X, 6, loss=loss, l1=l1, penalty=0).col_factors for l1 in (0, 30))
    assert np.mean(sparse == 0) > np.mean(plain == 0) + 0.1


def test_a_gap_does_not_make_a_huge_value_an_outlier():
    X = COUNTS.copy()
    X[7, 7], X[0, 0] = 2000, np.nan
    assert hamsi.nmf(X, 5).predict(7, 7) == pytest.approx(2000, rel=0.05)


def test_rounding_in_float32_does_not_end_a_nearly_exact_fit():
    X = load_breast_cancer().data
    errors = [
        np.linalg.norm(product(hamsi.nmf(X, 8, dtype=dtype, max_epochs=10**4)) - X)
        for dtype in ("float32", "float64")
    ]
    assert errors[0] < 1.1 * errors[1]


def test_a_small_fit_with_biases_keeps_both_of_its_components():
    rng = np.random.default_rng(1)
    full = 2 * rng.random((10, 2)) @ rng.random((2, 8))
    X = np.where(rng.random(full.shape) < 0.8, full, np.nan)
    assert_allclose(product(hamsi.factorize(X, 2, nonnegative=True, bias=True)), full, atol=0.02)


@pytest.mark.parametrize("rank", [3, 20])
@pytest.mark.parametrize("loss", LOSSES)
def test_gaps_are_filled_better_than_by_the_columns_means(loss, rank):
    X = np.where(GAPS, np.nan, COUNTS + 1)
    errors = (product(hamsi.nmf(X, rank, loss=loss)) - MEANS - 1)[GAPS]
    trivial = (np.nanmean(X, axis=0) - MEANS - 1)[GAPS]
    assert np.linalg.norm(errors) < 0.8 * np.linalg.norm(trivial)


def test_a_sparse_matrix_has_zeros_or_gaps_as_it_is_told():
    X = np.where(GAPS, np.nan, COUNTS)
    cells = np.nonzero(~GAPS)
    listed = scipy.sparse.coo_array((COUNTS[cells], cells), COUNTS.shape)
    assert_same_bits(hamsi.nmf(scipy.sparse.csr_array(X), 3), hamsi.nmf(X, 3))
    assert_same_bits(hamsi.nmf(listed, 3, missing="ignore"), hamsi.nmf(X, 3))
    assert_allclose(
        product(hamsi.nmf(listed, 3)), product(hamsi.nmf(np.nan_to_num(X), 3)), atol=0.2
    )


@pytest.mark.parametrize("init", [None, "nndsvda"])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_frame_keeps_its_labels_and_the_model_saves_and_folds_in(loss, gaps, init, tmp_path):
    labels = [f"cell {i}" for i in RNG.permutation(60)], [f"gene {j}" for j in range(40)]
    frame = pd.DataFrame(np.where(GAPS & gaps, np.nan, MEANS), *labels)
    hamsi.nmf(frame, 3, loss=loss, init=init, max_epochs=300, tol=0).save(tmp_path / "model.npz")
    model = hamsi.load(tmp_path / "model.npz")
    assert model.loss == loss
    assert_array_equal(model.row_ids, labels[0])
    for each in (model, model.fold_in(frame)):
        assert np.linalg.norm(product(each) - MEANS) < 0.05 * np.linalg.norm(MEANS)


@pytest.mark.parametrize("loss", LOSSES)
def test_bits_do_not_depend_on_the_threads(loss):
    X = np.tile(COUNTS + 1, (12, 12))
    assert_same_bits(
        *(hamsi.nmf(X, 5, loss=loss, max_epochs=9, tol=0, n_threads=n) for n in (1, 3))
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_it_resumes_and_starts_warm(loss, tmp_path):
    def fit(**options):
        return hamsi.nmf(COUNTS + 1, 3, loss=loss, l1=0.1, tol=0, **options)

    cut, path = fit(max_epochs=5, checkpoint=tmp_path / "fit.ckpt"), tmp_path / "fit.ckpt"
    resumed, expected = fit(max_epochs=200, checkpoint=path), fit(max_epochs=200).history[-1]
    assert resumed.history[:5] == cut.history
    for model in (resumed, fit(max_epochs=200, init=cut)):
        assert model.history[-1].objective == pytest.approx(expected.objective, rel=0.002)
    with pytest.raises(ValueError, match="l1"):
        hamsi.nmf(COUNTS + 1, 3, loss=loss, tol=0, checkpoint=path)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_two_processes_reach_the_same_objective(pool, loss):
    cells = np.nonzero(COUNTS)
    data, options = (*cells, COUNTS[cells]), {"loss": loss, "l1": 0.5, "max_epochs": 30, "tol": 0}
    shared = pool(2, fit_whole, data, 3, function=hamsi.nmf, **options)[0]
    expected = hamsi.nmf(data, 3, **options).history[-1].objective
    assert shared.history[-1].objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss": "huber"}, "loss must be"),
        ({"loss": np.nan}, "loss must be"),
        ({"loss": "itakura-saito"}, "0 at"),
        ({"loss": -1, "X": scipy.sparse.eye_array(4)}, "0 at"),
        ({"loss": 0, "X": np.where(GAPS, np.nan, COUNTS)}, "0 at"),
        ({"l1": -1}, "l1"),
        ({"l1": (1, 2, 3)}, "l1.*pair"),
        ({"penalty": ("none", 1)}, "penalty"),
        ({"init": "svd"}, "init"),
        ({"init": "nndsvd", "rank": 41}, "at most 40"),
        ({"missing": None}, "missing"),
        ({"X": COUNTS - 1}, "negative"),
        ({"X": hamsi.Entries([0, 1], [0, 1], [1, np.nan])}, "NaN"),
        ({"validation": 0.1}, "fraction"),
        ({"solver": hamsi.ClassicHamsi()}, "ClassicHamsi"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input_is_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        hamsi.nmf(**{"X": COUNTS, "rank": 2} | options)


@pytest.mark.parametrize(
    "function", [hamsi.nmf, hamsi.factorize, hamsi.factorize_implicit, hamsi.factorize_tensor]
)
def test_the_run_options_are_listed_and_a_misspelt_one_is_refused(function):
    assert inspect.signature(function).parameters["max_epochs"].default == 1000
    with pytest.raises(TypeError, match="max_epoch"):
        function(COUNTS, 2, max_epoch=3)


def test_a_single_row_keeps_its_values():
    model = hamsi.factorize(np.array([[0.55, 2.47, 0.88]]), 1, nonnegative=True)
    assert_allclose(product(model), [[0.55, 2.47, 0.88]], atol=0.05)


@pytest.mark.parametrize("loss", ["squared", "poisson", 1.5])
def test_a_matrix_of_zeros_is_fitted_under_l1(loss):
    assert not product(hamsi.nmf(np.zeros((30, 20)), 2, loss=loss, l1=0.1)).any()
