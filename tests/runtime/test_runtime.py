import io
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hamsi_cy._history import Epoch
from hamsi_cy._runtime import (
    blas,
    blas_libraries,
    limits,
    progress,
    require_memory,
    resolve_threads,
    show_progress,
    single_threaded_blas,
    threads,
)


@pytest.fixture
def eight_cpus(monkeypatch):
    """Stands for a machine that is larger than the one that runs the tests."""
    monkeypatch.setattr(threads, "has_openmp", lambda: True)
    monkeypatch.setattr(threads, "available_cpus", lambda: 8)
    monkeypatch.setattr(threads, "thread_limit", lambda: None)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize(
    ("setting", "expected"), [("3", 3), (" 4,2", 4), ("64", 8), ("0", 8), ("many", 8), ("", 8)]
)
def test_omp_num_threads_lowers_the_default(eight_cpus, monkeypatch, setting, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert resolve_threads(None) == expected
    assert resolve_threads(11) == 11


@pytest.mark.parametrize("n_threads", [0, -2, -1.0, 1.5, True, "2", 10**6])
def test_a_bad_thread_count_is_refused(n_threads):
    with pytest.raises(ValueError, match="n_threads"):
        resolve_threads(n_threads)


def test_minus_one_is_the_default(eight_cpus, monkeypatch):
    assert resolve_threads(-1) == resolve_threads(np.int64(-1)) == 8
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert resolve_threads(-1) == 3


def test_a_share_of_the_cpus_lowers_only_the_default(eight_cpus):
    assert [resolve_threads(asked, most=3) for asked in (None, -1, 5)] == [3, 3, 5]
    assert resolve_threads(None, most=20) == 8


@pytest.mark.parametrize(
    ("built", "free"), [("MAX_THREADS=64", 56), ("MAX_THREADS=24", 18), ("SINGLE_THREADED", 41)]
)
def test_the_free_buffers_of_openblas(built, free):
    assert blas.free_buffers(f"OpenBLAS 0.3.30 DYNAMIC_ARCH {built}") == free


def test_without_openmp_only_a_request_for_threads_warns(monkeypatch):
    monkeypatch.setattr(threads, "has_openmp", lambda: False)
    assert resolve_threads(None) == resolve_threads(-1) == resolve_threads(1) == 1
    with pytest.warns(RuntimeWarning, match="without OpenMP"):
        assert resolve_threads(2) == 1


V1_CPU = {"cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "cpus", "memory"),
    [
        ("0::/", {"cpu.max": "250000 100000", "memory.max": "4096"}, 3, 4096),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, None, None),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "400000 100000"}, 1, None),
        ("4:cpu,cpuacct:/outside", V1_CPU | {"cpu/cpu.cfs_quota_us": "200000"}, 2, None),
        ("4:cpu,cpuacct:/", V1_CPU | {"cpu/cpu.cfs_quota_us": "-1"}, None, None),
        ("5:memory:/a\n3:cpuset:/", {"memory/a/memory.limit_in_bytes": "8192"}, None, 8192),
        ("", {}, None, None),
    ],
)
def test_container_limits(monkeypatch, tmp_path, membership, files, cpus, memory):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "CGROUP_MOUNT", tmp_path)
    monkeypatch.setattr(limits, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    # Both are cached for the life of the process, so the test goes round the cache.
    assert limits.cpu_quota.__wrapped__() == cpus
    total = limits.total_memory.__wrapped__()
    assert total == memory if memory else total > 10**8


def test_too_much_memory_is_refused_with_the_estimate():
    require_memory(1000, "a small thing")
    with pytest.raises(ValueError, match=r"the factors .* 2\.5 PB"):
        require_memory(25 * 10**14, "the factors")
    with pytest.raises(MemoryError):
        require_memory(10**400, "the file")


def blas_threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    if not blas_libraries():
        pytest.skip("this BLAS has no thread setting")
    with threadpool_limits(2, user_api="blas"):
        yield


def test_blas_is_restored_after_nesting_and_errors(two_blas_threads):
    with pytest.raises(KeyError), single_threaded_blas():
        with single_threaded_blas():
            assert blas_threads() == {1}
        assert blas_threads() == {1}
        raise KeyError
    assert blas_threads() == {2}


def test_blas_is_restored_by_the_last_thread_to_leave(two_blas_threads):
    entered, may_leave = threading.Event(), threading.Event()

    def hold():
        with single_threaded_blas():
            entered.set()
            may_leave.wait(30)

    other = threading.Thread(target=hold)
    with single_threaded_blas():
        other.start()
        entered.wait(30)
    while_held = blas_threads()
    may_leave.set()
    other.join()
    assert (while_held, blas_threads()) == ({1}, {2})


@pytest.mark.parametrize(
    ("option", "terminal", "long_fit", "shown"),
    [
        (True, False, False, True),
        (False, True, True, False),
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
    ],
)
def test_when_the_bar_is_shown(monkeypatch, option, terminal, long_fit, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0 if long_fit else 1e6)
    with show_progress(option, 9) as report:
        for epoch in (1, 2, 3):
            report(
                Epoch(epoch=epoch, seconds=0, objective=1, score_name="RMSE", train_score=1 / epoch)
            )
    text = stream.getvalue()
    assert ("3/9" in text and "train RMSE 0.3333" in text) if shown else not text
