"""The operations that processes share, against NumPy on the whole."""

from functools import reduce
from unittest import mock

import numpy as np
import pytest
from fit_samples import error_gradients, problem_of, random_point
from mpi_tools import share
from numpy.testing import assert_allclose, assert_array_equal
from shared_samples import small

import hamsi_cy as hamsi
from hamsi_cy._lbfgs import Lbfgs
from hamsi_cy._runtime import cpu_share, default_threads, mpi, resolve_threads, together
from hamsi_cy._runtime.limits import total_memory
from hamsi_cy._runtime.reducer import at_places, median


def numbers(rank, size):
    rng = np.random.default_rng(rank)
    return rng.normal(size=size) * 10.0 ** rng.integers(-8, 8, size)


def add(comm, size, longest):
    with mock.patch.object(mpi, "MAX_MESSAGE", longest), together(comm) as reducer:
        return reducer.sum(numbers(comm.rank, size))


@pytest.mark.parametrize("longest", [1 << 30, 1001])
@pytest.mark.parametrize("size", [0, 7, 100_001])
def test_a_sum_is_taken_in_the_order_of_the_processes(pool, size, longest):
    expected = reduce(np.add, (numbers(rank, size) for rank in range(5)))
    for found in pool(5, add, size, longest):
        assert_array_equal(found, expected)


def operate(comm):
    lines = np.full((comm.rank, 2), comm.rank)
    with together(comm) as reducer:
        drawn = reducer.draw(np.random.default_rng(0).random, 70_000 * comm.rank)
        return {
            "trade": reducer.trade([(comm.rank, to) for to in range(3)]),
            "join": reducer.join(lines).tolist(),
            "collect": reducer.collect(lines).tolist(),
            "extremes": reducer.extremes(lines),
            "mean": reducer.mean(lines),
            "drawn": bool((reducer.join(drawn) == np.random.default_rng(0).random(210_000)).all()),
        }


def test_the_other_operations(pool):
    whole = [[1, 1], [2, 2], [2, 2]]
    for rank, found in enumerate(pool(3, operate)):
        assert found == {
            "trade": [(0, rank), (1, rank), (2, rank)],
            "join": whole,
            "collect": [] if rank else whole,
            "extremes": (1, 2),
            "mean": 5 / 3,
            "drawn": True,
        }


def send_a_lot(comm, size):
    data = np.zeros(size, np.uint8)  # whose pages are not touched
    marks = slice(None, None, size // 7)
    data[marks] = 0 if comm.rank else np.arange(1, 9)
    with together(comm) as reducer:
        reducer.swap([None, None if comm.rank else data], [data if comm.rank else None, None])
    return data[marks].tolist()


@pytest.mark.skipif(total_memory() < 7 * 2**30, reason="it needs 3 GB")
@pytest.mark.slow
def test_a_message_of_over_two_gibibytes(pool):
    assert pool(2, send_a_lot, 2**31 + 2**20 + 2)[1] == list(range(1, 9))


def quantiles(comm, values, weights):
    own, own_weights = share(comm, (values, weights))
    with together(comm) as reducer:
        every = at_places(np.sort(own), np.arange(len(values)), reducer)
        return every, median(own, None, reducer), median(own, own_weights, reducer)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_quantiles_are_those_of_the_whole(pool, size, dtype):
    values = np.append(numbers(0, 195), [0, 0, -0.0, 1e-40, -1e30]).astype(dtype)
    weights = np.random.default_rng(1).integers(1, 5, len(values))
    every, plain, weighted = pool(size, quantiles, values, weights * 1.0)[0]
    assert_array_equal(every, np.sort(values))
    assert plain == np.sort(values)[99]
    assert weighted == np.sort(values.repeat(weights))[(weights.sum() - 1) // 2]


def step(x, g, share=None):
    pairs, out = Lbfgs(np.empty((6, x.shape[1])), share=share), np.empty(x.shape[1])
    for new in range(1, len(x)):
        pairs.pair(x[new], x[new - 1], g[new], g[new - 1])
    pairs.step(x[-1], g[-1], out, length=1, sigma=0.5)
    return out


def step_on_a_piece(comm, *vectors):
    with together(comm) as reducer:
        return step(*(np.hsplit(each, 2)[comm.rank].copy() for each in vectors), reducer.sum)


def test_a_step_on_two_halves_of_the_vector_is_the_step_on_the_whole(pool):
    x = np.random.default_rng(0).normal(size=(5, 40))
    g = x * np.linspace(1, 5, 40)
    assert_allclose(np.concatenate(pool(2, step_on_a_piece, x, g)), step(x, g), atol=1e-12)


def test_a_failure_to_share_is_raised():
    x = np.arange(8.0).reshape(2, 4)
    with pytest.raises(OSError, match="lost"):
        step(x, x, mock.Mock(side_effect=OSError("lost")))


def gradient(comm, data):
    with together(comm) as reducer:
        options = {"penalty": 0, "bias": False, "dtype": "float64", "comm": reducer}
        problem = problem_of(share(comm, data), 3, **options)
        x, out = random_point(problem, comm.rank), np.empty(problem.size)
        deviance = problem.evaluate(x, out).misfit.deviance
        sides = [
            reducer.join(rows[:, :3]) for each in (x, out) for rows in problem.lanes.split(each)
        ]
        return deviance, problem.layout.units.scale, sides


@pytest.mark.parametrize("shape", [(40, 30), (9, 50), (50, 2)])
def test_the_shared_gradient_is_numpys(pool, shape):
    rows, cols, values = data = small(shape)
    deviance, scale, (u, v, *slopes) = pool(5, gradient, data)[0]
    squares, *expected = error_gradients(u, v, rows, cols, values / scale)
    assert deviance == pytest.approx(squares)
    for found, right in zip(slopes, expected, strict=True):
        assert_allclose(found, right, atol=1e-10)


def count_threads(comm, asked):
    with together(comm) as reducer:
        return resolve_threads(asked, most=cpu_share(reducer)), default_threads()


@pytest.mark.skipif(not hamsi.build_info()["openmp"], reason="it has one thread in any case")
@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_processes_on_a_machine_share_its_cpus(pool, size):
    assert all(own == max(alone // size, 1) for own, alone in pool(size, count_threads, None))
    assert all(own == 3 for own, _ in pool(size, count_threads, 3))
