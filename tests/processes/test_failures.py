"""Whatever ends the call in one process ends it in all, and in the same way."""

import os
import signal
import time
from itertools import count
from unittest import mock

import numpy as np
import pytest
from fit_samples import assert_same_bits
from mpi_tools import fit_part, fit_whole, share
from shared_samples import CLICKS, sample, small
from sweeps import sweep

import hamsi_cy as hamsi
from hamsi_cy._fit.support import COMM, UNSTRATIFIED
from hamsi_cy._runtime.mpi import MpiReducer

DATA = small()
ENDLESS = {"tol": 0, "max_epochs": 10**6}


def fit_with_one_odd(comm, odd, **options):
    """The last process has the ``odd`` arguments."""
    given = {"data": share(comm, DATA), "rank": 2, **options}
    return hamsi.factorize(**given | (odd if comm.rank == comm.size - 1 else {}), comm=comm)


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"data": ([1], [1], [np.inf])}, "is infinite"),
        ({"data": ([1, 2], [1], [1.0])}, "same length"),
        ({"data": "ratings.csv"}, "is a path"),
        ({"data": (["a"], [1], [1.0])}, "row ids of all the processes"),
        ({"data": ([1], ["a"], [1.0])}, "column ids of all the processes"),
        ({"rank": 0}, "rank must be"),
        ({"n_threads": -4}, "n_threads must be"),
        ({"rank": 3}, "differ in rank: process 0 has 2, and process 2 has 3"),
        ({"loss": "huber"}, "differ in loss"),
        ({"penalty": hamsi.Penalty(flat=1)}, "differ in penalty"),
        ({"solver": hamsi.Hamsi(memory=2)}, "differ in solver.memory"),
        ({"max_epochs": 7}, "differ in max_epochs"),
        ({"validation": 0.5}, "differ in validation"),
        ({"validation": ([1], [1], [np.inf])}, "validation: the value"),
        ({"checkpoint": "unwritten.ckpt"}, "whether checkpoint is set"),
        ({"row_features": np.eye(40)}, "whether row_features is set"),
        ({"init": (np.ones((40, 2)), np.ones((30, 2)))}, "whether init is set"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_in_one_process(pool, odd, words):
    assert words in pool.refuses(3, fit_with_one_odd, odd)


@pytest.mark.parametrize(
    ("options", "odd", "words"),
    [
        ({"data": None}, {}, "data has no entries"),
        (
            {"data": None},
            {"data": ([1, 1, 2], [1, 2, 1], [1, 2, 3])},
            "2 such rows for 3 processes",
        ),
        ({"data": np.ones((4, 3))}, {"data": np.ones((5, 3))}, "each must have the whole shape"),
        ({"loss": "poisson"}, {"data": ([1], [1], [-2])}, "needs values of at least 0"),
        (
            {"row_features": np.eye(40)},
            {"row_features": np.eye(40)[::-1]},
            "differ in row_features",
        ),
        (
            {"col_features": np.eye(30)},
            {"col_features": np.eye(30)[::-1]},
            "differ in col_features",
        ),
        ({"solver": hamsi.Hamsi(scheme="color")}, {}, f"{COMM} cannot go with {UNSTRATIFIED}"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_parts_that_do_not_go_together(pool, options, odd, words):
    assert words in pool.refuses(3, fit_with_one_odd, odd, **options)


def test_what_is_no_communicator_is_refused():
    with pytest.raises(ValueError, match="comm must be None or an mpi4py communicator"):
        hamsi.factorize(DATA, 2, comm=4)


def fit_on_another_processor(comm):
    exp = np.exp
    with mock.patch("numpy.exp", lambda x: np.nextafter(exp(x), np.inf) if comm.rank else exp(x)):
        fit_part(comm, DATA)


def test_processes_that_round_differently_are_refused(pool):
    assert "one kind of processor" in pool.refuses(2, fit_on_another_processor)


def fit_and_drift(comm):
    with mock.patch("hamsi_cy._objective.estimated_prior.FIRST_FLAT_CAP", 0.13 + 0.01 * comm.rank):
        fit_part(comm, DATA)


def test_processes_that_drift_apart_stop(pool):
    assert "drifted apart" in pool.refuses(2, fit_and_drift, kind=RuntimeError)


def fit_or_gather(comm):
    part = fit_part(comm, DATA)
    return part.gather() if comm.rank else hamsi.evaluate(part, DATA)


def test_different_calls_do_not_wait_for_each_other(pool):
    pool.refuses(2, fit_or_gather, kind=(RuntimeError, ValueError))
    assert pool(2, act, say_stop) == ["callback"] * 2  # No stray message spoils the next call.


def act(comm, action):
    def callback(record):
        return action() if record.epoch == 3 and comm.rank == 1 else None

    try:
        return fit_part(comm, DATA, callback=callback, **ENDLESS).stop_reason
    except KeyboardInterrupt as interrupt:
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        return interrupt.model.stop_reason, len(interrupt.model.history), interrupt.model.gather()


def say_stop():
    return True


def divide():
    return 1 / 0


def raise_local():
    class Local(KeyError):
        pass

    raise Local("odd")


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def raise_interrupt():
    raise KeyboardInterrupt


def test_one_callback_stops_all(pool):
    assert pool(3, act, say_stop) == ["callback"] * 3


def test_an_error_in_one_callback_is_raised_in_all(pool):
    assert pool.refuses(3, act, divide, kind=ZeroDivisionError) == "division by zero"


def act_and_describe(comm, action):
    try:
        act(comm, action)
    except KeyError as error:
        return str(error)


def test_an_error_that_cannot_be_pickled_keeps_its_built_in_kind(pool):
    assert all("odd" in text for text in pool(2, act_and_describe, raise_local))


@pytest.mark.parametrize("action", [press_ctrl_c, raise_interrupt])
def test_ctrl_c_in_one_process_gives_all_their_parts(pool, action):
    results = pool(3, act, action)
    assert [each[:2] for each in results] == [("interrupted", 3)] * 3
    assert_same_bits(results[0][2], pool(3, fit_whole, DATA, tol=0, max_epochs=3)[0])


def hurry_one(comm, data, **options):
    began = time.perf_counter()
    part = fit_part(comm, data, max_time=0.05 if comm.rank == 1 else None, **ENDLESS, **options)
    return part.stop_reason, len(part.history), time.perf_counter() > began + 0.05


@pytest.mark.parametrize(("name", "options"), [("ratings", {}), ("clicks", CLICKS)])
def test_max_time_in_one_process_stops_all(pool, name, options):
    ((reason, _, has_passed),) = set(pool(3, hurry_one, sample(name)[0], **options))
    assert reason == "max_time" and has_passed


def fail_at_each_meeting(comm, is_interrupt, options):
    """Before the first meeting, then before the second, and so on until a fit gets through."""
    meet, data, endings = MpiReducer.meet, share(comm, tuple(map(abs, DATA))), []
    function = options.pop("function", hamsi.factorize)
    for place in count(0, 3):
        meetings = count()

        def failing(*args, place=place, meetings=meetings):
            if next(meetings) == place and comm.rank == 1:
                press_ctrl_c() if is_interrupt else divide()
            return meet(*args)

        try:
            with mock.patch.object(MpiReducer, "meet", failing):
                function(data, 2, comm=comm, max_epochs=3, tol=0, **options)
            return endings
        except (ZeroDivisionError, KeyboardInterrupt) as error:
            model = getattr(error, "model", None)
            endings.append((type(error), model and model.col_factors.tobytes()))


@pytest.mark.parametrize(
    "options",
    sweep([{"validation": 0.2}, CLICKS], quick=[{"validation": 0.2}]),
    ids=["ratings", "clicks"],
)
@pytest.mark.parametrize("is_interrupt", [False, True])
def test_a_failure_at_any_point_reaches_all(pool, is_interrupt, options):
    first, second = pool(2, fail_at_each_meeting, is_interrupt, options)
    assert first == second and len(first) > 50
    assert {kind for kind, _ in first} == {KeyboardInterrupt if is_interrupt else ZeroDivisionError}
    assert any(model for _, model in first) == is_interrupt
