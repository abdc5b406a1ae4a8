"""The package as users install it. Two full compilations: a wheel, and one without OpenMP."""

import json
import os
import shutil
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from file_samples import put, tenx_files
from packaging_tools import CHECKOUT, copy_checkout, new_environment, run

from hamsi_cy._synthetic import make_ratings

pytestmark = pytest.mark.install

FIT = """
import json, sys, warnings
import numpy as np
import hamsi_cy

data = np.load(sys.argv[1])
triples, test = [data[name] for name in ("row", "col", "value")], data["test"]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    model = hamsi_cy.factorize(tuple(array[~test] for array in triples), 50, n_threads=2)
rows, cols, values = (array[test] for array in triples)
error = np.sqrt(np.mean((model.predict(rows, cols) - values) ** 2))
print(json.dumps(hamsi_cy.build_info() | {
    "file": hamsi_cy.__file__,
    "relative_error": float(error / values.std()),
    "warnings": [str(warning.message) for warning in caught],
}))
"""

# The wheel is the optimised build. This one saves most of the time that compiling takes. Like
# MSVC, it has no vector types.
COMPILER_WITHOUT_OPENMP = """#!/bin/sh
case "$*" in *-fopenmp*) echo "unsupported option -fopenmp" >&2; exit 1;; esac
exec {compiler} "$@" -O0 -DHAMSI_VECTOR_TYPES=0
"""

SMALL_FIT = """
import hamsi_cy
from hamsi_cy._synthetic import make_ratings

data = make_ratings(300, 200, 9000, seed=0)
print(hamsi_cy.factorize(data, 10, max_epochs=4, tol=0).predict(*data[:2])[::100].tolist())
"""


@pytest.fixture(scope="module")
def ratings_file(tmp_path_factory):
    """MovieLens 1M if it is at hand, and otherwise generated ratings of its shape."""
    real = Path(os.environ.get("HAMSI_DATA", ""), "ml-1m.npz")
    if real.is_file():
        return real.resolve()
    rows, cols, values = make_ratings(6040, 3706, 1_000_000, seed=0)
    test = np.random.default_rng(0).random(len(rows)) < 0.1
    path = tmp_path_factory.mktemp("ratings") / "ratings.npz"
    np.savez(path, row=rows, col=cols, value=values, test=test)
    return path


def fastest_instruction_set(info):
    """Asked of the operating system where it can say, so as not to take the package's word."""
    if not Path("/proc/cpuinfo").exists():
        return next(n for n in ("avx512", "avx2", "portable") if n in info["instruction_sets"])
    flags = set(Path("/proc/cpuinfo").read_text().split())
    return "avx512" if "avx512f" in flags else "avx2" if {"avx2", "fma"} <= flags else "portable"


def checked_fit(python, ratings_file):
    environment = python.parent.parent
    info = json.loads(run(python, "-c", FIT, ratings_file, cwd=environment))
    assert Path(info["file"]).resolve().is_relative_to(environment.resolve())
    assert info["instruction_set"] == fastest_instruction_set(info)
    assert info["relative_error"] < 0.8  # biases alone leave more than this
    return info


def test_the_wheel_factorizes_on_the_fastest_path(installed_python, ratings_file):
    info = checked_fit(installed_python, ratings_file)
    assert info["openmp"]
    assert info["warnings"] == []


def check_the_command(python, folder):
    """It fits ratings, clicks and counts. Users 0 to 99 like items 0 to 19, and so on."""
    command, rng = shutil.which("hamsi-cy", path=python.parent), np.random.default_rng(0)
    likes = np.arange(300)[:, None] // 100 == np.arange(60) // 20
    cells = np.argwhere(rng.random(likes.shape) < 0.5)
    liked = likes[tuple(cells.T)]
    files = {
        "ratings.csv": np.c_[cells, 1 + 3 * liked + rng.integers(2, size=len(cells))],
        "clicks.csv": cells[liked],
        "counts.csv": np.c_[cells, 1 + rng.poisson(3, len(cells))][liked],
    }
    flags = "", "--implicit", "--loss poisson --nonnegative --missing zero"
    for (name, table), words in zip(files.items(), flags, strict=True):
        header = ",".join(["user", "item", "value"][: table.shape[1]])
        np.savetxt(folder / name, table, "%d", ",", header=header, comments="")
        run(command, "fit", name, "--rank", 3, "-o", "model.npz", *words.split(), cwd=folder)
        lines = run(command, "recommend", "model.npz", "--all", "-n", 2, cwd=folder).splitlines()
        users, items = np.loadtxt(lines[1:], int, delimiter=",", usecols=(0, 1)).T
        assert len(users) == 600
        assert likes[users, items].all(), name


def test_the_wheel_installs_the_command(installed_python, tmp_path):
    check_the_command(installed_python, tmp_path)


def test_the_wheel_fits_text_parquet_and_a_10x_folder(installed_python, tmp_path):
    rows, cols, values = make_ratings(60, 40, 900, seed=0)
    np.savetxt(tmp_path / "u.data", np.c_[rows, cols, values, rows + 880_000_000], "%d", "\t")
    pd.DataFrame({"user": rows, "item": cols, "rating": values}).to_parquet(tmp_path / "a.parquet")
    put(tmp_path / "10x", tenx_files())
    command = shutil.which("hamsi-cy", path=installed_python.parent)
    for name, shape in ("u.data", "60 x 40"), ("a.parquet", "60 x 40"), ("10x", "4 x 5"):
        assert f"shape: {shape}" in run(command, "fit", name, "-r", 2, "--force", cwd=tmp_path)


def test_the_archives_hold_what_they_should(wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = set(archive.namelist())
    assert "hamsi_cy/py.typed" in shipped
    assert any(name.endswith("/LICENSE") for name in shipped)
    assert all(name.startswith("hamsi_cy") for name in shipped)
    assert not any(name.endswith((".c", ".pyx")) for name in shipped)

    with tarfile.open(next(wheel.parent.glob("*.tar.gz"))) as archive:
        sources = {name.partition("/")[2] for name in archive.getnames()}
    needed = (CHECKOUT / "hamsi_cy").rglob("*")
    kinds = (".py", ".pyx", ".pxd", ".h")
    assert {p.relative_to(CHECKOUT).as_posix() for p in needed if p.suffix in kinds} <= sources
    assert not any(name.endswith(".so") or "/results/" in name for name in sources)


def without_openmp(folder):
    """Environment variables under which the build finds no OpenMP."""
    if os.name == "nt":
        return {"HAMSI_NO_OPENMP": "1"}
    script = folder / "cc"
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    script.write_text(COMPILER_WITHOUT_OPENMP.format(compiler=compiler))
    script.chmod(0o755)
    return {"CC": str(script)}


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_even_without_openmp(ratings_file, tmp_path):
    repository = copy_checkout(tmp_path / "repository")
    settings = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "--message=Sources"]):
        run("git", *settings, *words, cwd=repository)
    python = new_environment(
        tmp_path / "environment", f"git+{repository.as_uri()}", **without_openmp(tmp_path)
    )

    info = checked_fit(python, ratings_file)
    assert (info["openmp"], info["n_threads"]) == (False, 1)
    assert len(info["warnings"]) == 1
    assert "without OpenMP" in info["warnings"][0]
    check_the_command(python, tmp_path)

    scalar = run(python, "-c", SMALL_FIT, cwd=tmp_path, HAMSI_ISA="portable")
    vector = run(python, "-c", SMALL_FIT, cwd=tmp_path)
    assert json.loads(scalar) == pytest.approx(json.loads(vector), abs=1e-2)
