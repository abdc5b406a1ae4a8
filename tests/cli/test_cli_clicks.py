"""fit --implicit, evaluate, similar and --names."""

from pathlib import Path

import numpy as np
import pytest
from model_samples import random_model, random_tensor_model

import hamsi_cy as hamsi

# Three groups of users, each of which clicks on a third of the items and rates the odd ones higher.
RNG = np.random.default_rng(0)
ROWS, COLS = np.nonzero(
    (np.arange(60)[:, None] % 3 == np.arange(45) % 3) & (RNG.random((60, 45)) < 0.6)
)
USERS, ITEMS = np.array([f"u{row}" for row in ROWS]), COLS + 100
STARS = 2 + 2 * (COLS % 2) + RNG.integers(2, size=len(COLS))
HELD = RNG.random(len(COLS)) < 0.2
FIT = "fit train.csv --implicit -qr 3 --missing-weight 0.5 --penalty 0.01"


def write(name, *columns):
    Path(name).write_text("".join(",".join(map(str, x)) + "\n" for x in zip(*columns, strict=True)))


@pytest.fixture
def run(run):
    for name, part in {"train": ~HELD, "test": HELD}.items():
        write(f"{name}.csv", USERS[part], ITEMS[part])
        write(f"{name}.stars", USERS[part], ITEMS[part], STARS[part])
    titles = "".join(f'{item},"Café, no. {item}"\n' for item in range(100, 145))
    Path("names.csv").write_text("id,title\n" + titles, encoding="latin-1")
    return run


def test_pairs_go_from_fit_to_titles(run):
    facts = run("fit train.csv --implicit -r 3").facts
    assert facts["amounts"] == "all 1" and float(facts["missing weight"]) > 0
    result = run("recommend model.npz u0 -n 3 --names names.csv")
    header, *lines = result.csv
    assert header == ["row", "col", "name", "score"] and len(lines) == 3 and result.err == ""
    unseen = set(range(100, 145, 3)) - set(ITEMS[~HELD & (USERS == "u0")])
    assert all(int(item) in unseen and name == f"Café, no. {item}" for _, item, name, _ in lines)


@pytest.mark.parametrize(
    ("flags", "amounts", "options"),
    [
        ("", STARS[~HELD], {}),
        ("--pairs", None, {}),
        ("--pairs --scheme strata-b", None, {}),
        ("--pairs --popularity 0.5 0.25", None, {"popularity": (0.5, 0.25)}),
    ],
)
def test_options_reach_the_fit(run, flags, amounts, options):
    facts = run(f"{FIT.replace('.csv', '.stars')} {flags}").facts
    assert facts["amounts"] == ("all 1" if amounts is None else "2 to 5")
    clicks = hamsi.Entries(USERS[~HELD], ITEMS[~HELD], amounts)
    expected = hamsi.factorize_implicit(clicks, 3, missing_weight=0.5, penalty=0.01, **options)
    np.testing.assert_allclose(hamsi.load("model.npz").row_factors, expected.row_factors, atol=1e-4)


def test_holdout_of_clicks(run):
    facts = run(f"{FIT} --holdout 0.2").facts
    assert float(facts["held-out NDCG@20"]) > 1.3 * float(facts["held-out NDCG@20 of popularity"])


def test_a_holdout_whose_rows_are_all_new(run):
    write("once.csv", range(20), [1, 2] * 10, STARS[:20])
    assert run("fit once.csv --row 0 --col 1 -r 1 --holdout 0.1").facts["held-out entries"] == "2"


@pytest.mark.parametrize(
    ("fit", "kind", "relevant"), [(FIT, "csv", None), ("fit train.stars -r 2", "stars", 4)]
)
def test_evaluate_agrees_with_the_library(run, fit, kind, relevant):
    run(fit)
    with open(f"test.{kind}", "a") as file:
        file.writelines(f"{pair}{',5' * bool(relevant)}\n" for pair in ("new,100", "u1,7", "u1,8"))
    flags = f"test.{kind} -n 5" + f" --relevant {relevant}" * bool(relevant)
    facts = run(f"evaluate model.npz {flags}").facts
    train, test = (hamsi.read_entries(f"{name}.{kind}", pairs=None) for name in ("train", "test"))
    model = hamsi.load("model.npz")
    scores = hamsi.evaluate(model, test, exclude=train, n=5, relevant=relevant)
    names = {"recall@5": "recall", "NDCG@5": "ndcg", "MAP@5": "map", "rows ranked": "n_rows"}
    for name, key in (names | ({"RMSE": "rmse", "MAE": "mae"} if relevant else {})).items():
        assert float(facts[name]) == pytest.approx(scores[key], rel=1e-4)
    assert facts["entries with an unknown id"] == "3" and ("RMSE" in facts) == bool(relevant)

    model.save("bare.npz")
    assert "--exclude" in run(f"evaluate bare.npz {flags}", status=1).err
    assert run(f"evaluate bare.npz {flags} --exclude train.{kind}").facts == facts


