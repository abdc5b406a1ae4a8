"""Models under a beta divergence other than the squared and Poisson losses."""

import numpy as np
import pytest
from model_samples import random_model, row_objective
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize

import hamsi_cy as hamsi
from hamsi_cy._model import row_solver
from hamsi_cy._objective import Beta

RNG = np.random.default_rng(0)
W, H = RNG.gamma(2, size=(30, 3)), RNG.gamma(2, size=(20, 3))
VALUES = W @ H.T * RNG.gamma(20, 1 / 20, (30, 20))
HOLES = RNG.random(VALUES.shape) < 0.2
L2, L1 = 0.02, 0.05

each_beta = pytest.mark.parametrize("beta", [-0.5, 0, 0.5, 1.5, 3])
each_missing = pytest.mark.parametrize("missing", ["zero", "ignore"])


def beta_model(beta, missing):
    objective = row_objective(
        3,
        per_entry=np.zeros(4),
        flat=np.full(4, L2),
        l1=np.full(4, L1),
        bias=False,
        nonnegative=True,
        missing=missing,
    )
    return random_model(
        30,
        20,
        row_factors=W,
        col_factors=H,
        offset=0,
        row_bias=np.zeros(30),
        col_bias=np.zeros(20),
        history=(),
        loss=Beta(parameter=beta),
        objective=objective,
        col_objective=objective,
    )


def sample(beta, missing):
    """With gaps, or with zeros where the loss allows them."""
    if missing == "ignore":
        return np.where(HOLES, np.nan, VALUES)
    return np.where(HOLES, 0, VALUES) if beta > 0 else VALUES


def assert_minimum(beta, found, fixed, values):
    known = ~np.isnan(values)
    fixed, values = fixed[known], values[known]

    def cost(z):
        means = fixed @ z
        if beta == 0:
            losses = values / means + np.log(means)
        else:
            losses = means**beta / beta - values * means ** (beta - 1) / (beta - 1)
        return losses.sum() + L2 * z @ z / 2 + L1 * z.sum()

    best = minimize(cost, np.ones(3), bounds=[(1e-12, None)] * 3, options={"ftol": 1e-15})
    assert cost(found) <= best.fun + 1e-8 * abs(best.fun)
    assert_allclose(found, best.x, atol=5e-3)


@each_beta
@each_missing
def test_rows_and_columns_get_their_minimum(beta, missing):
    model, data = beta_model(beta, missing), sample(beta, missing)
    rows, cols = model.fold_in(data), model.fold_in_cols(data)
    for i in range(4):
        assert_minimum(beta, rows.row_factors[i], H, data[i])
        assert_minimum(beta, cols.col_factors[i], W, data[:, i])


def test_zeros_count_alike_in_every_form_and_batch(monkeypatch):
    model, data = beta_model(0.5, "zero"), np.tile(sample(0.5, "zero"), (3, 1))
    data[7] = 0
    whole = model.fold_in(data).row_factors
    assert not whole[7].any()
    assert_array_equal(model.fold_in(sparse.csr_array(data)).row_factors, whole)
    cols = np.flatnonzero(data[5]).repeat(2)
    halves = model.fold_in((0 * cols, cols, data[5, cols] / 2))
    assert_array_equal(halves.row_factors[0], whole[5])
    monkeypatch.setattr(row_solver, "BATCH_WORK", 1)
    assert_array_equal(model.fold_in(data, n_threads=1).row_factors, whole)


@pytest.mark.parametrize("beta", [0, -0.5])
@each_missing
def test_a_zero_with_an_infinite_loss_is_refused(beta, missing):
    model, data = beta_model(beta, missing), VALUES.copy()
    data[4, 9] = 0
    with pytest.raises(ValueError, match=r"(id 4 |\(4, 9\)).*infinite"):
        model.fold_in(data)
    with pytest.raises(ValueError, match=r"(id 9 |\(4, 9\)).*infinite"):
        model.fold_in_cols(data)


def test_a_repeated_cell_does_not_stand_in_for_an_absent_one():
    with pytest.raises(ValueError, match="has a zero"):
        beta_model(0, "zero").fold_in((["new"] * 20, [0, *range(19)], np.ones(20)))


def test_negative_values_are_refused():
    with pytest.raises(ValueError, match="at least 0"):
        beta_model(1.5, "ignore").fold_in(-VALUES)


@each_beta
@each_missing
def test_a_file_keeps_the_loss(beta, missing, tmp_path):
    model, data = beta_model(beta, missing), sample(beta, missing)
    model.save(tmp_path / "model.npz")
    loaded = hamsi.load(tmp_path / "model.npz")
    assert loaded.loss == model.loss == ("itakura-saito" if beta == 0 else beta)
    assert type(loaded.loss) is (str if beta == 0 else float)
    assert_allclose(loaded.predict(*np.indices(data.shape)), W @ H.T)
    assert_array_equal(loaded.fold_in(data).row_factors, model.fold_in(data).row_factors)
    assert_array_equal(loaded.fold_in_cols(data).col_factors, model.fold_in_cols(data).col_factors)


def test_there_is_no_standard_deviation():
    with pytest.raises(ValueError, match=r"itakura-saito.*no standard deviation"):
        beta_model(0, "zero").predict(0, 0, return_std=True)
