"""The paper's methods and schemes, against plain NumPy and against its authors' figures."""

import re
from contextlib import suppress
from itertools import count

import numpy as np
import pytest
import scipy.sparse
from fit_samples import (
    SCHEMES,
    SOLVERS,
    assert_same_bits,
    entries_of,
    error_gradients,
    fit,
    low_rank,
    parameters,
    problem_of,
    rmse,
)
from numpy.testing import assert_allclose

import hamsi_cy as hamsi

PLAIN = {"penalty": 0, "bias": False, "dtype": "float64"}
SAMPLE = low_rank((30, 24), mean=3)
RANK = 3
# The paper's step sizes suit a million ratings at rank 50, and not a small matrix.
ETAS = {hamsi.Hamsi: None, hamsi.ClassicHamsi: 0.5, hamsi.MiniBatchGD: 3e-4}


def make_start():
    rng = np.random.default_rng(1)
    return tuple(rng.normal(size=(size, RANK)) for size in SAMPLE.truth.shape)


def subset_gradient(solver):
    """The gradient of the mean over one subset, as a function of the stacked factors."""
    blocks = problem_of(SAMPLE.triples, RANK, solver=solver, **PLAIN).term.blocks

    def gradient(x, subset):
        u, v = np.split(x.reshape(-1, RANK), blocks.shape[:1])
        rows, cols, _, _ = entries_of(blocks, subset)
        _, *sides = error_gradients(u, v, rows, cols, SAMPLE.dense()[rows, cols])
        return np.vstack(sides).ravel() / len(SAMPLE.values)

    return gradient


def numpy_descent(gradient, x, n_subsets, epochs, eta, gamma):
    steps = count(1)
    for epoch in range(epochs):
        for step in range(n_subsets):
            x = x - gradient(x, (epoch + 1 + step) % n_subsets) / (eta * next(steps)) ** gamma
    return x


def compact_product(pairs, sigma, g):
    """sigma g + W N W' g, as Algorithm 2 writes it."""
    s, y = np.array(pairs).transpose(1, 2, 0)
    w, r = np.hstack([s, sigma * y]), np.triu(s.T @ y)
    inverse = np.linalg.inv(r)
    corner = inverse.T @ (np.diag(r.diagonal()) + sigma * y.T @ y) @ inverse
    return sigma * g + w @ (np.block([[corner, -inverse.T], [-inverse, 0 * r]]) @ (w.T @ g))


def numpy_hamsi(gradient, x, n_subsets, epochs, eta, gamma, memory):
    pairs, sigma, steps, earlier = [], 500, count(1), None
    for epoch in range(epochs):
        for step in range(n_subsets + 1):
            g = gradient(x, (epoch + 1 + step) % n_subsets)
            if earlier is not None and (step == n_subsets or n_subsets == 1):
                s, y = x - earlier[0], g - earlier[1]
                if s @ y / np.linalg.norm(y) > 1e-6:
                    pairs, sigma = [*pairs, (s, y)][-memory:], min(sigma, s @ y / (y @ y))
            if step == 0 or n_subsets == 1:
                earlier = x, g
            if len(pairs) < memory:
                x = x - g / (eta / 60 * next(steps)) ** gamma
            else:
                x = x - compact_product(pairs, sigma, g) / (eta * next(steps)) ** gamma
    assert len(pairs) == memory
    return x


def check_against(reference, solver, *settings):
    start = make_start()
    x = reference(
        subset_gradient(solver), np.vstack(start).ravel(), solver.n_subsets, 14, *settings
    )
    model = fit(SAMPLE.triples, RANK, 14, solver=solver, init=start, n_threads=1, **PLAIN)
    assert_allclose(np.vstack([model.row_factors, model.col_factors]).ravel(), x, atol=1e-7)
    assert model.history[-1].train_rmse == pytest.approx(rmse(model, *SAMPLE.triples))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("n_subsets", "memory"), [(1, 5), (2, 1), (4, 5)])
def test_classic_hamsi_matches_numpy(scheme, n_subsets, memory):
    settings = {"scheme": scheme, "n_subsets": n_subsets, "memory": memory}
    check_against(numpy_hamsi, hamsi.ClassicHamsi(eta=60, gamma=0.6, **settings), 60, 0.6, memory)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("n_subsets", [1, 4])
def test_mini_batch_descent_matches_numpy(scheme, n_subsets):
    solver = hamsi.MiniBatchGD(scheme=scheme, n_subsets=n_subsets, eta=0.3, gamma=0.6)
    check_against(numpy_descent, solver, 0.3, 0.6)


def test_the_baseline_has_the_papers_constants():
    check_against(numpy_descent, hamsi.MiniBatchGD(n_subsets=8), 0.001, 0.51)


def test_the_classic_start_is_standard_normal_in_the_datas_own_unit():
    data = low_rank((300, 200), density=0.02, mean=50).triples
    model = fit(data, 20, 1, solver=hamsi.ClassicHamsi(eta=1e30), **PLAIN)
    for factors in (model.row_factors, model.col_factors):
        moments = [np.mean(factors**power) for power in (1, 2, 4)]
        assert_allclose(moments, [0, 1, 3], rtol=0.15, atol=0.05)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("schedule", ["det", "stoc"])
