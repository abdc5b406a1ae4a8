"""The examples in the README and in the manual's first page run as they are written."""

import re
import shlex
import textwrap
from pathlib import Path

import numpy as np
import pytest
from mpi_tools import run_job

from hamsi_cy import load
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
    assert len(names["films"]) == 10
    assert not ratings & set(names["films"])
    assert 0 < names["ndcg"] < 1
    assert names["gap"] == pytest.approx(4, abs=1e-2)


def test_the_readmes_commands(ratings, capsys):
    lines = "".join(examples("README.rst", "sh")).splitlines()
    for line in (line for line in lines if line.startswith("hamsi-cy")):
        capsys.readouterr()
        assert main(shlex.split(line, comments=True)[1:]) == 0
    films = [int(line.split(",")[1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(films) == 10
    assert not ratings & set(films)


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
    n_rows = [len(load(f"{name}.npz").row_ids) for name in ("part-0", "part-1", "model")]
    assert n_rows[0] + n_rows[1] == n_rows[2] == 300


def test_every_link_between_pages_leads_to_a_file():
    for page in [ROOT / "README.rst", *ROOT.glob("docs/*.rst")]:
        text = page.read_text(encoding="utf-8")
        for link in re.findall(r"(?:<|image:: )([\w/.-]+\.(?:rst|png))", text):
            assert (page.parent / link).is_file(), f"{page.name}: {link}"
