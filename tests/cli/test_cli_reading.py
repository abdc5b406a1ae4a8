"""What fit and evaluate do with what the readers give: layouts, pairs, times and declared ids."""

import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from model_samples import random_model

import hamsi_cy as hamsi
from hamsi_cy._synthetic import make_ratings

ROWS, COLS, VALUES = make_ratings(40, 30, 600, seed=0)
TIMES = np.random.default_rng(0).permutation(600) + 1000
COLUMNS = "--row user --col film --value rating"


@pytest.fixture
def run(run):
    np.savetxt("ratings.csv", np.c_[ROWS, COLS, VALUES], "%d", ",")
    np.savetxt("pairs.csv", np.c_[ROWS, COLS], "%d", ",", header="user_id,book_id", comments="")
    return run


def write_log(values=VALUES, **columns):
    table = {"user": ROWS, "film": COLS, "rating": values} | columns
    pd.DataFrame(table).to_csv("log.csv", index=False)


def assert_saved_the_fit_of(data, **options):
    saved, expected = hamsi.load("model.npz"), hamsi.factorize(data, 2, **options)
    np.testing.assert_array_equal(saved.row_factors, expected.row_factors)
    for found, wanted in zip(saved.history, expected.history, strict=True):
        assert found.validation_score == wanted.validation_score


def test_the_layout_is_said_before_a_quiet_fit_and_by_evaluate_and_by_failures(run):
    write_log()
    layout = run("fit log.csv -qr 2").facts["layout"]
    assert "rows from" in layout and "'user'" in layout
    assert run("evaluate model.npz log.csv -n 0").facts["layout"] == layout
    assert run("fit log.csv -q --loss logistic --force", status=1).out == f"layout: {layout}\n"
    assert layout in run("fit log.csv -q --holdout 1e-9 --force", status=1).err
    assert layout in run("evaluate model.npz log.csv", status=1).err


def test_flags_apply_to_standard_input(run, monkeypatch):
    def pipe():
        text = Path("ratings.csv").read_bytes()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(text))))

    pipe()
    result = run("fit - -r 2 --row 1 --col 0")
    assert "standard input" in result.err and result.facts["shape"] == "30 x 40"
    pipe()
    facts = run("evaluate model.npz - -n 0 --row 1 --col 0").facts
    assert (facts["entries"], facts["entries with an unknown id"]) == ("600", "0")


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


def test_time_holds_out_the_latest(run):
    write_log(t=TIMES)
    facts = run(f"fit log.csv {COLUMNS} -r 2 --time t --holdout 0.25").facts
    assert_saved_the_fit_of(hamsi.Entries(ROWS, COLS, VALUES)[TIMES < 1450])
    assert facts["held-out times"] == "1450 to 1599"
    assert facts["held-out entries with an unknown id"] == "0"


@pytest.mark.parametrize(
    ("flags", "first", "end"), [("", 1480, 1600), ("--holdout 0.5", 1240, 1300)]
)
def test_time_validates_on_the_latest_of_the_rest(run, flags, first, end):
    write_log(t=TIMES)
    facts = run(f"fit log.csv {COLUMNS} -r 2 --time t --validation 0.2 {flags}").facts
    is_early, is_used = first > TIMES, end > TIMES
    row_ids, col_ids = np.unique(ROWS[is_used]), np.unique(COLS[is_used])
    data = hamsi.Entries(ROWS, COLS, VALUES, row_ids=row_ids, col_ids=col_ids)
    assert_saved_the_fit_of(data[is_early], validation=data[is_used & ~is_early])
    assert facts["entries"] == str(end - 1000)


def test_rows_that_come_late(run):
    line = f"fit log.csv {COLUMNS} -r 2 --time t --force"
    write_log(t=np.datetime64("2024-01-01") + ROWS)
    assert run(f"{line} --validation 0.2").facts["shape"] == "40 x 30"
    write_log(t=np.datetime64("2024-01-01") + (ROWS >= 30))
    line += f" --holdout {np.mean(ROWS >= 30)}"
    facts = run(line).facts
    assert facts["held-out entries with an unknown id"] == facts["held-out entries"]
    assert facts["held-out times"] == "2024-01-02 to 2024-01-02"
    assert "leave out --time" in run(f"{line} --implicit", status=1).err


