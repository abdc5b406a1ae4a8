"""The compiled parts of a tensor problem, against NumPy and finite differences."""

import numpy as np
import pytest
from fit_samples import SCHEMES, assert_close, problem_of
from numpy.testing import assert_allclose
from tensor_samples import contractions, low_rank, products

import hamsi_cy as hamsi

# Shapes and entries. The dense ones have fibres, the last of them longer than a tile and a byte.
SPARSE = [((9, 30, 14), 300), ((5, 7, 6, 4), 200), ((3, 4, 2, 5, 3, 4), 250)]
DENSE = [((17, 3, 20), 950), ((2, 19, 3, 21), 2200), ((2, 16, 2, 2, 18), 2200)]
LONG = ((530, 1, 300), 159_000)


def tensor_problem(shape, n, rank, **options):
    return problem_of(low_rank(shape, n=n).data, rank, hamsi.factorize_tensor, **options)


def cells_of(problem):
    axes = problem.term.blocks.axes
    return [problem.term.kernel.indices[axes.index(axis)] for axis in range(len(axes))]


def random_point(problem):
    x = np.random.default_rng(1).normal(size=problem.size).astype(problem.dtype)
    x.reshape(-1, problem.width)[:, problem.lanes.rank :] = 0
    return x


def check_kernel(problem):
    kernel, phases, dtype, x = (
        problem.term.kernel,
        problem.term.phases,
        problem.dtype,
        random_point(problem),
    )
    factors, cells = problem.lanes.split(x), cells_of(problem)
    errors = products(factors, cells) - problem.term.blocks.values
    found = np.ones_like(x)
    assert_close(kernel.misfit(phases, x, found)[0], errors @ errors, dtype)
    assert_close(found, 1 + np.vstack(contractions(factors, cells, errors)).ravel(), dtype)
    assert_close(kernel.misfit(phases, x)[0], errors @ errors, dtype)
    assert_close(kernel.residuals(phases, x), -errors, dtype)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("rank", [1, 4, 7, 16, 50])
def test_value_gradient_and_residuals_match_numpy(instruction_set, dtype, rank):
    for shape, n in SPARSE + DENSE:
        problem = tensor_problem(shape, n, rank, dtype=dtype)
        assert (problem.term.kernel.fibre_rests is not None) == ((shape, n) in DENSE)
        check_kernel(problem)


def test_fibres_may_be_longer_than_a_tile():
    problem = tensor_problem(*LONG, 2, dtype="float64")
    assert problem.term.kernel.fibre_rests.max() == 255
    check_kernel(problem)


@pytest.mark.filterwarnings("ignore:.*repeat a cell")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("scheme", ["strata-b", "hogwild"])
@pytest.mark.parametrize("shape", [(75, 3, 70), (33, 2, 3, 32), (32, 2, 2, 2, 32)])
def test_nearly_full_fibres_with_repeated_cells(instruction_set, dtype, scheme, shape):
    rng = np.random.default_rng(4)
    copies = rng.choice(3, np.prod(shape), p=[0.04, 0.95, 0.01])
    cells = np.unravel_index(np.repeat(np.arange(len(copies)), copies), shape)
    data, solver = (cells, rng.normal(size=copies.sum())), hamsi.Hamsi(scheme=scheme)
    for rank in (3, 7):
        options = {"dtype": dtype, "solver": solver, "n_threads": 1}
        problem = problem_of(data, rank, hamsi.factorize_tensor, **options)
        if scheme.startswith("strata"):
            has_masks = hamsi.build_info()["instruction_set"] == "avx512"
            assert (problem.term.kernel.strips is not None) == has_masks
        check_kernel(problem)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("width", [16, 48])
