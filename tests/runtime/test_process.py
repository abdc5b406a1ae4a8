"""A fit among threads, signals, forks and limits. A build without OpenMP is in test_install."""

import hashlib
import os
import platform
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from process_tools import SHAPE, in_child
from threadpoolctl import threadpool_info, threadpool_limits

import hamsi_cy as hamsi
from hamsi_cy._synthetic import make_ratings


@pytest.fixture(scope="module")
def ratings():
    return make_ratings(*SHAPE, seed=0)


def fit_digest(data, max_epochs=6, **options):
    model = hamsi.factorize(data, 20, max_epochs=max_epochs, tol=0, **options)
    arrays = (model.row_factors, model.col_factors, model.row_bias, model.col_bias)
    bits = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
    return bits, model.offset, tuple(record.objective for record in model.history)


needs_openmp = pytest.mark.skipif(not hamsi.build_info()["openmp"], reason="built without OpenMP")
slow = partial(pytest.param, marks=pytest.mark.slow)


@needs_openmp
@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, id="default"),
        pytest.param({"nonnegative": True, "missing": "zero"}, id="nmf"),
        pytest.param({"solver": hamsi.Hamsi(scheme="strata")}, id="strata"),
        slow({"dtype": "float64", "validation": 0.1}, id="float64"),
        slow({"nonnegative": True}, id="nonnegative"),
        slow({"solver": hamsi.Hamsi(scheme="color"), "max_epochs": 2}, id="color"),
        slow({"solver": hamsi.Hamsi(scheme="color-b"), "max_epochs": 2}, id="color-b"),
        slow(
            {"solver": hamsi.ClassicHamsi(n_subsets=8), "penalty": 0, "bias": False}, id="classic"
        ),
    ],
)
def test_any_thread_count_gives_the_same_bits(ratings, options):
    one, two, seven = (fit_digest(ratings, n_threads=n, **options) for n in (1, 2, 7))
    assert one == two == seven


def test_another_seed_gives_other_bits(ratings):
    assert fit_digest(ratings, random_state=0) != fit_digest(ratings, random_state=1)


INTERRUPT = """
import signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
before, epochs, running, sent = fit(), [], threading.Event(), {}

def note(record):
    epochs.append(record.epoch)
    if record.epoch == 3:
        running.set()

def press_ctrl_c():
    running.wait()
    sent.update(epochs=len(epochs), cpu=time.process_time())
    signal.raise_signal(signal.SIGINT)

threading.Thread(target=press_ctrl_c, daemon=True).start()
data = make_ratings(3000, 1500, 300_000, seed=0)
try:
    hamsi.factorize(data, 50, penalty=0, max_epochs=100_000, tol=0, n_threads=2, callback=note)
except KeyboardInterrupt as stop:
    result = {
        "cpu_seconds": time.process_time() - sent["cpu"],
        "further_epochs": len(epochs) - sent["epochs"],
        "reason": stop.model.stop_reason,
        "error": float(((stop.model.predict(*data[:2]) - data[2]) ** 2).mean() / data[2].var()),
        "later_fit_agrees": fit() == before,
    }
"""


def test_ctrl_c_stops_a_long_fit_and_a_later_fit_works():
    result = in_child(INTERRUPT)
    # Processor time, since a busy machine can stretch the time on the clock without bound.
    assert result["cpu_seconds"] < 1
    assert result["further_epochs"] <= 1
    assert result["reason"] == "interrupted"
    assert result["error"] < 0.9
    assert result["later_fit_agrees"]


FORK = """
import multiprocessing
first = fit()
with multiprocessing.get_context("fork").Pool(2) as pool:
    result = [first, *pool.map_async(fit, [2, None, 1]).get(timeout=120), fit()]
"""


@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")
def test_a_forked_pool_neither_hangs_nor_differs():
    first, *others = in_child(FORK)
    assert others == [first] * 4


