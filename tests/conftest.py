"""Fixtures that several test files share."""

import os
from pathlib import Path

import numpy as np
import pytest
from mpi_tools import Pool
from packaging_tools import build_wheel, copy_checkout, new_environment

import hamsi_cy as hamsi


@pytest.fixture(params=hamsi.build_info()["instruction_sets"])
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("HAMSI_ISA", request.param)
    assert hamsi.build_info()["instruction_set"] == request.param


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which may not be distributed with the project."""
    folder = os.environ.get("HAMSI_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HAMSI_DATA does not name a folder of real data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def real_data(data_dir):
    """Loads ``NAME.npz`` as a dict. A set of ratings has row, col, value and test."""

    def load(name):
        path = data_dir / f"{name}.npz"
        if not path.is_file():
            pytest.skip(f"{path.name} is not in HAMSI_DATA")
        with np.load(path) as stored:
            return dict(stored)

    return load


@pytest.fixture(scope="session")
def pool():
    processes = Pool()
    yield processes
    processes.stop()


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """A wheel built from the sdist. The sdist lies beside it."""
    folder = tmp_path_factory.mktemp("wheel")
    return build_wheel(copy_checkout(folder / "source"), folder / "dist")


@pytest.fixture(scope="session")
def installed_python(wheel, tmp_path_factory):
    """The interpreter of a new environment, outside the checkout, that has the wheel installed.

    Start it with ``packaging_tools.run``, which keeps the checkout off its path.
    """
    return new_environment(tmp_path_factory.mktemp("environment"), wheel)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that need a wheel or real data, before ``-m`` selects among them."""
    for item in items:
        if "wheel" in item.fixturenames:
            item.add_marker(pytest.mark.install)
        if "data_dir" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
