import os
import subprocess
import sys
from functools import partial
from uuid import UUID

import numpy as np
import pytest
from model_samples import random_model, random_tensor_model

import hamsi_cy as hamsi
from hamsi_cy._cli import fit
from hamsi_cy._synthetic import make_ratings

ROWS, COLS, VALUES = make_ratings(120, 60, 3000, seed=0)
USERS, FILMS = 7 * ROWS + 100, 3 * COLS + 1000  # ids that are not positions


@pytest.fixture
def run(run):
    """Runs a command line in a folder that holds ratings.csv."""
    table = np.c_[USERS, FILMS, VALUES]
    np.savetxt("ratings.csv", table, "%d", ",", header="user,film,rating", comments="")
    return run


def write(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)


def films_of(result):
    return [int(line[1]) for line in result.csv[1:]]


def test_fit_then_recommend_needs_nothing_else(run):
    fitted = run("fit ratings.csv")
    assert fitted.facts["shape"] == "120 x 60" and fitted.facts["model"] == "model.npz"
    assert "fitting" in fitted.err and "fitting" not in fitted.out
    data = hamsi.read_entries("ratings.csv")
    os.remove("ratings.csv")
    films, scores = hamsi.load("model.npz").recommend(107, exclude=data)
    lines = run("recommend model.npz 107").csv
    assert lines[0] == ["row", "col", "score"]
    assert lines[1:] == [["107", str(f), str(s)] for f, s in zip(films, scores, strict=True)]


@pytest.mark.parametrize(
    ("loss", "score"),
    [("poisson", "Poisson deviance"), ("logistic", "log loss"), ("huber", "Huber loss")],
)
def test_fit_with_a_loss(run, loss, score):
    np.savetxt("likes.csv", np.c_[USERS, FILMS, VALUES >= 4], "%d", ",")
    facts = run("fit likes.csv --holdout 0.1 --loss", loss).facts
    assert float(facts[f"held-out {score}"]) > 0
    model = hamsi.load("model.npz")
    assert model.loss == run("info model.npz").facts["loss"] == loss
    assert float(run("predict model.npz 107 1003").csv[1][2]) == model.predict(107, 1003)


def test_a_value_that_the_loss_cannot_take(run):
    assert "from 0 to 1" in run("fit ratings.csv --loss logistic", status=1).err


def test_movielens_as_published(run, data_dir):
    path = data_dir / "ml-100k.u.data"
    assert float(run("fit --holdout 0.1", path).facts["held-out RMSE"]) < 0.93
    table = np.loadtxt(path, int)
    unseen = set(table[:, 1]) - set(table[table[:, 0] == 196, 1])
    films = films_of(run("recommend model.npz 196"))
    assert len(set(films) & unseen) == 10


def test_holdout_is_kept_from_the_fit_but_counts_as_seen(run):
    # Each of these films has one rating, so those that are held out are unknown to the model.
    with open("ratings.csv", "a") as file:
        file.writelines(f"107,{film},3\n" for film in range(40))
    facts = run("fit ratings.csv -r 3 --holdout 0.25").facts
    assert (facts["entries"], facts["held-out entries"]) == ("2280", "760")
    names = "training RMSE, last epoch", "held-out RMSE", "held-out RMSE of the mean"
    training, held_out, of_the_mean = (float(facts[name]) for name in names)
    assert training < held_out < of_the_mean

    model = hamsi.load("model.npz")
    assert len(model.col_ids) < 100
    listed = {(int(u), int(f)) for u, f, _ in run("recommend model.npz --all -n 100").csv[1:]}
    seen = {*zip(USERS, FILMS, strict=True), *((107, film) for film in range(40))}
    assert listed == {(u, f) for u in model.row_ids for f in model.col_ids} - seen


def test_options_reach_the_fit(run):
    options = "--solver classic --scheme color-b --schedule stoc --subsets 3 --eta 50 --seed 4"
    result = run(
        f"fit ratings.csv -qr 2 -o m --no-bias --penalty 0 --max-epochs 3 --tol 0 {options}"
    )
    solver = hamsi.ClassicHamsi(scheme="color-b", schedule="stoc", n_subsets=3, eta=50)
    expected = hamsi.factorize(
        (USERS, FILMS, VALUES),
        2,
        bias=False,
        penalty=0,
        max_epochs=3,
        tol=0,
        solver=solver,
        random_state=4,
    )
    np.testing.assert_array_equal(hamsi.load("m").row_factors, expected.row_factors)
    assert result.err == ""


def test_a_warning_is_one_line_in_terms_of_flags(run):
    err = run("fit ratings.csv -q --max-epochs 1").err
    assert err.startswith("hamsi-cy: warning:") and err.count("\n") == 1
    assert "--max-epochs" in err and "--tol 0" in err


