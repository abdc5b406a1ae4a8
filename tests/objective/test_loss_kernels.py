"""Every loss in the matrix and tensor kernels, against NumPy."""

import numpy as np
import pytest
import scipy.sparse
from fit_samples import TALL, WIDE, assert_close, each_dtype, entries_of, problem_of
from loss_samples import OPTIONS, draw, each_loss, plain_loss, plain_misfit
from numpy.testing import assert_allclose
from scipy.special import kl_div
from tensor_samples import contractions, products

import hamsi_cy as hamsi
from hamsi_cy._kernels import MatrixKernel
from hamsi_cy._objective import Beta, Huber, KullbackLeibler, Logistic, Poisson

BETAS = [-1, 0, 0.3, 0.5, 1.001, 1.5, 3]


def point(problem):
    """Its scores are of the order of 1, and positive where the loss needs that."""
    order, rank, rng = len(problem.lanes.shape), problem.lanes.rank, np.random.default_rng(1)
    x = np.zeros((sum(problem.lanes.shape), problem.lanes.width), problem.dtype)
    if problem.term.loss.positive:
        x[:, :rank] = rng.uniform(0.2, 2, (len(x), rank)) / rank ** (1 / order)
    else:
        x[:, :rank] = rng.normal(size=(len(x), rank)) / rank ** (0.5 / order)
    return x


def assert_near(found, expected, dtype):
    """Finite differences are less exact than float64."""
    assert_allclose(
        found, expected, atol=max(200 * np.finfo(dtype).eps, 1e-7) * np.abs(expected).max()
    )


def check_matrix(problem, kernel, loss):
    x, phases, dtype = point(problem), problem.term.phases, problem.dtype
    rows, cols, values, weights = entries_of(problem.term.blocks)
    u, v = np.split(x.astype(float), problem.lanes.shape[:1])
    scores = np.einsum("ij,ij->i", u[rows], v[cols])
    deviance, squared_error, slopes = plain_misfit(loss, scores, values, weights)
    slopes, found = scipy.sparse.csr_array((slopes, (rows, cols))), np.ones_like(x)
    for misfit in kernel.misfit(phases, x.ravel(), found.ravel()), kernel.misfit(phases, x.ravel()):
        assert_near(misfit[0], deviance, dtype)
        assert_near(misfit[1], squared_error, dtype)
    assert_near(found, 1 + np.vstack([slopes @ v, slopes.T @ u]), dtype)


@each_dtype
@each_loss
@pytest.mark.parametrize("rank", [1, 6, 20, 50, 300])
def test_the_matrix_kernel(instruction_set, dtype, kind, rank):
    # The last has runs that are longer than the kernel takes at a time.
    for shape, weighted in (TALL, False), (WIDE, True), ((3, 900), True):
        data = draw(kind, shape, weighted=weighted).data
        problem = problem_of(data, rank, bias=False, dtype=dtype, **OPTIONS[kind])
        check_matrix(problem, problem.term.kernel, problem.term.loss)


@each_dtype
@pytest.mark.parametrize("rank", [3, 6, 12, 20, 40])
def test_the_tight_rows_of_all_cells(instruction_set, dtype, rank):
    counts = draw("kl").values
    problem = problem_of(counts, rank, missing="zero", dtype=dtype, **OPTIONS["kl"])
    assert (problem.lanes.width - rank) * problem.dtype.itemsize < 32
    x = point(problem)
    u, v = np.split(x.astype(float), problem.lanes.shape[:1])
    values, found = counts / problem.layout.units.scale, np.zeros_like(x)
    misfit, slopes = (
        problem.term.add_gradient(x.ravel(), found.ravel(), None),
        1 - values / (u @ v.T),
    )
    assert_near(misfit[0], 2 * kl_div(values, u @ v.T).sum(), dtype)
    assert_near(found, np.vstack([slopes @ v, slopes.T @ u]), dtype)


@each_dtype
@pytest.mark.parametrize("beta", BETAS)
def test_every_beta(instruction_set, dtype, beta):
    problem = problem_of(draw("kl").data + (beta <= 0), 5, dtype=dtype, **OPTIONS["kl"])
    loss = Beta(parameter=beta)
    check_matrix(problem, MatrixKernel(problem.term.blocks, problem.lanes.width, loss, 2), loss)


