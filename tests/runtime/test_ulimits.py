"""Fits and saves under ``ulimit``."""

import errno
import os
import re
import sys

import pytest
from process_tools import in_child

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="needs Linux, and no sanitizer"
)

TOOLS = """
import resource
import numpy as np
from hamsi_cy._runtime import require_memory

def leave(megabytes):
    kinds = {"-v": (resource.RLIMIT_AS, 0), "-d": (resource.RLIMIT_DATA, 5)}
    kind, field = kinds[os.environ["FLAG"]]
    with open("/proc/self/statm") as file:
        mapped = int(file.read().split()[field]) * resource.getpagesize()
    resource.setrlimit(kind, (mapped + megabytes * 10**6, resource.getrlimit(kind)[1]))

def refusal(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except ValueError as error:
        return str(error)
"""
each_flag = pytest.mark.parametrize("flag", ["-v", "-d"])

MAPPED = """
leave(300)
result = [refusal(require_memory, 200e6, "it")]
untouched = np.empty(200 * 10**6, np.uint8)
result.append(refusal(require_memory, 200e6, "it"))
"""


@each_flag
def test_what_is_mapped_counts(flag):
    before, after = in_child(TOOLS + MAPPED, FLAG=flag)
    assert before is None
    assert re.search(rf"200.0 MB .* ulimit {flag} .* \d+\.\d MB", after)


TOO_LARGE = """
data = make_ratings(20_000, 2000, 100_000, seed=0)
leave(400)
result = [
    refusal(hamsi.factorize, data, 2000, penalty=0.1),
    refusal(hamsi.factorize, make_ratings(150_000, 2000, 200_000, seed=0), 2000),
    refusal(hamsi.factorize, data, 2000, missing="zero"),
    refusal(hamsi.factorize_implicit, data, 2000),
    refusal(hamsi.factorize_tensor, ([*data[:2], data[1] % 3], data[2]), 2000),
]
"""


@each_flag
def test_a_fit_that_cannot_fit_is_refused_with_the_estimate(flag):
    for message in in_child(TOOLS + TOO_LARGE, FLAG=flag):
        assert re.search(rf"rank 2,000 .* \d+\.\d GB .* ulimit {flag} ", message)


TIGHT = """
shape = 300, 200, 9000
leave(40)
result = [refusal(fit, 300, shape)]
leave(120)
result += [fit(300, shape) for _ in range(3)]
leave(10_000)
result.append(fit(2, shape))
"""


@each_flag
def test_threads_and_blas_never_outgrow_the_limit(flag):
    message, *fits = in_child(TOOLS + TIGHT, FLAG=flag)
    assert f"ulimit {flag}" in message
    assert fits == fits[:1] * 4


FULL = """
import resource
os.chdir(os.environ["FOLDER"])
model = hamsi.factorize(make_ratings(300, 200, 9000, seed=0), 5, max_epochs=2, tol=0)
model.save("old.npz")
result = []
for size in (0, 3000, os.path.getsize("old.npz") - 1):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    for name in ("old.npz", "new.npz"):
        try:
            model.save(name)
        except OSError as error:
            result.append([error.errno, error.filename, error.strerror])
hamsi.load("old.npz")
"""


def test_a_failed_save_names_the_file_and_says_what_is_left(tmp_path):
    failures = in_child(FULL, FOLDER=str(tmp_path))
    assert [name for _, name, _ in failures] == ["old.npz", "new.npz"] * 3
    for code, name, message in failures:
        assert code == errno.EFBIG and os.strerror(code) in message
        assert ("whole" if name == "old.npz" else "nothing") in message
    assert os.listdir(tmp_path) == ["old.npz"]
