"""Files of features, and standard deviations, on the command line."""

from pathlib import Path

import numpy as np
import pytest
from feature_samples import described

import hamsi_cy as hamsi

SAMPLE = described((120, 100), 0.3)


def write_films(path, ids, films, header="id,a,b,kind"):
    lines = [
        f"{id_},{a},{b},{'xy'[int(c > 0)]}" for id_, (a, b, c, _) in zip(ids, films, strict=True)
    ]
    Path(path).write_text("\n".join([header, *lines]))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.c_[np.argwhere(SAMPLE.seen), SAMPLE.values[SAMPLE.seen]]
    np.savetxt("ratings.csv", table, "%d,%d,%.3f")
    write_films("films.csv", range(100), SAMPLE.features[1])
    write_films("new.csv", [-5, 700], SAMPLE.features[1][[5, 10]])


def test_cold_columns_at_the_fit_and_later(run):
    assert (
        "cols with only features: 20, such as '0'"
        in run("fit ratings.csv -r 3 --col-features films.csv").out
    )
    model = hamsi.load("model.npz")
    assert SAMPLE.error(model, SAMPLE.cold) < 0.5
    result = run("predict model.npz 3 700 --col-features new.csv --std")
    assert result.out.startswith("row,col,prediction,std\n")
    assert tuple(map(float, result.csv[1][2:])) == model.predict(3, 10, return_std=True)
    lines = run("recommend model.npz 3 -n 200 --col-features new.csv").out.splitlines()[1:]
    assert {int(line.split(",")[1]) for line in lines} == {
        -5,
        700,
        *np.flatnonzero(~SAMPLE.seen[3]),
    }


def test_a_new_row_has_seen_nothing_and_the_old_ones_keep_their_cells(run):
    write_films("users.csv", range(120), SAMPLE.features[0])
    run("fit ratings.csv -r 2 --row-features users.csv")
    lines = run("recommend model.npz -n 200 --row-features new.csv -- -5 30").csv[1:]
    cols = set(hamsi.load("model.npz").col_ids.tolist())
    assert {int(col) for row, col, _ in lines if row == "-5"} == cols
    seen = set(np.flatnonzero(SAMPLE.seen[30]))
    assert seen and {int(col) for row, col, _ in lines if row == "30"} == cols - seen


def test_the_pattern_can_be_turned_off(run):
    run("fit ratings.csv -r 3 --no-pattern")
    expected = hamsi.factorize(hamsi.read_entries("ratings.csv"), 3, pattern=False)
    assert hamsi.load("model.npz").predict(3, 4) == expected.predict(3, 4)


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("fit ratings.csv --col-features new.csv", 1, "--col-features has no line for the id 1"),
        ("fit ratings.csv --col-features named.csv", 1, "the others are integers"),
        ("fit ratings.csv --col-features films.csv -o films.csv", 2, "would be overwritten"),
        ("predict model.npz 1 2 --row-features new.csv", 1, "fitted without --row-features"),
    ],
)
def test_refusals(run, command, status, message):
    write_films("named.csv", [*range(99), "Total"], SAMPLE.features[1])
    run("fit ratings.csv -r 2")
    assert message in run(command + " --force" * command.startswith("fit"), status=status).err