@each_dtype
@each_loss
@pytest.mark.parametrize(("shape", "density"), [((9, 30, 14), 0.1), ((33, 3, 40), 0.97)])
@pytest.mark.parametrize("rank", [3, 20])
def test_the_tensor_kernel(instruction_set, dtype, kind, shape, density, rank):
    data = draw(kind, shape, density).data
    problem = problem_of(data, rank, hamsi.factorize_tensor, dtype=dtype, **OPTIONS[kind])
    term, x = problem.term, point(problem).ravel()
    cells = [term.kernel.indices[term.blocks.axes.index(axis)] for axis in range(3)]
    factors, values, found = problem.lanes.split(x), term.blocks.values.astype(float), 0 * x
    deviance, squared_error, slopes = plain_misfit(term.loss, products(factors, cells), values)
    for misfit in term.kernel.misfit(term.phases, x, found), term.kernel.misfit(term.phases, x):
        assert_near(misfit[0], deviance, dtype)
        assert_near(misfit[1], squared_error, dtype)
    assert_near(found, np.vstack(contractions(factors, cells, slopes)).ravel(), dtype)
    assert_near(term.kernel.residuals(term.phases, x), -slopes, dtype)


def curvatures_of(loss, scores, values):
    means = plain_loss(loss, scores + loss.offset, values)[1]
    if isinstance(loss, Huber):
        errors = np.abs(means - values)
        return np.where(errors <= loss.parameter, 1, 0.01 * loss.parameter / errors)
    return loss.gain * (means * (1 - means) if isinstance(loss, Logistic) else means)


@each_dtype
@pytest.mark.parametrize("kind", ["huber", "logistic", "poisson"])
def test_a_short_descent_follows_the_damped_slopes(instruction_set, dtype, kind):
    data = draw(kind, weighted=True).data
    problem = problem_of(data, 7, bias=False, dtype=dtype, **OPTIONS[kind])
    term, x = problem.term, point(problem)
    rows, cols, values, weights = entries_of(term.blocks)
    u, v = np.split(x.astype(float), problem.lanes.shape[:1])
    scores = np.einsum("ij,ij->i", u[rows], v[cols])
    deviance, _, slopes = plain_misfit(term.loss, scores, values, weights)
    slopes /= np.maximum((weights * curvatures_of(term.loss, scores, values) + abs(slopes)) / 3, 1)
    slopes = scipy.sparse.csr_array((slopes, (rows, cols)))

    moved, rates = x.copy(), np.tile(np.array([1e-4, 0], dtype), (len(x), 1))
    met = term.kernel.descend(term.phases, moved.ravel(), rates, np.ones((2, x.shape[1]), dtype))
    expected = np.vstack([slopes @ v, slopes.T @ u])
    assert met[0] == pytest.approx(deviance, rel=0.01)
    assert np.linalg.norm((x - moved) / 1e-4 - expected) < 0.02 * np.linalg.norm(expected)


@each_dtype
def test_hubers_scatter_and_outliers(instruction_set, dtype):
    problem = problem_of(
        draw("huber", weighted=True).data, 3, bias=False, dtype=dtype, loss="huber"
    )
    loss, x = problem.term.loss, 2 * point(problem)
    rows, cols, values, weights = entries_of(problem.term.blocks)
    u, v = np.split(x.astype(float), problem.lanes.shape[:1])
    errors = np.abs(np.einsum("ij,ij->i", u[rows], v[cols]) + loss.offset - values)
    near, beyond = np.minimum(errors, loss.parameter), (errors / loss.parameter - 1) / 7
    expected = [weights @ near**2, weights @ beyond.clip(0, 1)]
    assert_allclose(problem.term.misfit(x.ravel())[2:], expected, rtol=1e-4)


@pytest.mark.parametrize(
    "loss",
    [Huber(parameter=0.4), Logistic(), Poisson(), KullbackLeibler()]
    + [Beta(parameter=beta) for beta in BETAS],
)
def test_the_deviance_that_validation_uses(loss):
    scores, values = np.random.default_rng(0).uniform(0.05, 1, (2, 100))
    each, means = plain_loss(loss, scores, values)
    assert_allclose(loss.deviance(scores, values), 2 * each, atol=1e-11)
    assert_close(loss.mean(scores), means, "float64")
