"""The default under binding and limits, and more threads than BLAS can serve."""

import os
import sys

import numpy as np
import pytest
from process_tools import in_child

import hamsi_cy as hamsi
from hamsi_cy._cli import main
from hamsi_cy._runtime.limits import cpu_quota
from hamsi_cy._synthetic import make_ratings
from hamsi_cy.estimators import NMF, LowRankImputer

CPUS = sorted(os.sched_getaffinity(0))[:2] if sys.platform == "linux" else []
pytestmark = pytest.mark.skipif(
    len(CPUS) < 2 or cpu_quota() == 1 or not hamsi.build_info()["openmp"],
    reason="needs OpenMP and two CPUs on Linux",
)

TWO_CPUS = f"import os; os.sched_setaffinity(0, {CPUS})\n"
each_binding = pytest.mark.parametrize(
    "binding",
    [
        {"OMP_PROC_BIND": "true"},
        pytest.param({"OMP_PLACES": "cores"}, marks=pytest.mark.slow),
        pytest.param({"GOMP_CPU_AFFINITY": " ".join(map(str, CPUS))}, marks=pytest.mark.slow),
    ],
    ids=lambda each: next(iter(each)),
)
DEFAULT = """
def default():
    return hamsi.build_info()["n_threads"]
"""
CPUS_IN_USE = """
before = set(os.listdir("/proc/self/task"))
fit(None)
started = set(os.listdir("/proc/self/task")) - before
used = set().union(*(os.sched_getaffinity(int(thread)) for thread in [0, *started]))
result = [default(), len(started), sorted(used)]
"""


@each_binding
@pytest.mark.parametrize(
    ("first", "then"), [("", ""), ("import sklearn", ""), ("", "import sklearn")]
)
def test_binding_leaves_all_the_cpus(binding, first, then):
    found = in_child(DEFAULT + then + CPUS_IN_USE, first=TWO_CPUS + first, **binding)
    assert found == [2, 1, CPUS]


LIMITS = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_limits
cpus = sorted(os.sched_getaffinity(0))
result = {"mask": cpus}
result["thread"] = ThreadPoolExecutor().submit(lambda: fit() and default()).result()
with threadpool_limits(1):
    result["limited"] = default()
for name, mask in {"first": cpus[:1], "last": cpus[1:], "both": cpus}.items():
    os.sched_setaffinity(0, mask)
    result[name] = default()
os.environ["OMP_NUM_THREADS"] = "1"
result["variable"] = default()
"""


@each_binding
def test_limits_hold_under_binding(binding):
    ones = dict.fromkeys(["limited", "first", "last", "variable"], 1)
    found = in_child(DEFAULT + LIMITS, first=TWO_CPUS, **binding)
    assert found == {"mask": CPUS, "thread": 2, "both": 2, **ones}


@pytest.mark.slow
@each_binding
@pytest.mark.parametrize("first", ["", "import sklearn"])
def test_a_mask_from_the_start_holds_under_binding(binding, first):
    first = f"import os; os.sched_setaffinity(0, {CPUS[1:]})\n{first}"
    assert in_child(DEFAULT + "result = default()", first=first, **binding) == 1


def test_a_mask_may_widen_after_the_import():
    first = f"import os; os.sched_setaffinity(0, {CPUS[:1]})"
    assert in_child(DEFAULT + TWO_CPUS + "result = default()", first=first) == 2


THREADPOOL_LIMITS = """
from threadpoolctl import threadpool_limits

def started_by_fit(n_threads):
    before = len(os.listdir("/proc/self/task"))
    fit(n_threads)
    return len(os.listdir("/proc/self/task")) - before

with threadpool_limits(1):
    result = [started_by_fit(None), started_by_fit(-1)]
with threadpool_limits(1, user_api="blas"):
    result.append(started_by_fit(-1))
with threadpool_limits(1):
    result.append(started_by_fit(3))
"""


def test_a_fit_follows_threadpoolctl():
    assert in_child(THREADPOOL_LIMITS, first=TWO_CPUS) == [0, 0, 1, 1]


JOBLIB = """
from joblib import Parallel, delayed, parallel_config
with parallel_config("loky", inner_max_num_threads=1):
    result = [info["n_threads"] for info in Parallel(2)([delayed(hamsi.build_info)()] * 2)]
"""


@pytest.mark.slow
def test_joblib_workers_follow_their_limit():
    assert in_child(JOBLIB) == [1, 1]


def test_minus_one_is_taken_everywhere(tmp_path, monkeypatch):
    data, every = make_ratings(40, 30, 600, seed=0), {"n_threads": -1}
    model = hamsi.factorize(data, 2, **every)
    model.predict([0], [0], **every)
    model.recommend([0], **every)
    model.similar_cols([0], **every)
    model.fold_in(data, **every)
    hamsi.evaluate(model, data, exclude=(), **every)
    report = hamsi.inspect_partition(data, **every)
    assert report.par_work(-1) == report.par_work(hamsi.build_info()["n_threads"])
    table = np.random.default_rng(0).random((8, 4))
    NMF(2, random_state=0, **every).fit(table).transform(table)
    LowRankImputer(1, **every).fit(table).transform(table)

    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", np.column_stack(data), "%d", ",", header="row,col,value", comments="")
    for line in ("fit a.csv -o m.npz", "predict m.npz 1 1", "recommend m.npz 1", "similar m.npz 1"):
        assert main([*line.split(), "--threads", "-1"]) == 0


CROWD = """
import hashlib
import numpy as np
from hamsi_cy._native.passes import transform_rows
from hamsi_cy._runtime import single_threaded_blas

def digest(*arrays):
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()

def products(n_threads):
    # Each outlasts its thread's turn on the CPU, so that all the threads are in BLAS at once.
    rng = np.random.default_rng(0)
    rows, matrix = rng.random((128 * 300, 1200), np.float32), rng.random((1200, 1200), np.float32)
    with single_threaded_blas():
        transform_rows(rows, matrix, n_threads)
    return digest(rows)

def calls(n_threads):
    rows, cols, values = make_ratings(40_000, 300, 160_000, seed=0)
    found = []
    for loss in ("squared", "poisson"):
        options = {"loss": loss, "max_epochs": 3, "tol": 0, "n_threads": n_threads}
        model = hamsi.factorize((rows, cols, values), 12, **options)
        lists = model.recommend(model.row_ids, n_threads=n_threads)
        folded = model.fold_in((rows, cols, values), n_threads=n_threads)
        found += [model.row_factors, *lists, folded.row_factors]
    return digest(*found)
"""


@pytest.mark.slow
@pytest.mark.parametrize("work", ["products", "calls"])
def test_more_threads_than_blas_was_built_for(work):
    few, many = in_child(f"{CROWD}result = [{work}(2), {work}(300)]")
    assert few == many
