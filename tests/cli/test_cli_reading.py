"""What fit and evaluate do with what the readers give: layouts, pairs, times and declared ids."""

import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from model_samples import random_model

import hamsi_cy as hamsi
from hamsi_cy._cli import fit, inputs
from hamsi_cy._io import Contents
from hamsi_cy._synthetic import make_ratings

ROWS, COLS, VALUES = make_ratings(40, 30, 600, seed=0)
TIMES = np.random.default_rng(0).permutation(600) + 1000
LAYOUT = "long: rows from 'user', columns from 'film'"
SAID = LAYOUT.replace(": ", " - ")


@pytest.fixture
def run(run):
    np.savetxt("ratings.csv", np.c_[ROWS, COLS, VALUES], "%d", ",")
    np.savetxt("pairs.csv", np.c_[ROWS, COLS], "%d", ",", header="user_id,book_id", comments="")
    return run


@pytest.fixture
def give(monkeypatch):
    """Has any file read as the ratings with these attributes, and lists what was asked for."""

    def give(values=VALUES, weights=None, **attributes):
        def read(path, **options):
            calls.append((path, options))
            entries = hamsi.Entries(ROWS, COLS, values, weights, **attributes)
            return Contents(entries, LAYOUT, values is None)

        calls = []
        monkeypatch.setattr(inputs, "read_file", read)
        return calls

    return give


@pytest.fixture
def fits(monkeypatch):
    """The data and the options of each fit."""

    def factorize(data, rank, **options):
        calls.append((data, options))
        return hamsi.factorize(data, rank, **options)

    calls = []
    monkeypatch.setattr(fit, "factorize", factorize)
    return calls


def times_of(entries):
    times = dict(zip(zip(ROWS, COLS, strict=True), TIMES, strict=True))
    return sorted(times[cell] for cell in zip(entries.rows, entries.cols, strict=True))


def test_the_layout_is_said_before_a_quiet_fit_starts(run, give, monkeypatch, capsys):
    give()
    early = []
    look = partial(hamsi.factorize, callback=lambda _: early.append(capsys.readouterr()))
    monkeypatch.setattr(fit, "factorize", look)
    run("fit ratings.csv -qr 2")
    assert early[0] == (f"layout: {SAID}\n", "")


def test_the_layout_is_said_by_evaluate_and_by_failures(run, give):
    give()
    assert run("fit ratings.csv -qr 2").facts["layout"] == SAID
    assert run("evaluate model.npz ratings.csv -n 0").facts["layout"] == SAID
    assert SAID in run("fit ratings.csv -q --loss logistic --force", status=1).out
    assert SAID in run("fit ratings.csv -q --holdout 1e-9 --force", status=1).err
    assert SAID in run("evaluate model.npz ratings.csv", status=1).err


def test_flags_and_standard_input_reach_the_reader(run, give):
    calls = give()
    assert "reading standard input" in run("fit - -r 2 --layout wide --time 0").err
    run("evaluate model.npz - -n 0 --time when --no-pairs")
    assert calls == [
        (["-"], {"layout": "wide", "time": 0, "is_one_of_several": False}),
        (["-"], {"pairs": False, "time": "when", "is_one_of_several": False}),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate m.npz - --exclude -", "only once"),
        ("recommend m.npz 1 --exclude - --exclude -", "only once"),
        ("recommend m.npz 1 --names -", "needs a file"),
        ("fit - --row-features -", "needs a file"),
    ],
)
def test_standard_input_is_for_one_file_of_entries(run, line, message):
    assert message in run(line, status=2).err


def test_a_dash_can_still_be_an_id(run):
    random_model(1, 1, row_ids=np.array(["-"]), col_ids=np.array(["-"])).save("m.npz")
    assert run("predict m.npz - -").err == ""


@pytest.mark.parametrize("file", ["pairs.csv", "timed.csv"])
def test_pairs_are_refused_with_flags_that_work(run, file):
    table = np.c_[ROWS, COLS, TIMES + 881250949]
    np.savetxt("timed.csv", table, "%d", ",", header="user_id,item_id,created_at", comments="")
    err = run(f"fit {file}", status=1).err
    assert "add --implicit" in err and "--missing zero" in err and not Path("model.npz").exists()
    assert "--missing zero" not in run(f"fit {file} --holdout 0.1", status=1).err
    assert run(f"fit {file} -r 2 --implicit").facts["amounts"] == "all 1"
    assert run(f"fit {file} -r 2 --missing zero --force").facts["entries"] == "600"


