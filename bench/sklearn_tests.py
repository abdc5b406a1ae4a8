"""Runs the installed scikit-learn's own tests of NMF with our names in the place of its names.

Arguments go on to pytest. Tests that use none of the names are left out.
"""

import importlib.util
import inspect
import os
import re
import sys
from typing import Any

import pytest
from sklearn import decomposition

from hamsi_cy import estimators

NAMES = ("NMF", "MiniBatchNMF", "non_negative_factorization")
MOST_FAILURES = 14


class Tally:
    def __init__(self) -> None:
        self.n_tests, self.failed = 0, set()

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        calls = re.compile(rf"\b(NMF|MiniBatchNMF)[(,\]]|\b{NAMES[2]}\b")
        items[:] = [item for item in items if calls.search(inspect.getsource(item.function))]
        self.n_tests = len(items)

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.failed:
            self.failed.add(report.nodeid)


def main() -> int:
    for name in NAMES:
        setattr(decomposition, name, getattr(estimators, name))
    spec, tally = importlib.util.find_spec("sklearn.decomposition.tests.test_nmf"), Tally()
    assert spec is not None and spec.origin is not None
    # Neither this project's settings, which make errors of warnings, nor a cache among the tests.
    options = ["-q", "--tb=line", "--disable-warnings", "-c", os.devnull, "-p", "no:cacheprovider"]
    status = pytest.main([spec.origin, *options, *sys.argv[1:]], plugins=[tally])
    print(f"{tally.n_tests - len(tally.failed)} of {tally.n_tests} tests pass")
    return int(status > pytest.ExitCode.TESTS_FAILED or len(tally.failed) > MOST_FAILURES)


if __name__ == "__main__":
    sys.exit(main())
