"""The preconditioners of factorizations, expanded into plain matrices."""

import numpy as np
import pytest
import tensor_samples
from fit_samples import each_dtype, low_rank, problem_of, random_point, scattered
from numpy.testing import assert_allclose

import hamsi_cy as hamsi
from hamsi_cy._objective import preconditioner as curvature

RANK = 3
TENSOR = tensor_samples.low_rank().data
POSITIVE = low_rank(mean=10).triples
FITS = {
    "plain": (POSITIVE, {"bias": False}),
    "biases": (POSITIVE, {}),
    "weights": (scattered((300, 200), weighted=True, n=500), {}),
    "no penalty": (POSITIVE, {"penalty": 0}),
    "non-negative": (POSITIVE, {"nonnegative": True}),
    "tensor": (TENSOR, {"factorize": hamsi.factorize_tensor}),
}
ALL_CELLS = (POSITIVE, {"missing": "zero", "bias": True, "penalty": 0})

each_term = pytest.mark.parametrize(
    "fit", [FITS["biases"], FITS["no penalty"], FITS["tensor"], ALL_CELLS]
)


def build(fit, dtype="float64"):
    return problem_of(fit[0], RANK, dtype=dtype, **fit[1])


def expand(preconditioner):
    """Shape (rows, width, width): each row's block."""
    lengths = np.diff(preconditioner.segment_starts)
    bases = np.repeat(preconditioner.bases, lengths, axis=0).astype(float)
    scales = preconditioner.row_scales[:, None] + np.repeat(preconditioner.shifts, lengths, axis=0)
    return bases / scales[:, None] @ bases.transpose(0, 2, 1)


def free_blocks(problem, x, merged=True):
    """Each side's blocks, over the lanes that hold its variables."""
    blocks, lanes = expand(problem.preconditioner(x, merged)), problem.lanes
    sides = zip(lanes.sides, lanes.free, strict=True)
    return [blocks[side][:, free][:, :, free] for side, free in sides]


def damped(matrix, merged, own_share, per_entry):
    diagonal = matrix.diagonal()
    floor = curvature.RELATIVE_DAMPING * diagonal.mean()
    floor += 0 if merged else curvature.SUBSET_DAMPING
    return matrix + np.diag(per_entry + floor + own_share * diagonal)


def row_hessians(problem, x, axis, merged):
    lanes, costs, free = problem.lanes, problem.prior.costs, problem.lanes.free[axis]
    counts = [problem.layout.counts[side] for side in lanes.sides]
    grams = [rows.T * n @ rows / n.sum() for rows, n in zip(lanes.split(x), counts, strict=True)]
    gram = np.delete(grams, axis, 0).prod(axis=0)[free][:, free]
    kappa, own_share = curvature.BOUNDED[1] if lanes.nonnegative else (1, 0)
    gram = damped(gram, merged, own_share, costs.per_entry[axis, free])
    sizes = (np.sqrt(counts[axis]) + kappa * np.sqrt(RANK)) ** 2
    return sizes[:, None, None] * gram + np.diag(costs.flat[axis, free])


@pytest.mark.parametrize("merged", [True, False])
@pytest.mark.parametrize("name", FITS)
def test_each_block_is_the_inverse_of_its_rows_hessian(name, merged):
    problem = build(FITS[name])
    x = random_point(problem)
    problem.settle_prior(problem.evaluate(x))  # so that the costs differ from lane to lane
    for axis, blocks in enumerate(free_blocks(problem, x, merged)):
        assert_allclose(blocks, np.linalg.inv(row_hessians(problem, x, axis, merged)), atol=1e-10)


def test_on_principal_axes_it_is_the_inverse_of_the_hessians_diagonal():
    problem = build(FITS["weights"])
    x, lanes, problem.prior.updates_on_axes = random_point(problem), problem.lanes, 3
    problem.settle_prior(problem.evaluate(x))
    found, costs = problem.preconditioner(x, True), problem.prior.costs
    assert found.bases is None and not found.gains[~lanes.free].any()
    for axis, (side, free) in enumerate(zip(lanes.sides, lanes.free, strict=True)):
        weights = problem.layout.counts[lanes.sides[1 - axis]]
        seen = np.average(lanes.split(x)[1 - axis] ** 2, 0, weights) + costs.per_entry[axis]
        sizes = (problem.layout.counts[side] ** 0.5 + curvature.AXES_KAPPA * RANK**0.5) ** 2
        blocks = found.gains[axis] / (found.row_scales[side, None] + found.shifts[axis])
        expected = np.outer(sizes, seen[free]) + costs.flat[axis, free]
        assert_allclose(blocks[:, free], 1 / expected, rtol=0.01)


@pytest.mark.parametrize("flat", [[0, 0, 0, 0], [0, 3, 0, 0.5], [1, 2, 30, 1e4]])
def test_one_basis_inverts_every_multiple_of_the_gram_matrix(flat):
    rows, flat = np.random.default_rng(0).normal(size=(9, 4)), np.array(flat, float)
    gram = rows.T @ rows
    shifts, basis = curvature.diagonalize(gram, flat)
    assert shifts.min() >= 0
    for multiple in (0.1, 1, 500):
        inverse = basis / (multiple + shifts) @ basis.T
        assert_allclose(inverse @ (multiple * gram + np.diag(flat)), np.eye(4), atol=1e-9)


@pytest.mark.parametrize("flat", [0.0, 1.0])
def test_an_indefinite_gram_matrix_is_refused(flat):
    with pytest.raises(np.linalg.LinAlgError):
        curvature.diagonalize(np.diag([1.0, -1.0]), np.full(2, flat))


@each_dtype
@each_term
@pytest.mark.parametrize("scales", [[1, 1, 1], [1, 1, 0], [0, 0, 0]])
def test_blocks_are_positive_definite_even_with_equal_or_idle_components(fit, scales, dtype):
    problem = build(fit, dtype)
    x = random_point(problem)
    rows = x.reshape(-1, problem.width)
    rows[:, :RANK] = rows[:, :1] * scales
    for blocks in free_blocks(problem, x):
        assert np.isfinite(blocks).all() and np.linalg.eigvalsh(blocks).min() > 0


@each_term
def test_constant_and_padding_lanes_never_move(fit):
    problem = build(fit)
    blocks, lanes = expand(problem.preconditioner(random_point(problem), True)), problem.lanes
    assert lanes.width > lanes.used
    for side, free in zip(lanes.sides, lanes.free, strict=True):
        assert not blocks[side][:, ~free].any()


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("penalty", [hamsi.Penalty(), hamsi.Penalty(per_entry=0.1, flat=2)])
def test_with_all_cells_a_plain_step_solves_one_sides_least_squares(penalty, bias, axis):
    problem = build((POSITIVE, {"missing": "zero", "bias": bias, "penalty": penalty}))
    x, gradient = random_point(problem), np.empty(problem.size)
    rows, slopes = problem.lanes.split(x)[axis], problem.lanes.split(gradient)[axis]
    problem.evaluate(x, gradient)
    steepest, blocks = np.abs(slopes).max(), expand(problem.preconditioner(x, True))
    rows -= np.einsum("rij,rj->ri", blocks[problem.lanes.sides[axis]], slopes)
    problem.evaluate(x, gradient)
    assert np.abs(slopes).max() < 1e-10 * steepest