def test_ones_that_are_written_out_are_values(run):
    np.savetxt("ones.csv", np.c_[ROWS, COLS, np.ones(600)], "%d", ",")
    assert "warning" in run("fit ones.csv -r 2").err
    assert "RMSE" in run("evaluate model.npz ones.csv -n 0").facts


def test_a_test_of_pairs_gets_only_the_scores_of_lists(run):
    run("fit ratings.csv -r 2")
    facts = run("evaluate model.npz pairs.csv --include-seen").facts
    assert "NDCG@10" in facts and "RMSE" not in facts
    assert "leave out -n 0" in run("evaluate model.npz pairs.csv -n 0", status=1).err
    assert "-n 0" not in run("evaluate model.npz pairs.csv", status=1).err


def test_member_is_for_the_archive_among_several_files(run):
    random_model(40, 30).save("m.npz")
    Path("test.csv").write_text("1,1,3\n2,2,4\n")
    with zipfile.ZipFile("seen.zip", "w") as archive:
        archive.writestr("a.csv", "1,2,3\n")
        archive.writestr("b.csv", "3,4,5\n")
    assert "--member" in run("evaluate m.npz test.csv --exclude seen.zip", status=1).err
    run("evaluate m.npz test.csv --exclude seen.zip --member a.csv")


def test_time_holds_out_the_latest(run, give, fits):
    give(times=TIMES)
    facts = run("fit ratings.csv -r 2 --time t --holdout 0.25").facts
    assert times_of(fits[0][0]) == list(range(1000, 1450))
    assert facts["held-out times"] == "1450 to 1599"
    assert facts["held-out entries with an unknown id"] == "0"
    run("fit ratings.csv -r 2 --holdout 0.25 --force")
    assert times_of(fits[1][0])[-1] > 1590


@pytest.mark.parametrize(
    ("flags", "first", "end"), [("", 1480, 1600), ("--holdout 0.5", 1240, 1300)]
)
def test_time_validates_on_the_latest_of_the_rest(run, give, fits, flags, first, end):
    give(times=TIMES)
    facts = run(f"fit ratings.csv -r 2 --time t --validation 0.2 {flags}").facts
    data, options = fits[0]
    assert times_of(data) == list(range(1000, first))
    assert times_of(options["validation"]) == list(range(first, end))
    assert facts["entries"] == str(end - 1000)


def test_rows_that_come_late(run, give):
    give(times=np.datetime64("2024-01-01") + ROWS)
    assert run("fit ratings.csv -r 2 --time t --validation 0.2").facts["shape"] == "40 x 30"
    give(times=np.datetime64("2024-01-01") + (ROWS >= 30))
    share = np.mean(ROWS >= 30)
    facts = run(f"fit ratings.csv -r 2 --time t --holdout {share} --force").facts
    assert facts["held-out entries with an unknown id"] == facts["held-out entries"]
    assert facts["held-out times"] == "2024-01-02 to 2024-01-02"
    line = f"fit ratings.csv --implicit --time t --holdout {share} --force"
    assert "leave out --time" in run(line, status=1).err


def test_time_needs_times(run, give):
    give()
    assert "no times" in run("fit ratings.csv --time t --holdout 0.1", status=1).err


def test_the_holdout_is_that_of_split(run, give, fits):
    values, weights = np.where(TIMES % 7, VALUES, np.nan), TIMES % 3
    give(values, weights)
    run("fit ratings.csv -r 2 --holdout 0.2")
    rng = np.random.default_rng([0, 1])
    expected = hamsi.split(hamsi.Entries(ROWS, COLS, values, weights), 0.2, random_state=rng)[0]
    for name in ("rows", "cols", "values", "weights"):
        np.testing.assert_array_equal(getattr(fits[0][0], name), getattr(expected, name))


@pytest.mark.parametrize(
    "flags",
    ["--holdout 0.2", "--holdout 0.2 --implicit", "--holdout 0.2 --time t --validation 0.2", ""],
)
def test_declared_ids_are_kept(run, give, flags):
    give(times=TIMES, row_ids=np.arange(-2, 45), col_ids=np.arange(-1, 33))
    assert run(f"fit ratings.csv -r 2 {flags}").facts["shape"] == "47 x 34"
    listed = {(int(i), int(j)) for i, j, _ in run("recommend model.npz --all -n 99").csv[1:]}
    every = {(i, j) for i in range(-2, 45) for j in range(-1, 33)}
    assert listed == every - set(zip(ROWS, COLS, strict=True))