def test_plot(run):
    pytest.importorskip("matplotlib")
    assert (
        "validation RMSE, best epoch" in run("fit ratings.csv --validation 0.1 --plot c.svg").facts
    )
    with open("c.svg", encoding="utf-8") as file:
        assert "validation" in file.read()
    assert ".png" in run("fit ratings.csv --plot curve --force", status=2).err


def test_ctrl_c_saves_the_best_model_so_far(run, monkeypatch):
    def interrupt(record):
        if record.epoch == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(fit, "factorize", partial(hamsi.factorize, callback=interrupt))
    assert "saved in model.npz" in run("fit ratings.csv", status=130).err
    assert run("info model.npz").facts["stopped by"] == "interrupted"
    assert len(films_of(run("recommend model.npz 107"))) == 10


def test_exclude_and_include_seen(run):
    run("fit ratings.csv -r 2")
    films = films_of(run("recommend model.npz -n 5 107"))
    write("more.csv", f"user,film\n107,{films[0]}\nguest,{films[1]}\n")
    assert films_of(run("recommend model.npz 107 -n 4 --exclude more.csv")) == films[1:]
    assert len(films_of(run("recommend model.npz 107 -n 99 --include-seen"))) == 60

    hamsi.load("model.npz").save("bare.npz")
    assert "--exclude" in run("recommend bare.npz 107", status=1).err
    assert films_of(run("recommend bare.npz 107 -n 5 --exclude ratings.csv")) == films
    write("other.csv", "user,film\nguest,unknown\n")
    assert "none of the model's" in run("recommend bare.npz 107 --exclude other.csv", status=1).err


def test_predict(run):
    model = random_model(row_ids=np.arange(6) * 10)
    model.save("m.npz")
    assert run("predict m.npz 20 3").out == f"row,col,prediction\n20,3,{model.predict(20, 3)}\n"
    write("cells.csv", "user,item\n50,8\nguest,1\n10,0\n")
    result = run("predict m.npz cells.csv")
    assert [line[0] for line in result.csv[1:]] == ["50", "guest", "10"]
    assert [float(line[2]) for line in result.csv[1:]] == [*model.predict([50, -1, 10], [8, 1, 0])]
    assert "warning" in result.err and "'guest'" in result.err
    assert run("predict m.npz cells.csv --unknown nan").csv[2] == ["guest", "1", "nan"]
    assert run("predict m.npz cells.csv --unknown raise", status=1).out == ""


@pytest.mark.parametrize(
    ("ids", "typed"),
    [
        (np.array([-5, 7]), "-5"),
        (np.array([2**70, 2**71]), str(2**70)),
        (np.array(["007", "7"]), "007"),
        (np.array(["7", "a"]), "7"),
        (np.array([b"ab", b"c"]), "ab"),
        (np.array([UUID(int=1), UUID(int=2)]), str(UUID(int=1))),
    ],
)
def test_ids_match_as_they_are_written(run, ids, typed):
    model = random_model(2, row_ids=ids)
    model.save("m.npz")
    write("cells.csv", f"user,item\n{typed},1\n")
    expected = [typed, "1", str(model.predict(ids[0], 1))]
    assert run("predict m.npz", typed, 1).csv[1] == expected
    assert run("predict m.npz cells.csv").csv[1] == expected


def test_ids_that_look_like_formulas_stay_text(run):
    risky = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\tx", " =1", "-1+1", "-inf"]
    plain = ["-5", "+1.5e3", "a=b", 'say "a, b"', "a;=1", "żółw"]
    ids = np.array(sorted(risky + plain))
    random_model(1, len(ids), row_ids=np.array(["-me"]), col_ids=ids).save("m.npz")
    result = run("recommend m.npz -n 99 --include-seen -- -me")
    assert {line[0] for line in result.csv[1:]} == {"'-me"}
    assert {line[1] for line in result.csv[1:]} == {*plain, *("'" + text for text in risky)}
    assert '"a;=1"' in result.out


def test_fit_for_a_tensor(run):
    truth = random_tensor_model((20, 15, 10), offset=0)
    cells = np.argwhere(np.ones((20, 15, 10)))
    np.savetxt("cells.tns", np.c_[cells + 1, truth.predict(cells)], "%d %d %d %.6f")
    facts = run("fit cells.tns --rank 4 --holdout 0.2").facts
    assert facts["shape"] == "20 x 15 x 10"
    assert float(facts["held-out RMSE"]) < 0.3 * float(facts["held-out RMSE of the mean"])
    predicted = float(run("predict model.npz 9 8 7").csv[1][3])
    assert predicted == pytest.approx(truth.predict(8, 7, 6), abs=0.2)
    assert "for matrices" in run("fit cells.tns --no-bias --force", status=1).err


