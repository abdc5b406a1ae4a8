"""The compact L-BFGS against the dense BFGS recursion."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from hamsi_cy._lbfgs import Lbfgs
from hamsi_cy._optim import Bounds, Preconditioner

each_dtype = pytest.mark.parametrize("dtype", ["float32", "float64"])
WIDTH = 4
SIZE = 6 * WIDTH
LONG = 12_501 * WIDTH  # several chunks, the last a short one
SIGMA, LENGTH = 0.7, 0.3


def make_ring(capacity, size=SIZE, dtype="float64", n_threads=1):
    # Slots that were never written may hold anything.
    return Lbfgs(np.full((2 * capacity, size), np.nan, dtype), width=WIDTH, n_threads=n_threads)


def make_pairs(count, size=SIZE, dtype="float64", seed=0):
    """Each from a quadratic of its own, so that S'Y is not symmetric."""
    rng = np.random.default_rng(seed)
    s = rng.normal(size=(count, size)) + rng.normal(size=size)
    return list(zip(s.astype(dtype), (s * rng.uniform(0.5, 3, s.shape)).astype(dtype), strict=True))


def push(ring, s, y, **options):
    return ring.pair(s, np.zeros_like(s), y, np.zeros_like(y), **options)


def make_preconditioner(size, dtype, rotated):
    """Two segments, and a function that multiplies by them in plain NumPy."""
    rng, n_rows, lanes = np.random.default_rng(1), size // WIDTH, WIDTH - 1
    starts = np.array([0, n_rows // 3, n_rows], np.int64)
    scales = rng.uniform(1, 2, n_rows).astype(dtype)
    shifts = rng.random((2, WIDTH)).astype(dtype)
    bases = np.tile(np.eye(WIDTH, dtype=dtype), (2, 1, 1))
    if rotated:
        bases[:, :lanes, :lanes] += rng.normal(0, 0.3, (2, lanes, lanes))
        bases[:, lanes, lanes] = 0
    segment = np.repeat([0, 1], np.diff(starts))
    blocks = (
        bases[segment]
        / (scales[:, None] + shifts[segment])[:, None]
        @ bases[segment].swapaxes(1, 2)
    )
    return Preconditioner(starts, scales, shifts, bases if rotated else None, lanes), blocks


def dense_inverse(pairs, first):
    inverse = first.astype(float)
    for s, y in np.array(pairs, float):
        shear = np.eye(len(s)) - np.outer(s, y) / (s @ y)
        inverse = shear @ inverse @ shear.T + np.outer(s, s) / (s @ y)
    return inverse


def recursive_product(pairs, first, g):
    """The same recursion applied to one vector, for sizes where the matrix would not fit."""
    if not pairs:
        return np.einsum("rij,rj->ri", first, g.reshape(-1, WIDTH)).ravel()
    s, y = np.array(pairs[-1], float)
    inner = recursive_product(pairs[:-1], first, g - y * (s @ g) / (s @ y))
    return inner + s * (s @ g - y @ inner) / (s @ y)


def point_and_slope(size=SIZE, dtype="float64"):
    return np.random.default_rng(2).normal(size=(2, size)).astype(dtype)


def step(ring, x, g, **options):
    out = np.full_like(x, np.nan)
    return out, ring.step(x, g, out, length=LENGTH, sigma=SIGMA, **options)


def check_step(ring, pairs, first=None, dtype="float64", **options):
    x, g = point_and_slope(dtype=dtype)
    product = dense_inverse(pairs, SIGMA * (np.eye(SIZE) if first is None else first)) @ g
    out, slope = step(ring, x, g, **options)
    tolerance = 300 * float(np.finfo(dtype).eps)
    assert_allclose(out, x - LENGTH * product, atol=tolerance)
    assert slope == pytest.approx(g @ product, rel=tolerance)


@each_dtype
@pytest.mark.parametrize("capacity", [0, 1, 2, 5])
def test_the_newest_pairs_give_the_bfgs_matrix_as_the_ring_wraps(dtype, capacity):
    ring, held = make_ring(capacity, dtype=dtype), []
    check_step(ring, held, dtype=dtype)
    for s, y in make_pairs(12, dtype=dtype):
        assert push(ring, s, y) == pytest.approx((s @ y, y @ y), rel=1e-5)
        held = [*held, (s, y)][-capacity:] if capacity else []
        assert len(ring) == len(held)
        check_step(ring, held, dtype=dtype)


@each_dtype
def test_gains_multiply_each_lane_of_the_preconditioner(dtype):
    plain, blocks = make_preconditioner(SIZE, dtype, False)
    gains = np.random.default_rng(3).random((2, WIDTH)).astype(dtype)
    ring = make_ring(3, dtype=dtype)
    ring.set_preconditioner(dataclasses.replace(plain, gains=gains))
    blocks = blocks * gains.repeat(np.diff(plain.segment_starts), axis=0)[:, None]
    check_step(ring, [], scipy.linalg.block_diag(*blocks), dtype)


@each_dtype
@pytest.mark.parametrize("rotated", [False, True])
def test_the_preconditioner_is_the_first_matrix(dtype, rotated):
    preconditioner, blocks = make_preconditioner(SIZE, dtype, rotated)
    first = scipy.linalg.block_diag(*blocks)
    ring, pairs = make_ring(3, dtype=dtype), make_pairs(5, dtype=dtype)
    push(ring, *pairs[0])  # a pair outlives a change of preconditioner
    ring.set_preconditioner(preconditioner)
    for count, (s, y) in enumerate(pairs[1:], 2):
        assert push(ring, s, y) == pytest.approx((s @ y, y @ first @ y), rel=1e-5)
        check_step(ring, pairs[:count][-3:], first, dtype)


def test_a_pair_is_the_difference_of_two_points():
    ring, [(s, y)], (x, g) = make_ring(2), make_pairs(1), point_and_slope()
    ring.pair(x + s, x, g + y, g)
    check_step(ring, [(s, y)])


@pytest.mark.parametrize("factor", [-1, 0, np.nan, np.inf])
@pytest.mark.parametrize("n_before", [0, 2, 3, 4])
def test_a_rejected_pair_leaves_no_trace_but_the_slot_it_took(factor, n_before):
    ring, pairs = make_ring(3), make_pairs(n_before + 4)
    for pair in pairs[:n_before]:
        push(ring, *pair)
    held = pairs[:n_before][-2:]
    for s, y in pairs[n_before:]:
        for _ in range(2):
            push(ring, s, factor * y)
            held = held[-2:]
            assert len(ring) == len(held)
            check_step(ring, held)
        push(ring, s, y)
        held.append((s, y))
        check_step(ring, held)


def test_pairs_can_be_measured_ignored_and_cleared():
    ring, pairs = make_ring(2), make_pairs(4)
    for pair in pairs[:3]:
        push(ring, *pair)
    s, y = pairs[3]
    assert push(ring, s, y, store=False) == pytest.approx((s @ y, y @ y))
    check_step(ring, pairs[1:3])
    check_step(ring, [], use_pairs=False)
    ring.clear()
    check_step(ring, [])
    push(ring, s, y)
    check_step(ring, [(s, y)])


def make_bounds(kind, size, dtype):
    if kind == "row":
        return Bounds(*np.array([[0, -0.5, -np.inf, 0], [np.inf, 0.5, 0.2, 1]], dtype))
    reach = np.random.default_rng(3).random((2, size)).astype(dtype)
    return Bounds(-reach[0], reach[1])


@each_dtype
@pytest.mark.parametrize("size", [SIZE, LONG])
@pytest.mark.parametrize("bounded", [None, "row", "each"])
def test_everything_at_once_on_any_threads_and_in_place(dtype, size, bounded):
    preconditioner, blocks = make_preconditioner(size, dtype, rotated=True)
    pairs, (x, g) = make_pairs(5, size, dtype), point_and_slope(size, dtype)
    lower, upper, seen = -np.inf, np.inf, pairs
    if bounded:
        bounds = make_bounds(bounded, size, dtype)
        lower, upper = np.resize(bounds.lower, size), np.resize(bounds.upper, size)
        x = np.clip(x, lower, upper)
        for s, _ in pairs:
            s[::5] = 0
        seen = [(s, y * (s != 0)) for s, y in pairs]
    free = ~((x == lower) & (g > 0) | (x == upper) & (g < 0))
    product = free * recursive_product(seen[-3:], SIGMA * blocks, free * g)

    steps = []
    for n_threads in (1, 2, 7):
        ring = make_ring(3, size, dtype, n_threads)
        ring.set_preconditioner(preconditioner)
        if bounded:
            ring.set_bounds(bounds)
        for pair in pairs:
            push(ring, *pair)
        steps.append(step(ring, x, g))
    out, slope = steps[0]
    tolerance = 300 * float(np.finfo(dtype).eps)
    assert_allclose(out, np.clip(x - LENGTH * product, lower, upper), atol=tolerance)
    assert slope == pytest.approx(g @ product, rel=tolerance)
    for other, other_slope in steps[1:]:
        assert_array_equal(other, out)
        assert other_slope == slope
    ring.step(x, g, x, length=LENGTH, sigma=SIGMA)
    assert_array_equal(x, out)


def test_arrays_that_do_not_fit_are_refused():
    ring, (x, g) = make_ring(2), point_and_slope()
    for wrong in (g[:-1], g.astype("float32"), np.repeat(g, 2)[::2]):
        with pytest.raises(ValueError, match="contiguous numbers"):
            step(ring, x, wrong)
    with pytest.raises(ValueError, match="cover the vector"):
        ring.set_preconditioner(make_preconditioner(2 * SIZE, "float64", False)[0])
    with pytest.raises(ValueError, match="variables"):
        make_ring(2, size=SIZE + 1)
