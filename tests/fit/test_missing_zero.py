"""``factorize(missing="zero")``, signed and non-negative."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import hamsi_cy as hamsi
from hamsi_cy._cli import main

both_signs = pytest.mark.parametrize("nonnegative", [False, True])
both_forms = pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])


def counts(shape=(60, 40), seed=0):
    rng = np.random.default_rng(seed)
    rates = rng.gamma(0.5, size=(shape[0], 4)) @ rng.gamma(0.5, size=(4, shape[1]))
    return rng.poisson(rates).astype(float)


def fit(data, rank=4, **options):
    return hamsi.factorize(data, rank, missing="zero", **options)


def converge(data, rank=4, **options):
    return fit(data, rank, dtype="float64", tol=1e-15, max_epochs=5000, **options)


def fitted(model):
    return model.predict(model.row_ids[:, None], model.col_ids)


@both_forms
@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("shape", [(200, 80), (80, 200)])
def test_signed_factors_reach_the_truncated_svd(form, bias, shape):
    matrix = counts(shape)
    model = fit(form(matrix), 10, bias=bias, tol=1e-7)
    centred = matrix - matrix.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    best = np.linalg.norm(np.linalg.svd(centred if bias else matrix, compute_uv=False)[10:])
    error = np.linalg.norm(fitted(model) - matrix)
    assert error == pytest.approx(best, rel=1e-4)
    assert model.history[-1].train_rmse == pytest.approx(error / matrix.size**0.5, rel=1e-4)


@both_signs
@both_forms
@pytest.mark.parametrize("bias", [False, True])
def test_optimality_conditions_hold_under_a_penalty(form, nonnegative, bias):
    matrix = 37 * counts()
    penalty = hamsi.Penalty(per_entry=0.05, flat=2)
    model = converge(form(matrix), penalty=penalty, nonnegative=nonnegative, bias=bias)
    residuals = fitted(model) - matrix
    u, v, objective = model.row_factors, model.col_factors, np.square(residuals).sum() / 2
    for own, other, biases, errors in (
        (u, v, model.row_bias, residuals),
        (v, u, model.col_bias, residuals.T),
    ):
        ridge = len(other) * 0.05 + 2
        slopes = errors @ other + ridge * own
        if nonnegative:
            assert own.min() == 0
            slopes = np.where(own > 0, slopes, np.minimum(slopes, 0))
        assert np.abs(slopes).max() < 1e-5 * np.abs(errors @ other).max() + 0.01
        assert not bias or np.abs(errors.sum(axis=1) + ridge * biases).max() < 0.01
        objective += ridge * (np.square(own).sum() + biases @ biases) / 2
    assert model.history[-1].objective == pytest.approx(objective, rel=1e-10)
    folded = model.fold_in(form(matrix))
    np.testing.assert_allclose(fitted(folded), fitted(model), atol=1e-2)


@pytest.mark.parametrize(("dtype", "error"), [("float32", 1e-3), ("float64", 1e-6)])
@both_signs
def test_exact_factors_are_found(nonnegative, dtype, error):
    rng = np.random.default_rng(0)
    u, v = np.maximum(rng.normal(size=(2, 80, 5)), 0)
    model = fit(u @ v.T, 5, nonnegative=nonnegative, dtype=dtype)
    assert np.linalg.norm(fitted(model) - u @ v.T) < error * np.linalg.norm(u @ v.T)


@both_signs
def test_every_form_of_the_same_cells_gives_the_same_fit(nonnegative):
    matrix = counts() + np.eye(60, 40) + np.eye(60, 40, -20)
    rows, cols = np.nonzero(matrix)
    order = np.random.default_rng(0).permutation(len(rows))
    triples = rows[order], cols[order], matrix[rows, cols][order]
    frozen = matrix.copy()
    frozen.flags.writeable = False
    expected = fitted(converge(matrix, nonnegative=nonnegative))
    for data in (
        frozen,
        np.asfortranarray(matrix),
        np.repeat(matrix, 2, axis=1)[:, ::2],
        matrix.astype(">i4"),
        scipy.sparse.csc_matrix(matrix),
        triples,
        hamsi.Entries(*triples, weights=np.ones(len(rows))),
    ):
        model = converge(data, nonnegative=nonnegative)
        np.testing.assert_allclose(fitted(model), expected, atol=1e-4)


@both_signs
def test_repeated_cells_add_up(nonnegative):
    rows, cols, values = [0, 0, 1], [0, 0, 1], [4.0, 5.0, 1.0]
    unsummed = scipy.sparse.csr_array((values, cols, [0, 2, 3]))
    for data in (rows, cols, values), scipy.sparse.coo_array((values, (rows, cols))), unsummed:
        assert fit(data, 1, nonnegative=nonnegative).predict(0, 0) == pytest.approx(9, rel=1e-4)
    assert unsummed.data.tolist() == values


@both_signs
@both_forms
def test_threads_do_not_change_a_bit(form, nonnegative):
    data = form(counts((3000, 300)))
    options = {"nonnegative": nonnegative, "tol": 0, "max_epochs": 14}
    first, *others = (fit(data, 50, n_threads=n, **options) for n in (1, 2, 7))
    for model in others:
        np.testing.assert_array_equal(model.row_factors, first.row_factors)
        np.testing.assert_array_equal(model.col_factors, first.col_factors)


@both_signs
@both_forms
def test_units_do_not_matter(form, nonnegative):
    errors = [
        fit(form(unit * counts()), nonnegative=nonnegative).history[-1].train_rmse / unit
        for unit in (1, 1e-6, 1e9, 1e-25, 1e25)
    ]
    np.testing.assert_allclose(errors, errors[0], rtol=1e-3)


def test_seeded_sweep_stays_finite_and_never_climbs():
    rng = np.random.default_rng(0)
    for _ in range(80):
        shape = rng.choice([1, 2, 9, 40], 2)
        matrix = rng.choice([np.ones, rng.random])(shape) * (rng.random(shape) < 2 * rng.random())
        matrix[0, 0] = 1
        matrix *= 10.0 ** rng.integers(-6, 7)
        nonnegative, bias, sparse = rng.random(3) < 0.5
        model = fit(
            scipy.sparse.csr_array(matrix) if sparse else matrix,
            int(rng.choice([1, 3, 20])),
            nonnegative=nonnegative,
            bias=bias,
            penalty=float(rng.choice([0, 0.01, 1e6])),
            dtype=str(rng.choice(["float32", "float64"])),
            tol=0,
            max_epochs=25,
        )
        objectives, size = [epoch.objective for epoch in model.history], np.square(matrix).sum()
        assert np.diff(objectives).max() < 1e-5 * size
        assert np.square(fitted(model) - matrix).sum() <= 1.001 * size
        assert not nonnegative or min(model.row_factors.min(), model.col_factors.min()) >= 0


@both_signs
def test_memory_follows_the_stored_cells(nonnegative):
    rows, cols = np.random.default_rng(0).integers(100_000, size=(2, 1000))
    matrix = scipy.sparse.coo_array((0.99 ** np.arange(1000), (rows, cols)), (100_000, 100_000))
    tracemalloc.start()
    model = fit(matrix, 5, nonnegative=nonnegative)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert model.row_factors.shape == (100_000, 5)
    assert not np.delete(model.row_factors, rows, axis=0).any()
    assert model.predict(rows[:100], cols[:100]).sum() > 4


@both_signs
@pytest.mark.parametrize("bias", [False, True])
def test_a_warm_start_goes_on_from_the_model(nonnegative, bias):
    matrix, options = 100 * counts(), {"nonnegative": nonnegative, "bias": bias}
    model = converge(matrix, **options)
    again = fit(matrix, init=model, tol=0, max_epochs=1, **options)
    np.testing.assert_allclose(fitted(again), fitted(model), atol=0.1)
    longer = np.vstack([matrix, matrix[:5]])
    warm, cold = fit(longer, init=model, **options), fit(longer, **options)
    assert warm.history[-1].objective < 1.002 * cold.history[-1].objective


@both_signs
def test_validation_returns_the_best_epoch(nonnegative):
    held = counts() + np.random.default_rng(1).random((60, 40))
    model = fit(counts(), 12, validation=held, nonnegative=nonnegative)
    best = min(epoch.validation_rmse for epoch in model.history)
    assert np.sqrt(np.mean((fitted(model) - held) ** 2)) == pytest.approx(best)


def test_a_saved_model_still_folds_in_with_zeros(tmp_path):
    matrix = scipy.sparse.csr_array(counts())
    model = converge(matrix, nonnegative=True)
    model.save(tmp_path / "model.npz")
    folded = hamsi.load(tmp_path / "model.npz").fold_in(matrix)
    np.testing.assert_allclose(folded.row_factors, model.row_factors, atol=1e-5)


def test_command_line(tmp_path):
    matrix = scipy.sparse.coo_array(counts())
    data, saved = tmp_path / "counts.npz", tmp_path / "model.npz"
    scipy.sparse.save_npz(data, matrix)
    options = ["--rank", "4", "--missing", "zero", "--nonnegative", "--output", str(saved)]
    assert main(["fit", str(data), *options]) == 0
    triples = matrix.row, matrix.col, matrix.data
    expected = fitted(fit(triples, nonnegative=True))
    np.testing.assert_allclose(fitted(hamsi.load(saved)), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (hamsi.Entries([0, 1], [0, 1], [1, 2], weights=[1, 2]), {}, "weighted entries"),
        (np.eye(3), {"validation": 0.1}, "fraction"),
        (np.eye(3), {"solver": hamsi.ClassicHamsi()}, "ClassicHamsi"),
        (-np.eye(3), {"nonnegative": True}, "negative"),
        (scipy.sparse.csr_array(-np.eye(3)), {"nonnegative": True}, "negative"),
        ([[1, np.inf]], {}, "infinite"),
        (np.empty((0, 3)), {}, "no entries"),
        (1e200 * np.eye(3), {}, "unit"),
        (np.eye(3), {"init": (np.ones((3, 4)), np.ones((2, 4)))}, "shape"),
        (np.eye(3), {"init": (np.full((3, 4), 1e30),) * 2, "nonnegative": True}, "not finite"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)
