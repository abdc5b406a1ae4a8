"""The table of combinations that are refused."""

import re
from pathlib import Path

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy._cli import main
from hamsi_cy._fit import support
from hamsi_cy._fit.support import COMM, IMPLICIT

UNSUPPORTED = {(str(first), str(second)) for first, second in support.UNSUPPORTED}
PAGE = Path(__file__).resolve().parents[2] / "docs" / "factorize.rst"
OPTIONS = {
    'missing="zero"': {"missing": "zero"},
    'loss="logistic"': {"loss": "logistic"},
    'loss="huber"': {"loss": "huber"},
    "the Poisson loss with signed factors": {"loss": "poisson"},
    "ClassicHamsi": {"solver": hamsi.ClassicHamsi()},
    "MiniBatchGD": {"solver": hamsi.MiniBatchGD()},
    "a fraction as validation": {"validation": 0.5},
    "weighted entries": {"data": hamsi.Entries([0, 1], [0, 1], [1, 1], weights=[1, 2])},
}
FLAGS = {
    ("--holdout", 'missing="zero"'): ["--holdout", "0.5", "--missing", "zero"],
    ("a tensor", "--pattern"): ["--no-pattern"],
    ("a tensor", "--bias"): ["--bias"],
    ("a tensor", "--missing"): ["--missing", "ignore"],
    ("a tensor", "--checkpoint"): ["--checkpoint", "unwritten.ckpt"],
}
OF_PROCESSES = {pair for pair in UNSUPPORTED if {COMM, "--mpi"} & set(pair)}  # see tests/processes
OF_CLICKS = {pair for pair in UNSUPPORTED if IMPLICIT in pair}  # test_implicit.py has these
GRAPH = "a number as structure", "a colouring scheme"


def test_the_manual_shows_the_table():
    section = PAGE.read_text(encoding="utf-8").split("What cannot go together\n")[1]
    table = re.sub(r"\n +", " ", re.split(r"^=+ +=+\n", section, flags=re.MULTILINE)[2])
    rows = [re.split(r" {2,}", line) for line in table.replace("``", "").splitlines()]
    assert {(one, other) for one, rest in rows for other in rest.split(", ")} == UNSUPPORTED


@pytest.mark.parametrize(
    "pair", sorted(UNSUPPORTED - FLAGS.keys() - {GRAPH} - OF_CLICKS - OF_PROCESSES), ids=str
)
def test_factorize_refuses(pair):
    with pytest.raises(ValueError, match=re.escape(" cannot go with ".join(pair))):
        hamsi.factorize(**{"data": np.eye(3), "rank": 1} | OPTIONS[pair[0]] | OPTIONS[pair[1]])


def test_minimize_refuses():
    with pytest.raises(ValueError, match=" cannot go with ".join(GRAPH)):
        hamsi.minimize(print, [0.0], 4, solver=hamsi.Hamsi(scheme="color", n_subsets=2))


@pytest.mark.parametrize("pair", FLAGS, ids=str)
def test_the_command_refuses(pair, tmp_path, capsys):
    data = tmp_path / "cells.tns"
    data.write_text("1 1 1 2.0\n2 2 2 3.0\n")
    assert main(["fit", str(data), "-o", str(tmp_path / "model.npz"), *FLAGS[pair]]) != 0
    assert (
        " cannot go with ".join(pair).replace('missing="zero"', "--missing zero")
        in capsys.readouterr().err
    )