def blas_threads():
    return [found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"]


def test_two_fits_at_once_agree_and_leave_blas_as_it_was(ratings):
    both_running = threading.Barrier(2, timeout=120)

    def meet(record):
        if record.epoch == 1:
            both_running.wait()

    alone = [fit_digest(ratings, max_epochs=n) for n in (3, 9)]
    with threadpool_limits(3, user_api="blas"), ThreadPoolExecutor(2) as pool:
        before = blas_threads()
        fits = [pool.submit(fit_digest, ratings, max_epochs=n, callback=meet) for n in (3, 9)]
        together = [fit.result() for fit in fits]
        assert blas_threads() == before
    assert together == alone


@pytest.mark.slow
def test_a_blas_that_cannot_be_limited_is_used_as_it_is():
    """As with Apple's Accelerate, threadpoolctl finds none."""
    hide = "import threadpoolctl; threadpoolctl.ThreadpoolController._load_libraries = lambda _: 0"
    libraries, predictions = in_child("result = hamsi.build_info()['blas'], fit()", first=hide)
    assert libraries == []
    assert predictions == pytest.approx(in_child("result = fit()"), abs=1e-3)


def test_a_failing_fit_leaves_blas_as_it_was(ratings):
    with threadpool_limits(3, user_api="blas"):
        before = blas_threads()
        with pytest.raises(ZeroDivisionError):
            fit_digest(ratings, callback=lambda record: 1 / 0)
        assert blas_threads() == before


@pytest.fixture
def spare_cpus(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if hamsi.build_info()["n_threads"] < 2:
        pytest.skip("the default is one thread already")


def test_the_default_respects_omp_num_threads(spare_cpus, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert hamsi.build_info()["n_threads"] == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity here")
def test_the_default_respects_cpu_affinity(spare_cpus):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert hamsi.build_info()["n_threads"] == 1
    finally:
        os.sched_setaffinity(0, allowed)


CONTAINER = """
from pathlib import Path
from hamsi_cy._runtime import limits
limits.CGROUP_MOUNT = Path(os.environ["GROUP"])
limits.CGROUP_MEMBERSHIP = limits.CGROUP_MOUNT / "membership"
try:
    fit()
except MemoryError as error:
    result = hamsi.build_info()["n_threads"], str(error)
"""


def test_a_fit_respects_a_container(tmp_path):
    (tmp_path / "membership").write_text("0::/\n")
    (tmp_path / "cpu.max").write_text("100000 100000\n")
    (tmp_path / "memory.max").write_text("5000000\n")
    n_threads, refusal = in_child(CONTAINER, GROUP=str(tmp_path))
    assert n_threads == 1
    assert "5.0 MB" in refusal


SMALL_FIT = "result = hamsi.build_info()['instruction_set'], fit(1, (200, 150, 6000))"


@pytest.fixture(scope="module")
def fastest_predictions():
    return in_child(SMALL_FIT)[1]


def test_the_portable_path_can_be_forced(fastest_predictions):
    in_use, predictions = in_child(SMALL_FIT, HAMSI_ISA="portable")
    assert in_use == "portable"
    assert predictions == pytest.approx(fastest_predictions, abs=1e-2)


@pytest.mark.slow
@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("qemu-x86_64") or "LD_PRELOAD" in os.environ,
    reason="needs qemu-x86_64 to emulate an older CPU, and no sanitizer",
)
@pytest.mark.parametrize(("cpu", "expected"), [("Nehalem", "portable"), ("Haswell", "avx2")])
def test_an_older_cpu_gets_the_path_it_can_run(fastest_predictions, cpu, expected):
    # That variable would force on OpenBLAS instructions that suit only the real CPU.
    launcher = "qemu-x86_64", "-cpu", cpu, "-U", "OPENBLAS_CORETYPE"
    in_use, predictions = in_child(SMALL_FIT, launcher=launcher)
    assert in_use == expected
    assert predictions == pytest.approx(fastest_predictions, abs=1e-2)


def test_subnormal_numbers_survive_import_and_a_fit():
    script = "result = [sys.float_info.min / 2 > 0]; fit(); result += [sys.float_info.min / 2 > 0]"
    assert in_child(script) == [True, True]
