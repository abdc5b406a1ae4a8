"""export and components."""

import csv
import errno
import os
from pathlib import Path

import numpy as np
import pytest
from model_samples import random_model, random_tensor_model
from scipy.special import expit

import hamsi_cy as hamsi
from hamsi_cy._synthetic import make_ratings

INVERSES = {"identity": np.asarray, "log": np.exp, "logit": expit}


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("flags", "bias"),
    [
        ("", True),
        ("--loss logistic", True),
        ("--loss poisson", True),
        ("--no-bias", False),
        ("--loss poisson --nonnegative --missing zero", False),
        ("--implicit", False),
    ],
)
def test_the_tables_rebuild_the_predictions(run, flags, bias):
    rows, cols, values = make_ratings(30, 20, 400, seed=0)
    np.savetxt("a.csv", np.c_[7 * rows, cols + 100, values > 3], "%d", ",")
    run(f"fit a.csv -r 2 --penalty 0.01 {flags}")
    facts = run("export model.npz").facts
    assert table("factors/offset.csv") == [["offset", "link"], [facts["offset"], facts["link"]]]
    sides = []
    for side in ("row", "col"):
        header, *lines = table(f"factors/{side}s.csv")
        assert header == [side, *["bias"] * bias, "component0", "component1"]
        sides.append(np.array(lines, float))
    u, v = sides
    scores = float(facts["offset"]) + u[:, -2:] @ v[:, -2:].T + bias * (u[:, 1:2] + v[:, 1])
    expected = hamsi.load("model.npz").predict(u[:, :1], v[:, 0])
    np.testing.assert_allclose(INVERSES[facts["link"]](scores), expected, atol=1e-6)


def test_a_tensor_has_a_table_for_each_dimension(run):
    model = random_tensor_model()
    model.save("t.npz")
    Path("days.csv").write_text("".join(f"{n},day {n}\n" for n in range(5)))
    assert run("export t.npz -o out --names days.csv --dimension 1").facts["offset"] == "-1.5"
    for axis, factors in enumerate(model.factors):
        header, *lines = table(f"out/index{axis}.csv")
        assert header == [f"index{axis}", *["name"] * (axis == 1), "component0", "component1"]
        np.testing.assert_array_equal(np.array([line[-2:] for line in lines], float), factors)
    random_model().save("m.npz")
    assert "index0.csv, index1.csv, index2.csv, of an earlier" in run("export m.npz -o out").err


def test_names_on_both_sides(run):
    random_model(2, 2, col_ids=np.array(["'@a", "@a"])).save("m.npz")
    Path("genes.csv").write_text('id,name\n@a,=1\n\'@a,"b, c"\n')
    Path("cells.csv").write_text("id,name\n0,Ann\n1,Żaneta\n", encoding="utf-8")
    run("export m.npz --names genes.csv --row-names cells.csv")
    assert [line[1] for line in table("factors/rows.csv")] == ["name", "Ann", "Żaneta"]
    assert [line[:2] for line in table("factors/cols.csv")[1:]] == [
        ["''@a", "b, c"],
        ["'@a", "'=1"],
    ]
    assert run("similar m.npz @a --names factors/cols.csv").csv[1][1:3] == ["''@a", "b, c"]


@pytest.mark.parametrize("failing", [1, 2, 3])
def test_a_failed_export_changes_nothing(run, monkeypatch, failing):
    random_model().save("m.npz")
    random_model(4, 4, offset=0).save("other.npz")
    run("export m.npz")
    before = contents("factors")

    def fsync(_):
        if len(synced) == failing - 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        synced.append(None)

    monkeypatch.setattr(os, "fsync", fsync)
    for folder in ("factors", "new"):
        synced = []
        assert run(f"export other.npz -o {folder}", status=1).out == ""
    assert contents("factors") == before and not Path("new").exists()


@pytest.mark.parametrize(("flags", "side"), [("", "col"), ("--rows", "row"), ("--lowest", "col")])
def test_components(run, flags, side):
    model = random_model(col_ids=np.arange(9) * 10)
    model.save("m.npz")
    header, *lines = run(f"components m.npz -n 4 {flags}").csv
    ids, factors = getattr(model, f"{side}_ids"), getattr(model, f"{side}_factors")
    assert header == ["component", side, "loading"]
    order = np.argsort(factors if flags == "--lowest" else -factors, axis=0)
    expected = [[k, ids[at], factors[at, k]] for k in range(3) for at in order[:4, k]]
    np.testing.assert_array_equal(np.array(lines, float), expected)


def test_topics_have_names_and_no_zeros(run):
    factors = np.array([[0, 0, 1], [2, 0, 1], [0, 0, 3]], "float32")
    random_model(2, 3, col_factors=factors).save("m.npz")
    Path("words.csv").write_text("0,ant\n1,bee\n2,cat\n")
    result = run("components m.npz --names words.csv")
    lines = [
        "component,col,name,loading",
        "0,1,bee,2.0",
        "2,2,cat,3.0",
        "2,0,ant,1.0",
        "2,1,bee,1.0",
    ]
    assert result.out.splitlines() == lines and "1 of the 3 components" in result.err


def test_the_components_of_a_tensor(run):
    model = random_tensor_model()
    model.save("t.npz")
    assert run("components t.npz").csv[0][1] == "index2"
    header, first, _ = run("components t.npz -n 1 --dimension 1").csv
    assert (header[1], int(first[1])) == ("index1", model.factors[1][:, 0].argmax())


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("export m.npz -o m.npz", 1, "not a folder"),
        ("export m.npz -o a/b", 1, "does not exist"),
        ("export m.npz -o . --names cols.csv", 2, "overwritten"),
        ("export m.npz --dimension 0", 2, "add --names"),
        ("export m.npz --names absent.csv", 1, "No such file"),
        ("components m.npz --dimension 2", 1, "--dimension must be"),
        ("components m.npz --dimension 1 --rows", 2, "one of them"),
        ("components m.npz -n 0", 1, "-n must be"),
    ],
)
def test_refusals(run, line, status, message):
    random_model(2, 2).save("m.npz")
    Path("cols.csv").write_text("0,ant\n1,bee\n")
    result = run(line, status=status)
    assert message in result.err and result.out == ""
    assert sorted(os.listdir()) == ["cols.csv", "m.npz"]
