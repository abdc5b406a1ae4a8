"""``minimize`` on terms that several processes hold."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

N_TERMS, SIZE = 300, 25
MATRIX = scipy.sparse.csr_array(
    np.random.default_rng(0).normal(size=(N_TERMS, SIZE))
    * (np.random.default_rng(1).random((N_TERMS, SIZE)) < 0.2)
)
TARGETS = np.random.default_rng(2).normal(size=N_TERMS)
EDGES = {1: [0, 300], 2: [0, 299, 300], 3: [0, 0, 80, 300], 5: [0, 10, 100, 100, 290, 300]}


def solve(comm, diagonal=False, odd=None, **options):
    own = slice(*EDGES[comm.size][comm.rank :][:2])
    matrix, targets = MATRIX[own], TARGETS[own]

    def fun(terms, x, grad):
        errors = matrix[terms] @ x - targets[terms]
        grad += matrix[terms].T @ errors
        return errors @ errors / 2

    given = {"fun": fun, "x0": np.zeros(SIZE), "structure": matrix, **options}
    if diagonal:
        given["preconditioner"] = lambda x: (matrix * matrix).sum(axis=0)
    return hamsi.minimize(**given | (odd if odd and comm.rank == 1 else {}), comm=comm)


@pytest.mark.parametrize("size", EDGES)
@pytest.mark.parametrize(
    "options",
    [{}, {"diagonal": True}, {"solver": hamsi.Hamsi(n_subsets=4, scheme="color", schedule="stoc")}],
    ids=["plain", "preconditioned", "subsets"],
)
def test_all_reach_the_minimum_of_the_whole_sum(pool, size, options):
    results = pool(size, solve, **options)
    best, (squares,) = np.linalg.lstsq(MATRIX.toarray(), TARGETS, rcond=None)[:2]
    assert results[0].success and results[0].fun == pytest.approx(squares / 2)
    assert_allclose(results[0].x, best, atol=1e-5)
    for other in (*results[1:], pool(size, solve, **options)[0]):
        assert_array_equal(other.x, results[0].x)


def test_bounds(pool):
    result = pool(3, solve, bounds=[(0, None)] * SIZE)[0]
    assert result.x.min() == 0 and result.jac.min() > -1e-4
    assert_allclose(result.jac[result.x > 0], 0, atol=1e-4)


def fail_far_out(terms, x, grad):
    if x.any():
        raise OverflowError("too far")
    return 0.0


@pytest.mark.parametrize(
    ("odd", "kind", "words"),
    [
        ({"fun": fail_far_out}, OverflowError, "too far"),
        ({"x0": np.ones(SIZE)}, ValueError, "differ in x0"),
        ({"bounds": [(0, 1)] * SIZE}, ValueError, "differ in bounds"),
        ({"structure": np.ones((2, 3))}, ValueError, "structure has the shape"),
    ],
)
def test_a_fault_in_one_process_ends_all(pool, odd, kind, words):
    assert words in pool.refuses(3, solve, odd=odd, kind=kind)


def test_a_sum_without_terms_is_refused(pool):
    assert "no terms in any process" in pool.refuses(2, solve, structure=0)


def test_a_checkpoint_resumes_on_other_processes(pool, tmp_path):
    path = tmp_path / "sum.ckpt"
    cut = pool(3, solve, checkpoint=path, tol=0, max_epochs=4)[0]
    resumed, straight = pool(2, solve, checkpoint=path, tol=0, max_epochs=40)[1], pool(1, solve)[0]
    assert resumed.history[3].objective == cut.fun > resumed.fun
    assert_allclose(resumed.x, straight.x, atol=1e-5)