@pytest.mark.parametrize("kind", SOLVERS)
def test_every_scheme_works_with_both_schedules_and_all_solvers(kind, schedule, scheme):
    sample = low_rank((90, 80), density=0.6, mean=3)

    def fitted(n_threads):
        solver = kind(scheme=scheme, schedule=schedule, n_subsets=3, eta=ETAS[kind])
        options = {"penalty": 0.001, "bias": False, "n_threads": n_threads}
        return fit(sample.triples, 10, 40, solver=solver, **options)

    model = fitted(1)
    assert rmse(model, *sample.triples) < 0.5 * sample.values.std()
    if scheme != "hogwild":
        assert_same_bits(fitted(2), model)
    elif kind is hamsi.ClassicHamsi:
        # Lost additions spoil its unguarded pairs, so by chance a fit may stall or diverge.
        errors = [np.inf]
        for _ in range(5):
            with suppress(hamsi.DivergenceError):
                errors.append(rmse(fitted(2), *sample.triples))
        assert min(errors) < 0.8 * sample.values.std()
    else:
        assert rmse(fitted(2), *sample.triples) < 1.5 * rmse(model, *sample.triples)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", SOLVERS)
def test_more_subsets_than_entries(kind, scheme):
    solver = kind(scheme=scheme, n_subsets=9, eta=100)
    model = fit([[1, 2], [2, np.nan]], 1, 20, solver=solver, **PLAIN)
    assert np.isfinite(parameters(model)).all()
    assert model.history[-1].objective < model.history[0].objective


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_inspected_partition_is_the_one_that_a_fit_uses(scheme):
    solver = hamsi.ClassicHamsi(scheme=scheme, n_subsets=3)
    report = hamsi.inspect_partition(SAMPLE.triples, solver, random_state=5)
    blocks = problem_of(SAMPLE.triples, RANK, solver=solver, random_state=5).term.blocks
    assert report.block_sizes.tolist() == np.diff(blocks.block_starts).tolist()
    assert (report.n_subsets, report.n_colors > 0) == (3, scheme.startswith("color"))


@pytest.mark.parametrize("kind", [hamsi.ClassicHamsi, hamsi.MiniBatchGD])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("penalty", [0, "auto"])
@pytest.mark.parametrize("validation", [None, 0.2])
@pytest.mark.parametrize("epochs", [1, 50])
def test_steps_that_are_far_too_long_raise_an_error(kind, dtype, penalty, validation, epochs):
    options = {"dtype": dtype, "penalty": penalty, "validation": validation}
    with pytest.raises(hamsi.DivergenceError, match=rf"{kind.__name__} diverged.*eta.*Hamsi\(\)"):
        fit(SAMPLE.triples, RANK, epochs, solver=kind(n_subsets=2, eta=1e-7), **options)


def as_matrix(ratings):
    return scipy.sparse.coo_array((ratings["value"], (ratings["row"], ratings["col"])))


def test_classic_hamsi_follows_the_authors_program(real_data):
    trace = real_data("classic-trace")
    model = fit(
        as_matrix(real_data("ml-100k")),
        50,
        int(trace["epoch"][-1]),
        solver=hamsi.ClassicHamsi(n_subsets=int(trace["n_subsets"])),
        init=(trace["row_init"], trace["col_init"]),
        **PLAIN,
    )
    errors = [model.history[epoch - 1].train_rmse for epoch in trace["epoch"]]
    assert_allclose(errors, trace["train_rmse"], rtol=1e-4)


def test_the_classic_defaults_do_not_diverge_at_a_small_rank(real_data):
    # With four subsets this run ends in NaN.
    matrix = as_matrix(real_data("ml-100k"))
    model = fit(matrix, 10, 15, solver=hamsi.ClassicHamsi(), **PLAIN)
    assert model.history[-1].n_subsets == 16
    assert model.history[-1].train_rmse < matrix.data.std()


def test_par_work_stands_beside_the_papers(real_data):
    matrix = as_matrix(real_data("ml-1m"))
    solvers = [hamsi.ClassicHamsi(scheme=scheme, n_subsets=16) for scheme in SCHEMES]
    reports = {solver.scheme: hamsi.inspect_partition(matrix, solver) for solver in solvers}
    work = {scheme: report.par_work(16) for scheme, report in reports.items()}
    assert (work["strata-b"], work["color"]) == (69_145, 64_354)
    # The others depend on chance, on rounding and on empty columns.
    assert work["color-b"] == pytest.approx(64_193, rel=2e-3)
    assert work["hogwild"] == pytest.approx(62_513, abs=16)
    assert work["strata"] == pytest.approx(104_000, rel=0.01)
    assert reports["color-b"].color_sizes.std() < reports["color"].color_sizes.std() / 2


def test_where_the_authors_program_ends_in_nan_the_error_names_a_remedy_that_works(real_data):
    matrix = as_matrix(real_data("ml-100k"))
    with pytest.raises(hamsi.DivergenceError, match="eta") as caught:
        fit(matrix, 5, 100, solver=hamsi.ClassicHamsi(n_subsets=4), **PLAIN)
    eta = float(re.findall(r"try ([^)]+)\)", str(caught.value))[0])
    model = fit(matrix, 5, 100, solver=hamsi.ClassicHamsi(n_subsets=4, eta=eta), **PLAIN)
    assert model.history[-1].train_rmse < matrix.data.std()
