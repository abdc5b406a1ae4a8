"""What a forked child inherits."""

import sys

import pytest
from process_tools import in_child

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")

TOOLS = """
import signal, threading
from threadpoolctl import threadpool_info, threadpool_limits

def forked(work):
    reader, writer = os.pipe()
    if not (child := os.fork()):
        signal.alarm(60)
        try:
            os.write(writer, json.dumps(work()).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader) as pipe:
        answer = pipe.read()
    os.waitpid(child, 0)
    return json.loads(answer or '"the child hung or failed"')

def blas_threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

def small_fit(n_threads=2):
    return fit(n_threads, (300, 200, 9000))

threadpool_limits(3, user_api="blas")
"""


def test_build_info_leaves_a_child_its_threads():
    script = "result = [hamsi.build_info()['n_threads'], forked(hamsi.build_info)['n_threads']]"
    parent, child = in_child(TOOLS + script)
    assert child == parent


DURING_A_FIT = """
inside, may_leave = threading.Event(), threading.Event()

def pause(record):
    inside.set()
    may_leave.wait()

def look():
    return [blas_threads(), hamsi.build_info()["n_threads"], fit(), blas_threads()]

data = make_ratings(3000, 1500, 300_000, seed=0)
other = threading.Thread(target=lambda: hamsi.factorize(data, 5, callback=pause, n_threads=2))
other.start()
inside.wait()
result = {"child": forked(look), "parent": blas_threads()}
may_leave.set()
other.join()
result["alone"] = look()
"""


@pytest.mark.slow
def test_a_fork_during_the_fit_of_another_thread():
    result = in_child(TOOLS + DURING_A_FIT)
    assert result["child"] == result["alone"]
    assert (result["parent"], result["child"][0]) == (1, 3)


DURING_ITS_OWN = """
from hamsi_cy._runtime import single_threaded_blas
held = single_threaded_blas()

def leave():
    inside = blas_threads()
    held.__exit__(None, None, None)
    return [inside, blas_threads()]

with held:
    result = forked(leave)
"""


def test_a_child_forked_inside_a_fit_restores_blas_when_that_ends():
    assert in_child(TOOLS + DURING_ITS_OWN) == [1, 3]


AT_ANY_MOMENT = """
expected, done = small_fit(1), threading.Event()

def keep_fitting():
    while not done.is_set():
        small_fit()
        hamsi.build_info()

others = [threading.Thread(target=keep_fitting) for _ in range(2)]
for other in others:
    other.start()
result = [forked(lambda: [small_fit() == expected, blas_threads()]) for _ in range(20)]
done.set()
"""


@pytest.mark.slow
def test_a_fork_at_any_moment_of_other_fits():
    assert in_child(TOOLS + AT_ANY_MOMENT) == [[True, 3]] * 20


IN_A_PROPERTY = """
from hamsi_cy._cached import cached_property
inside, may_leave = threading.Event(), threading.Event()

class Lazy:
    @cached_property
    def answer(self):
        if not inside.is_set():
            inside.set()
            may_leave.wait()
        return 42

threading.Thread(target=lambda: Lazy().answer).start()
inside.wait()
result = forked(lambda: Lazy().answer)
may_leave.set()
"""


def test_a_fork_while_another_thread_computes_a_cached_property():
    assert in_child(TOOLS + IN_A_PROPERTY) == 42
