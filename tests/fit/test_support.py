"""The combinations that are refused, and the options that have no effect."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy._cli import main
from hamsi_cy._fit import support
from hamsi_cy._fit.support import COMM, IMPLICIT
from hamsi_cy.estimators import NMF, MiniBatchNMF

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


RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(3 * RNG.random((150, 3)) @ RNG.random((3, 120))).astype(float)
HOLED = np.where(RNG.random(COUNTS.shape) < np.linspace(0.1, 0.8, 120), np.nan, COUNTS)
TERMS = RNG.normal(size=(60, 8)) * (RNG.random((60, 8)) < 0.3)


def squares(terms, x, grad):
    errors = TERMS[terms] @ x - 1
    grad += errors @ TERMS[terms]
    return errors @ errors / 2


FITS = {
    "ratings": partial(hamsi.factorize, HOLED, 4),
    "fixed": partial(hamsi.factorize, HOLED, 4, penalty=0.1),
    "counts": partial(hamsi.factorize, HOLED, 4, nonnegative=True, loss="poisson"),
    "svd": partial(hamsi.factorize, COUNTS, 4, missing="zero", penalty=0.01, bias=True),
    "nmf": partial(hamsi.nmf, COUNTS, 4),
    "topics": partial(hamsi.nmf, COUNTS, 4, loss="poisson"),
    "nmf with gaps": partial(hamsi.nmf, HOLED, 4),
    "clicks": partial(hamsi.factorize_implicit, 1.0 * (COUNTS > 4), 4, penalty=0.01),
    "tensor": partial(hamsi.factorize_tensor, COUNTS[:30].reshape(30, 12, 10), 3),
    "minimize": partial(hamsi.minimize, squares, np.zeros(8), TERMS),
}
SETTINGS = {
    "eta": 3,
    "gamma": 0.9,
    "schedule": "stoc",
    "n_subsets": 3,
    "scheme": "color",
    "memory": 2,
}


@pytest.mark.parametrize("name", FITS)
def test_an_option_changes_the_result_or_else_gives_a_warning(name):
    def fit(**options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = FITS[name](max_epochs=25, tol=0, n_threads=1, **options)
        said = [each for each in caught if "no effect" in str(each.message)]
        assert all(each.filename == __file__ for each in said)
        return [epoch.objective for epoch in result.history], "".join(str(w.message) for w in said)

    cases = {key: {"solver": hamsi.Hamsi(**{key: value})} for key, value in SETTINGS.items()}
    if FITS[name].func is hamsi.factorize:
        cases["pattern"] = {"pattern": False}
    if name == "clicks":
        del cases["n_subsets"]  # It is refused.
    plain, said = fit()
    assert not said
    for key, options in cases.items():
        history, said = fit(**options)
        assert (history == plain) == (key in said), key


def test_the_papers_solvers_have_no_preconditioner():
    with pytest.warns(UserWarning, match="preconditioner has no effect with MiniBatchGD"):
        FITS["minimize"](
            preconditioner=np.ones(8), solver=hamsi.MiniBatchGD(eta=1), max_epochs=2, tol=0
        )


@pytest.mark.parametrize("model", [NMF(1, shuffle=True), MiniBatchNMF(1, fresh_restarts=True)])
def test_parameters_that_only_scikit_learn_uses(model):
    with pytest.warns(UserWarning, match="(shuffle|fresh_restarts) has no effect"):
        model.fit(COUNTS).transform(COUNTS)


def test_the_command_names_idle_flags(tmp_path, capsys):
    data, model = tmp_path / "cells.csv", str(tmp_path / "model.npz")
    data.write_text("user,item,rating\na,x,1\na,y,2\nb,x,4\n")
    for command, flags in (
        (["fit", str(data), "-o", model, "--eta", "2", "--schedule", "stoc"], "--eta, --schedule"),
        (["fit", str(data), "-o", model, "--missing", "zero", "--subsets", "2"], "--subsets"),
        (["predict", model, "a", "x", "--delimiter", ";"], "--delimiter"),
        (["similar", model, "x", "--force"], "--force"),
    ):
        assert main(command) == 0
        assert re.search(f"warning: {flags} ha(s|ve) no effect", capsys.readouterr().err)
