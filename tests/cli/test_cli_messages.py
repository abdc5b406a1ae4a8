"""The library's messages name flags when the command calls it."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from model_samples import random_model

import hamsi_cy as hamsi
from hamsi_cy._cli.arguments import parse

FILES = {
    "a.csv": "user,item,rating\n1,1,-4\n1,2,3\n2,1,5\n2,3,1\n",
    "ones.csv": "user,item,rating\n1,1,1\n1,2,1\n2,1,1\n",
    "few.csv": "id,size\n1,0.5\n2,0.7\n",
    "years.csv": "user,item,first seen\n1,1,2019\n1,2,2021\n2,1,2019\n",
    "commas.csv": "1;2;1,234\n1;3;5\n",
    "unclear.csv": "0,1,2\n1,10,4\n2,10,3\n2,11,5\n",
    "text.csv": "user,item,rating\n1,1,pass row=3\n1,2,3\n2,2,4\n",
}


@pytest.fixture(autouse=True)
def files(run):
    random_model().save("m.npz")
    scipy.sparse.save_npz("data.npz", scipy.sparse.csr_array(np.eye(2)))
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("line", "status", "advice"),
    [
        ("fit a.csv --col-features few.csv", 1, "--col-features has no line"),
        ("evaluate m.npz a.csv --include-seen --relevant 9", 1, "-n 0"),
        ("evaluate m.npz a.csv --exclude a.csv", 1, "--exclude"),
        ("fit ones.csv -r 1", 0, "--implicit"),
        ("fit a.csv --missing zero --solver classic", 1, "--solver hamsi"),
        ("info data.npz", 1, "run fit on it"),
        ("fit years.csv", 1, "--value 'first seen'"),
        ("fit commas.csv", 1, "--decimal '.' or --decimal ','"),
        ("fit unclear.csv", 1, "--header or --no-header, or for a title --skip-lines 1"),
    ],
)
def test_advice_is_in_flags(run, line, status, advice):
    err = run(line, status=status).err
    assert advice in err and not re.search(r"\w=", err)


def test_the_advice_settles_it(run):
    flag = re.search(r"pass (--value .*) if", run("fit years.csv", status=1).err)[1]
    assert run("fit years.csv -r 1", *shlex.split(flag)).facts["entries"] == "3"


def test_the_users_own_text_stays(run):
    assert "'pass row=3' in column 'rating'" in run("fit text.csv", status=1).err


def test_python_is_spoken_again_after_a_command(run):
    run("fit years.csv", status=1)
    with pytest.raises(ValueError, match="value='first seen'"):
        hamsi.read_entries("years.csv")


@pytest.mark.parametrize("line", ["predict m a", "recommend m 1", "evaluate m a", "fit a"])
def test_each_command_takes_the_flags_that_a_reader_may_ask_for(line):
    flags = "--layout long --row 0 --col 1 --value 2 --pairs --no-header --member a"
    assert parse(f"{line} {flags}".split()).layout == "long"