def test_after_holds_out_what_is_later(run):
    write_log(date=np.datetime64("2024-01-01") + (TIMES - 1000) // 20)
    line = f"fit log.csv {COLUMNS} -r 2 --force --after"
    facts = run(f"{line} 2024-01-25").facts
    assert_saved_the_fit_of(hamsi.Entries(ROWS, COLS, VALUES)[TIMES < 1500])
    assert facts["held-out times"] == "2024-01-26 to 2024-01-30"
    assert "--after 2025-01-01 leaves nothing" in run(f"{line} 2025-01-01", status=1).err
    assert "give one of them" in run(f"{line} 2024-01-25 --holdout 0.1", status=2).err
    assert "--repeats is for" in run(f"{line} 2024-01-25 --repeats", status=2).err


@pytest.mark.parametrize("repeats", [False, True])
def test_a_log_of_events_is_judged_as_in_the_library(run, repeats):
    draws = np.random.default_rng(0)
    log = pd.DataFrame({"user": draws.integers(40, size=900), "item": draws.geometric(0.1, 900)})
    log["t"] = np.arange(900) // 3
    for name, part in {"log": log, "train": log[:720], "test": log[720:]}.items():
        part.to_csv(f"{name}.csv", index=False)
    flags = "--time t" + " --repeats" * repeats
    held = run(f"fit log.csv --implicit -r 2 --holdout 0.2 {flags}").facts
    train, test = hamsi.split(log, 0.2, time="t")
    scores = hamsi.evaluate(hamsi.load("model.npz"), test, exclude=train, n=20, repeats=repeats)
    run("fit train.csv --implicit -r 2 --time t -o early.npz")
    run("recommend early.npz --all -n 20 -o lists.csv" + " --include-seen" * repeats)
    judge = f"test.csv --exclude train.csv -n 20 {flags}"
    reports = [
        run(f"evaluate {judged} {judge}").facts for judged in ("early.npz", "--lists lists.csv")
    ]
    for facts in *reports, {name.removeprefix("held-out "): fact for name, fact in held.items()}:
        for whose, key in {
            "": "",
            " of popularity": "baseline_",
            " of recent popularity": "recent_",
        }.items():
            assert float(facts[f"NDCG@20{whose}"]) == pytest.approx(scores[f"{key}ndcg"], rel=1e-4)
        fate = "repeats that can be hits" if repeats else "repeats left out"
        assert int(facts[fate]) == scores["n_repeats"] > 0
    assert "--exclude" in run("evaluate --lists lists.csv test.csv", status=2).err


def test_time_needs_times(run):
    Path("cells.tns").write_text("1 1 1 2.0\n2 2 2 3.0\n")
    assert "--time" in run("fit cells.tns --time 3 --holdout 0.5", status=1).err


def test_the_holdout_and_its_scores_are_those_of_the_library(run):
    values, weights = np.where(TIMES % 7, VALUES, np.nan), TIMES % 3
    write_log(values, w=weights)
    facts = run(f"fit log.csv {COLUMNS} --weight w -r 2 --holdout 0.2").facts
    data = hamsi.Entries(ROWS, COLS, values, weights)
    train, test = hamsi.split(data, 0.2, random_state=np.random.default_rng([0, 1]))
    assert_saved_the_fit_of(train)
    scores = hamsi.evaluate(hamsi.load("model.npz"), test, exclude=train)
    assert facts["held-out RMSE"] == f"{scores['rmse']:.5g}"
    assert facts["held-out RMSE of the mean"] == f"{scores['baseline_rmse']:.5g}"


@pytest.mark.parametrize(
    "flags", ["--holdout 0.2", "--holdout 0.2 --implicit", "--holdout 0.2 --validation 0.2", ""]
)
def test_declared_ids_are_kept(run, flags):
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_array((VALUES, (ROWS + 2, COLS + 1)), (47, 34)))
    assert run(f"fit a.mtx -r 2 {flags}").facts["shape"] == "47 x 34"
    listed = {(int(i), int(j)) for i, j, _ in run("recommend model.npz --all -n 99").csv[1:]}
    every = {(i, j) for i in range(1, 48) for j in range(1, 35)}
    assert listed == every - set(zip(ROWS + 3, COLS + 2, strict=True))
