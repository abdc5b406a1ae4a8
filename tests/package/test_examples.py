"""The examples, and the code in the pages on ``minimize`` and on embedding."""

import json
import re
import runpy
import shutil
import tarfile
import textwrap
import zipfile

import numpy as np
import pytest
import scipy.sparse
from packaging_tools import CHECKOUT, run

FIT_LOGISTIC = """
import json, numpy, scipy.sparse, hamsi_cy, sparse_logistic
data = scipy.sparse.load_npz("features.npz"), numpy.load("labels.npy")
solvers = [hamsi_cy.Hamsi(scheme=scheme, n_subsets=3) for scheme in ("strata-b", "color-b")]
runs = [{"n_threads": n} for n in (1, 2, 7)] + [{"solver": solver} for solver in solvers]
results = [sparse_logistic.fit(*data, C=0.5, **options) for options in runs]
print(json.dumps([hamsi_cy.__file__, [[r.success, r.fun, r.x.tolist()] for r in results]]))
"""
FIT_FACTORS = """
import numpy, embedded
rows, cols = numpy.indices((6, 5), numpy.intc).reshape(2, -1)
values, factors = (1 + rows / 5) * (1 + cols / 4), numpy.ones((11, 1))
embedded.fit(rows, cols, values, 6, factors, 60)
print(abs((factors[:6] @ factors[6:].T).ravel() - values).max())
try:
    embedded.fit(rows, cols + 1, values, 6, factors, 1)
except RuntimeError as error:
    print(error)
"""


def first_block(page, language):
    text = (CHECKOUT / "docs" / page).read_text(encoding="utf-8")
    return textwrap.dedent(re.search(rf"code-block:: {language}\n((?:\n|    .*\n)+)", text)[1])


def test_the_neural_network_tells_new_points_apart(capsys):
    runpy.run_path(str(CHECKOUT / "examples" / "neural_network.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert "met tol" in printed
    assert float(re.search(r"accuracy on new points: (\S+)", printed)[1]) > 0.97


def test_the_page_on_tensors_fills_its_gaps():
    names = {}
    exec(first_block("tensors.rst", "python"), names)
    assert abs(names["filled"] - names["full"]).max() < 1e-3


def test_the_page_on_minimize_solves_its_problem():
    names = {}
    exec(first_block("minimize.rst", "python"), names)
    assert names["result"].fun < 1e-12


@pytest.fixture(scope="module")
def python(installed_python, tmp_path_factory):
    """Runs the installed package's interpreter, with build tools that stay out of its folders."""
    tools = tmp_path_factory.mktemp("tools")
    install = "-m", "pip", "install", "--no-compile", "--target", tools
    run(installed_python, *install, "setuptools>=77", "Cython>=3.1", cwd=tools)
    return lambda *words, cwd: run(installed_python, *words, cwd=cwd, PYTHONPATH=str(tools))


def test_the_wheel_and_the_sdist_hold_the_public_declarations(wheel):
    with zipfile.ZipFile(wheel) as archive:
        assert [n for n in archive.namelist() if n.endswith(".pxd")] == ["hamsi_cy/cython_api.pxd"]
    with tarfile.open(next(wheel.parent.glob("*.tar.gz"))) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert {"hamsi_cy/cython_api.pxd", "examples/logistic/sparse_logistic/_loss.pyx"} <= names


def test_the_logistic_package_matches_scikit_learn(python, installed_python, tmp_path):
    linear_model = pytest.importorskip("sklearn.linear_model")
    rng = np.random.default_rng(0)
    dense = rng.normal(1, 2, (4000, 150)) * (rng.random((4000, 150)) < np.geomspace(0.5, 1e-3, 150))
    labels = dense @ rng.normal(size=150) + rng.logistic(size=4000) > 1
    features = scipy.sparse.csr_matrix(dense)
    scipy.sparse.save_npz(tmp_path / "features.npz", features)
    np.save(tmp_path / "labels.npy", labels)

    built = shutil.ignore_patterns("build", "*.egg-info", "*.so", "*.pyd")
    source = shutil.copytree(CHECKOUT / "examples" / "logistic", tmp_path / "source", ignore=built)
    offline = "--no-index", "--no-deps", "--no-build-isolation"
    python("-m", "pip", "install", *offline, "--target", tmp_path, source, cwd=tmp_path)
    location, results = json.loads(python("-c", FIT_LOGISTIC, cwd=tmp_path))
    assert location.startswith(str(installed_python.parent.parent))

    def objective(weights, intercept):
        margins = np.where(labels, 1, -1) * (dense @ weights + intercept)
        return np.logaddexp(0, -margins).sum() + weights @ weights / (2 * 0.5)

    peer = linear_model.LogisticRegression(C=0.5, tol=1e-10, max_iter=5000).fit(features, labels)
    expected = objective(peer.coef_[0], peer.intercept_[0])
    for success, value, (*weights, intercept) in results:
        assert success
        assert value == pytest.approx(objective(np.array(weights), intercept), rel=1e-12)
        assert value == pytest.approx(expected, rel=1e-6)
    assert results[0] == results[1] == results[2]


def test_the_page_on_embedding_compiles_and_fits_a_matrix(python, tmp_path):
    (tmp_path / "embedded.pyx").write_text(first_block("embedding.rst", "cython"), encoding="utf-8")
    python("-m", "Cython.Build.Cythonize", "-3", "--inplace", "embedded.pyx", cwd=tmp_path)
    largest_error, refusal = python("-c", FIT_FACTORS, cwd=tmp_path).splitlines()
    assert float(largest_error) < 1e-6
    assert refusal == "hamsi_cy returned the code 3"