def test_a_contraction_matches_numpy(instruction_set, dtype, width):
    rng = np.random.default_rng(2)
    for shape, n in SPARSE + DENSE:
        problem = tensor_problem(shape, n, 3, dtype=dtype, penalty=0)
        rows = rng.normal(size=(sum(problem.lanes.shape), width)).astype(dtype)
        values, found = rng.normal(size=n).astype(dtype), np.zeros_like(rows)
        problem.term.kernel.contract(problem.term.phases, values, rows, found)
        factors = [rows[side] for side in problem.lanes.sides]
        assert_close(found, np.vstack(contractions(factors, cells_of(problem), values)), dtype)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("shape", "n"), [*SPARSE, DENSE[1]])
def test_subset_gradients_add_up_to_finite_differences(scheme, shape, n):
    problem = tensor_problem(
        *(shape, n, 3),
        penalty=hamsi.Penalty(per_entry=0.1, flat=0.7),
        solver=hamsi.Hamsi(scheme=scheme, n_subsets=3),
        dtype="float64",
        n_threads=1,
    )
    x, parts = random_point(problem), np.empty((3, problem.size))
    for subset, part in enumerate(parts):
        problem.gradient(x, part, subset)
    for direction in np.random.default_rng(3).normal(size=(4, len(x))) * (x != 0):
        ahead, behind = (problem.evaluate(x + h * direction).objective for h in (1e-6, -1e-6))
        assert_allclose(parts.sum(axis=0) @ direction, (ahead - behind) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize("shape", [(400, 300, 200), (90, 80, 70, 60)])
def test_strata_share_out_every_dimension_evenly(shape):
    rng = np.random.default_rng(0)
    flat = np.ravel_multi_index([(n * rng.random(300_000) ** 2).astype(int) for n in shape], shape)
    cells = np.unravel_index(np.unique(flat), shape)
    problem = problem_of((cells, np.ones(len(cells[0]))), 2, hamsi.factorize_tensor)
    partition, sizes = problem.term.blocks.partition, np.diff(problem.term.blocks.block_starts)
    assert set(np.diff(partition.phase_starts)) == {4}
    assert sizes.reshape(-1, 4).max(axis=1).sum() < 1.2 * sizes.sum() / 4

    blocks = np.repeat(np.arange(len(sizes)), sizes)
    for index in cells_of(problem):
        assert len(np.unique(blocks * 400 + index)) == len(np.unique(blocks // 4 * 400 + index))


def test_the_kernel_refuses_arrays_that_do_not_fit():
    problem = tensor_problem(*SPARSE[0], 3)
    kernel, phases, x = problem.term.kernel, problem.term.phases, random_point(problem)
    rows, values = x.reshape(-1, problem.width), problem.term.blocks.values
    for call in (
        lambda: kernel.misfit(phases, x[:-1]),
        lambda: kernel.misfit(phases, x, x.astype(float)),
        lambda: kernel.contract(phases, values[1:], rows, rows.copy()),
        lambda: kernel.contract(phases, values, rows, rows[1:].copy()),
    ):
        with pytest.raises(ValueError, match="contiguous numbers"):
            call()
    with pytest.raises(ValueError, match="whole vectors"):
        kernel.contract(phases, values, rows[:, :3].copy(), rows[:, :3].copy())


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_weights(instruction_set, dtype, loss):
    for shape, n in SPARSE + DENSE:
        problem = tensor_problem(shape, n, 4, dtype=dtype, loss=loss)
        precisions = (
            np.random.default_rng(2).uniform(0.1, 2, sum(problem.lanes.shape)).astype(dtype)
        )
        term, x, cells = (
            problem.term.with_precisions(precisions),
            random_point(problem),
            cells_of(problem),
        )
        weights = products([precisions[side, None] for side in problem.lanes.sides], cells)
        factors, limit = problem.lanes.split(x), term.loss.parameter or np.inf
        errors = (products(factors, cells) + term.loss.offset - term.blocks.values).clip(
            -limit, limit
        )
        found = np.zeros_like(x)
        assert_close(term.kernel.misfit(term.phases, x, found)[2], weights @ errors**2, dtype)
        assert_close(
            found, np.vstack(contractions(factors, cells, weights * errors)).ravel(), dtype
        )
