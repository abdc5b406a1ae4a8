"""The command destroys nothing and gives nothing away, unless it is told to."""

import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hamsi_cy as hamsi

USERS = ["007", "=1+1", "7", "@ann", "bo"]
CELLS = [
    (user, item, 1 + (n + item) % 5) for n, user in enumerate(USERS) for item in range(n, n + 4)
]
FRAME = pd.DataFrame(CELLS, columns=["user", "item", "rating"])
FIT = "fit a.csv -r 1 --penalty 0.1"


@pytest.fixture(autouse=True)
def data(run):
    FRAME.to_csv("a.csv", index=False)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "victim"),
    [
        (f"{FIT} -o b.csv", "b.csv"),
        (f"{FIT} -o b.npz", "b.seen.npz"),
        (f"{FIT} -o b.npz --plot b.png", "b.png"),
        ("export model.npz -o .", "rows.csv"),
        ("export model.npz", "factors/cols.csv"),
        ("recommend model.npz --all -o b.csv", "b.csv"),
        ("predict model.npz a.csv -o b.parquet", "b.parquet"),
    ],
)
def test_a_users_file_is_replaced_only_by_force(run, line, victim):
    run(FIT)
    Path("factors").mkdir()
    shutil.copy("a.csv", victim)
    before = contents()
    err = run(line, status=1).err
    assert "--force" in err and "reading" not in err and contents() == before
    run(f"{line} --force")
    assert Path(victim).read_bytes() != before[Path(victim)]


@pytest.mark.parametrize(("line", "name"), [(FIT, "model.npz"), ("export model.npz", "factors")])
def test_our_own_output_is_replaced_only_if_it_is_named(run, line, name):
    run(FIT)
    run("export model.npz")
    before = contents()
    assert "-o" in run(line, status=1).err and contents() == before
    run(f"{line} -o {name}")


def test_an_input_is_never_replaced(run):
    assert "would be overwritten" in run(f"{FIT} -o a.csv --force", status=2).err


@pytest.mark.skipif(os.name != "posix", reason="needs modes of files")
def test_who_rated_what_is_in_a_private_file_of_its_own(run):
    run(FIT)
    with np.load("model.npz") as model:
        assert not {"seen_cols", "seen_starts"} & set(model)
    assert stat.S_IMODE(Path("model.seen.npz").stat().st_mode) == 0o600


def test_recommend_leaves_out_what_was_seen_or_says_that_it_cannot(run):
    run(FIT)
    Path("a.csv").rename("moved.csv")
    unseen = {"0", "1", "2", "3"}
    assert {line[1] for line in run("recommend model.npz bo").csv[1:]} == unseen
    run("fit moved.csv -r 2 --penalty 0.1 -o other.npz")
    Path("other.seen.npz").replace("model.seen.npz")
    assert "is of another fit" in run("recommend model.npz bo", status=1).err
    Path("model.seen.npz").unlink()
    assert "cannot leave out what each row has seen" in run("recommend model.npz bo", status=1).err
    line = "recommend model.npz bo --exclude moved.csv"
    assert "--include-seen" in run(line, status=1).err
    assert {row[1] for row in run(f"{line} --include-seen").csv[1:]} == unseen
    assert len(run("recommend model.npz bo --include-seen").csv) == 9


@pytest.mark.parametrize(
    ("flags", "unseen"),
    [("--weight w", {"3"}), ("--missing zero", {"2", "3"}), ("--implicit", {"1", "2", "3"})],
)
def test_what_counts_as_seen(run, flags, unseen):
    """Ann has an entry of weight 0, a cell whose entries add up to less than 0, and a 0."""
    lines = ["user,item,rating,w", "ann,0,2,0", "ann,1,2,1", "ann,1,-3,1", "ann,2,0,1"]
    lines += [f"{user},{item},{item + 1},1" for user in ("bo", "cy") for item in range(4)]
    Path("b.csv").write_text("\n".join(lines))
    run(f"fit b.csv -r 1 --penalty 0.1 --row user --col item --value rating {flags}")
    assert {line[1] for line in run("recommend model.npz ann").csv[1:]} == unseen


def test_a_wide_table_keeps_its_order_and_its_seen_cells(run):
    wide = FRAME.pivot(index="user", columns="item", values="rating").iloc[::-1, ::-1]
    with np.errstate(invalid="ignore"):  # NumPy 1.24 warns as pandas turns NaN into text
        wide.to_csv("wide.csv")
    run("fit wide.csv -qr 1 --penalty 0.1")
    model = hamsi.load("model.npz")
    assert (model.row_ids.tolist(), model.col_ids.tolist()) == ([*wide.index], [*wide.columns])
    assert {line[1] for line in run("recommend model.npz bo").csv[1:]} == {"0", "1", "2", "3"}


def test_parquet_has_the_ids_untouched_and_csv_guards_them(run):
    run(FIT)
    run("predict model.npz a.csv -o out.parquet")
    found = pd.read_parquet("out.parquet")
    assert found.row.tolist() == FRAME.user.tolist() and found.col.tolist() == FRAME.item.tolist()
    np.testing.assert_allclose(
        found.prediction, hamsi.load("model.npz").predict(found.row, found.col)
    )
    run("export model.npz --format parquet")
    assert pd.read_parquet("factors/rows.parquet").row.tolist() == sorted(USERS)
    assert {"'=1+1", "'@ann"} <= {line[0] for line in run("recommend model.npz --all").csv}


def test_several_files_give_the_model_of_one(run):
    FRAME[:9].to_csv("first.csv", index=False)
    FRAME[9:].iloc[:, ::-1].to_parquet("second.parquet")
    run(FIT)
    run("fit first.csv second.parquet -r 1 --penalty 0.1 -o joined.npz")
    whole, joined = hamsi.load("model.npz"), hamsi.load("joined.npz")
    np.testing.assert_array_equal(joined.row_factors, whole.row_factors)


@pytest.mark.parametrize(
    ("name", "rows"), [("command", ["ann", "bo", "cy"]), ("ordered", ["bo", "ann", "cy"])]
)
def test_stored_models_still_know_their_order_and_what_was_seen(run, name, rows):
    """The first has its seen cells inside. Neither is ever to be written again."""
    path = Path(__file__).parents[1] / "model" / "saved_models" / f"{name}-format-2.npz"
    lines = run("recommend --all", path).csv[1:]
    expected = {"ann": ("z", 1.93696), "bo": ("x", 3.76898), "cy": ("y", 3.25735)}
    found = {row: (col, round(float(score), 5)) for row, col, score in lines}
    assert found == expected and [line[0] for line in lines] == rows
