"""The examples in the README and in the manual run as they are written."""

import re
import shlex
import textwrap
from pathlib import Path

import numpy as np
import pytest
from mpi_tools import run_job
from scipy import sparse

import hamsi_cy
from hamsi_cy._cli import main
from hamsi_cy._synthetic import make_ratings

ROOT = Path(__file__).resolve().parents[2]


def examples(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = re.findall(rf"code-block:: {language}\n\n((?:    .*\n|\n)+)", text)
    assert blocks
    return [textwrap.dedent(block) for block in blocks]


def run_python(page):
    names = {}
    for example in examples(page, "python"):
        exec(example, names)
    return names


@pytest.fixture
def ratings(tmp_path, monkeypatch):
    """A folder with a file like MovieLens 100K's."""
    monkeypatch.chdir(tmp_path)
    rows, cols, values = make_ratings(300, 400, 10_000, seed=0)
    table = np.c_[rows + 1, cols + 1, values, rows + 880_000_000]
    np.savetxt("u.data", table, fmt="%d", delimiter="\t")
    return set(cols[rows + 1 == 196] + 1)


def test_the_readmes_python(ratings):
    names = run_python("README.rst")
    assert 1 < names["stars"] < 5 and names["ranker"].settings
    assert len(names["films"]) == 10
    assert not ratings & set(names["films"])


def call_for(kind, data, **names):
    """Evaluates the call that the README's table gives for a kind of data."""
    text = (ROOT / "README.rst").read_text(encoding="utf-8")
    call = re.search(rf"\* - `{kind}.*\n +- ``(.*)``", text)[1]
    return eval(call, {"hamsi": hamsi_cy, "data": data, "rank": 2, **names})


@pytest.fixture
def table():
    """Two groups of rows, each of which has 8s in its own half of the columns and 1s elsewhere."""
    return np.kron(np.array([[8.0, 1.0], [1.0, 8.0]]), np.ones((30, 10)))


def test_the_readmes_call_for_ratings(table):
    table[0, 0] = 0
    model = call_for("Ratings", sparse.csr_array(table))
    assert model.predict(0, 0) == pytest.approx(8, abs=0.2)


def test_the_readmes_call_for_clicks(table):
    table[0, 3] = 0
    clicks = sparse.csr_array(table == 8)
    assert call_for("Clicks", clicks).recommend(0, n=1, exclude=clicks)[0].tolist() == [3]


def test_the_readmes_call_for_counts(table):
    model = call_for("Counts", sparse.csr_array(table - 1))
    assert model.predict(*np.indices(table.shape)) == pytest.approx(table - 1, abs=0.1)


def test_the_readmes_call_for_gaps(table):
    imputer = pytest.importorskip("hamsi_cy.estimators").LowRankImputer
    gapped = table.copy()
    gapped[0, 0] = gapped[40, 5] = np.nan
    filled = call_for("A table with gaps", gapped, LowRankImputer=imputer)
    assert filled == pytest.approx(table, abs=0.2)


def test_the_readmes_commands(ratings, capsys):
    lines = "".join(examples("README.rst", "sh")).splitlines()
    for line in (line for line in lines if line.startswith("hamsi-cy")):
        capsys.readouterr()
        assert main(shlex.split(line, comments=True)[1:]) == 0
    films = [int(line.split(",")[1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(films) == 10
    assert not ratings & set(films)


def test_the_manuals_data(ratings):
    names = run_python("docs/data.rst")
    assert len(names["films"]) == 10 and not ratings & set(names["films"])
    assert len(names["both"]) == 100 + len(names["liked"])
    names = run_python("docs/tables.rst")
    assert names["train"].times.max() <= names["test"].times.min()


def test_the_manuals_fits():
    names = run_python("docs/factorize.rst")
    cells = np.indices(names["full"].shape)
    for name, limit in {"model": 1e-2, "exact": 1e-6, "early": 0.3, "later": 1e-2}.items():
        assert np.std(names[name].predict(*cells) - names["full"]) < limit


def test_the_manuals_clicks():
    names = run_python("docs/clicks.rst")
    assert names["best"].tolist() == [3]
    assert names["later"].settings == names["model"].settings


def test_the_manuals_features(ratings):
    pytest.importorskip("pandas")
    lines = [f"{film},{1950 + film % 50},{['comedy', 'drama'][film % 2]}" for film in range(1, 402)]
    Path("films.csv").write_text("\n".join(["id,year,genre", *lines]))
    names = run_python("docs/features.rst")
    assert names["model"].col_ids[-2:].tolist() == [401, 5000]
    assert 1 < names["stars"] < 5 and 0.3 < names["deviation"] < 2


def test_the_manuals_checkpoint(ratings):
    assert len(run_python("docs/checkpoints.rst")["model"].history) > 3


def test_the_manuals_job(ratings):
    Path("parts").mkdir()
    lines = Path("u.data").read_text().splitlines(keepends=True)
    for rank in range(2):
        Path(f"parts/{rank}.csv").write_text("".join(lines[rank::2]))
    (script,) = examples("docs/processes.rst", "python")
    done = run_job(2, "-W", "error", "-m", "mpi4py", "-c", script)
    assert done.returncode == 0, done.stderr
    n_rows = [len(hamsi_cy.load(f"{name}.npz").row_ids) for name in ("part-0", "part-1", "model")]
    assert n_rows[0] + n_rows[1] == n_rows[2] == 300


@pytest.mark.slow
def test_the_manuals_run_of_the_paper(ratings):
    Path("ratings.dat").write_text(Path("u.data").read_text().replace("\t", "::"))
    names = run_python("docs/paper.rst")
    assert len(names["model"].history) == 580
    assert names["last"].train_rmse < names["model"].history[0].train_rmse
    assert names["report"].par_work(16) >= 10_000 / 16
