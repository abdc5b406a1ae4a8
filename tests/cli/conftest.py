import csv
import io
from types import SimpleNamespace

import pytest

from hamsi_cy._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        found = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert found == status, err
        facts = dict(line.split(": ") for line in out.splitlines() if ": " in line)
        return SimpleNamespace(out=out, err=err, facts=facts, csv=[*csv.reader(io.StringIO(out))])

    return run