def test_evaluate_prints_only_what_has_a_meaning(run):
    run("fit train.stars -r 2")
    errors = run("evaluate model.npz test.stars -n 0").out
    lists = run("evaluate model.npz test.csv --pairs").out
    assert "RMSE" in errors and "NDCG" not in errors and "NDCG" in lists and "RMSE" not in lists
    err = run("evaluate model.npz train.stars", status=1).err
    assert "that fit read" in err


def test_a_refused_value_is_named_by_its_ids(run):
    write("likes.csv", USERS, ITEMS, STARS // 4)
    run("fit likes.csv -r 2 --loss logistic")
    write("bad.csv", ["u7"], [101], [5])
    assert "'u7', 101" in run("evaluate model.npz bad.csv", status=1).err


def test_evaluate_a_tensor(run):
    model = random_tensor_model()
    model.save("t.npz")
    Path("a.tns").write_text(f"1 2 1 {model.predict(1, 2, 1) + 2}\n")
    assert float(run("evaluate t.npz a.tns").facts["RMSE"]) == pytest.approx(2)
    assert "tensor" in run("evaluate t.npz a.tns --relevant 1", status=1).err


def test_similar(run):
    run(FIT)
    model = hamsi.load("model.npz")
    header, *lines = run("similar model.npz 101 -n 4 --names names.csv").csv
    assert header == ["col", "similar", "name", "cosine"]
    assert [int(line[1]) for line in lines] == model.similar_cols(101, 4)[0].tolist()
    header, *lines = run("similar model.npz u1 u2 -n 2 --rows").csv
    assert header == ["row", "similar", "cosine"]
    assert [line[1] for line in lines] == model.similar_rows(["u1", "u2"], 2)[0].ravel().tolist()


def test_some_names_are_missing(run):
    random_model(2, 3).save("m.npz")
    Path("few.csv").write_text("0,a,=1+1\n1,b,One\n")
    result = run("recommend m.npz 0 --include-seen --names few.csv --name-column 2")
    assert {line[1]: line[2] for line in result.csv[1:]} == {"0": "'=1+1", "1": "One", "2": ""}
    assert "no name for 1 of the model's 3 ids" in result.err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit train.csv", 1, "--implicit if these are clicks"),
        ("fit train.csv --pairs", 2, "add --implicit"),
        ("fit train.csv --missing-weight 1", 2, "add --implicit"),
        ("fit train.csv --popularity 0 0", 2, "add --implicit"),
        ("fit train.csv --implicit --loss huber", 2, "leave out --loss"),
        ("evaluate m.npz test.stars -n 0 --pairs", 2, "-n 0"),
        ("evaluate m.npz test.stars -n 0", 1, "no row with the id"),
        ("evaluate m.npz empty.csv -n 0", 1, "no entries"),
        ("evaluate m.npz test.csv -n 0", 1, "--pairs"),
        ("evaluate m.npz test.stars -n 0 --relevant 4", 2, "-n 0"),
        ("similar m.npz 99", 1, "no col with the id '99'"),
        ("similar m.npz 1 --names names.csv", 1, "names none of the model's ids"),
        ("similar m.npz 1 --names names.csv --name-column 5", 1, "--name-column 5"),
        ("similar m.npz 1 --name-column 1", 2, "add --names"),
    ],
)
def test_a_mistake_gives_one_line(run, line, status, message):
    random_model().save("m.npz")
    Path("empty.csv").write_text("user,item,rating\n")
    result = run(line, status=status)
    assert message in result.err.splitlines()[-1] and result.out == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--missing-weight 0", "--missing-weight must be"), ("--solver classic", "cannot go with")],
)
def test_the_fits_own_refusals_leave_no_model(run, flags, message):
    result = run(f"fit train.csv --implicit {flags}", status=1)
    assert message in result.err.splitlines()[-1] and not Path("model.npz").exists()