def test_absent_cells_as_zeros(run):
    run("fit ratings.csv -r 3 --missing zero --nonnegative")
    model = hamsi.load("model.npz")
    assert model.row_factors.min() >= 0
    mean = (model.row_factors @ model.col_factors.T).mean()
    assert mean == pytest.approx(VALUES.sum() / (120 * 60), rel=0.1)
    assert not set(films_of(run("recommend model.npz 107"))) & set(FILMS[USERS == 107])


def test_predict_for_a_tensor(run):
    model = random_tensor_model()
    model.save("t.npz")
    write("cells.tns", "1 2 1 9\n3 4 2 9\n")
    write("bare.tns", "1 2 1\n3 4 2\n")
    assert run("predict t.npz bare.tns").out == run("predict t.npz cells.tns").out
    assert "--threads" in run("predict t.npz 1 2 1 --threads 0", status=1).err
    assert float(run("predict t.npz 1 2 1").csv[1][3]) == model.predict(1, 2, 1)
    assert float(run("predict t.npz cells.tns").csv[2][3]) == model.predict(3, 4, 2)
    assert run("info t.npz").facts["shape"] == "4 x 5 x 3"
    assert "tensor" in run("recommend t.npz 1", status=1).err
    assert "2 ids a cell" in run("predict t.npz ratings.csv", status=1).err


def test_demo_and_info(run):
    facts = run("demo --rows 300 --cols 200 --entries 20000 --rank 5").facts
    assert float(facts["held-out RMSE"]) < 0.95 * float(facts["held-out RMSE of the mean"])
    assert float(facts["seconds"]) > 0
    assert os.listdir() == ["ratings.csv"]
    assert run("info").facts["instruction_set"] == hamsi.build_info()["instruction_set"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        ("train ratings.csv", 2, "invalid choice"),
        ("fit", 2, "DATA"),
        ("fit absent.csv", 1, "absent.csv: No such file"),
        ("fit .", 1, "."),
        ("fit words.csv", 1, "line 3"),
        ("fit m.npz", 1, "m.npz: this is a saved model"),
        ("fit ratings.csv -q --rank 0", 1, "rank must be"),
        ("fit ratings.csv -q --threads 0", 1, "--threads must be"),
        ("fit ratings.csv --seed -1", 2, "--seed"),
        ("fit ratings.csv --scheme colour", 2, "strata-b"),
        ("fit ratings.csv --holdout 10", 2, "between 0 and 1"),
        ("fit ratings.csv --holdout 1e-9", 1, "none to test on"),
        ("fit ratings.csv --holdout 0.1 --missing zero", 2, "--missing zero"),
        ("fit ratings.csv --member a", 1, "leave out --member"),
        ("fit ratings.csv -o ./ratings.csv", 2, "overwritten"),
        ("fit ratings.csv -o absent/m.npz", 1, "folder does not exist"),
        ("recommend m.npz", 2, "--all"),
        ("recommend m.npz 99 --include-seen", 1, "no row with the id '99'"),
        ("recommend m.npz 1 -n 0", 1, "-n must be"),
        ("recommend ratings.csv 1", 1, "not a model file"),
        ("predict m.npz 1 2 3", 2, "2 ids"),
        ("demo --rows 2 --cols 2", 1, "--entries must be"),
    ],
)
def test_a_mistake_gives_one_line(run, line, status, message):
    random_model().save("m.npz")
    write("words.csv", "user,item,rating\n1,1,4\n1,2,good\n2,1,5\n")
    result = run(line, status=status)
    *progress, last = result.err.splitlines()
    assert last.startswith("hamsi-cy: error: ") and message in last
    assert all(line.startswith(("reading", "generating")) for line in progress)
    assert result.out == "" and not os.path.exists("model.npz")


@pytest.mark.parametrize(("cols", "starts"), [([9], [0] * 6 + [1]), ([1], [0] * 6 + [2])])
def test_a_damaged_record_of_seen_cells(run, cols, starts):
    random_model().save("m.npz")
    with np.load("m.npz") as arrays:
        np.savez("bad.npz", **arrays, seen_cols=cols, seen_starts=starts)
    assert "damaged: seen_" in run("recommend bad.npz 1", status=1).err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe otherwise")
def test_a_closed_pipe_is_quiet(tmp_path):
    random_model(5000, 20).save(tmp_path / "m.npz")
    arguments = ["-m", "hamsi_cy", "recommend", tmp_path / "m.npz", "--all", "--include-seen"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *arguments], **pipes) as process:
        assert process.stdout.readline() == b"row,col,score\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
