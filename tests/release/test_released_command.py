"""The command as the manual of the last release shows it. A change needs a step in CHANGELOG.rst.

A fit is compared with the library's, and not with stored numbers, so the solver may improve.
"""

import csv
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy import ClassicHamsi, Hamsi, MiniBatchGD
from hamsi_cy._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hamsi_cy.ConvergenceWarning")

# The later rows are short, so that the balanced schemes differ from the plain ones.
CELLS = [
    (i, j, 1 + i * j % 5 + j / 4)
    for i in range(25)
    for j in range(24 if i < 10 else 8)
    if (i + j) % 3
]
SMALL = "--rank 2 --max-epochs 4 --threads 1"
SMALL_OPTIONS = {"rank": 2, "max_epochs": 4, "n_threads": 1}
DEMO = "demo --rows 40 --cols 30 --entries 600"

# The flags of fit, and the options of factorize that they stand for.
FIT_FLAGS = {
    "-r 3": {"rank": 3},
    "--rank 3": {"rank": 3},
    "--seed 7": {"random_state": 7},
    "--penalty auto": {"penalty": "auto"},
    "--penalty 0.3": {"penalty": 0.3},
    "--bias --nonnegative": {"bias": True, "nonnegative": True},
    "--no-bias": {"bias": False},
    "--nonnegative": {"nonnegative": True},
    "--missing ignore": {"missing": "ignore"},
    "--missing zero": {"missing": "zero"},
    "--dtype float32": {"dtype": "float32"},
    "--dtype float64": {"dtype": "float64"},
    "--solver hamsi": {"solver": Hamsi()},
    "--solver classic": {"solver": ClassicHamsi()},
    "--solver minibatch": {"solver": MiniBatchGD()},
    "--scheme strata-b --subsets 3": {"solver": Hamsi(scheme="strata-b", n_subsets=3)},
    "--scheme strata --subsets 3": {"solver": Hamsi(scheme="strata", n_subsets=3)},
    "--scheme color-b --subsets 3": {"solver": Hamsi(scheme="color-b", n_subsets=3)},
    "--scheme color --subsets 3": {"solver": Hamsi(scheme="color", n_subsets=3)},
    "--scheme hogwild --subsets 3": {"solver": Hamsi(scheme="hogwild", n_subsets=3)},
    "--solver classic --subsets 12": {"solver": ClassicHamsi(n_subsets=12)},
    "--solver classic --schedule det": {"solver": ClassicHamsi(schedule="det")},
    "--solver classic --schedule stoc": {"solver": ClassicHamsi(schedule="stoc")},
    "--solver classic --eta 5": {"solver": ClassicHamsi(eta=5.0)},
    "--validation 0.2": {"validation": 0.2},
    "--max-epochs 2": {"max_epochs": 2},
    "--max-time 1e-9": {"max_time": 1e-9},
    "--max-epochs 50 --tol 0.2": {"max_epochs": 50, "tol": 0.2},
}

# Files that hold the cells (1, 2) and (4, 5), with the values 1.5 and 2.5, if read with the flags.
FILES = {
    "--row 1 --col 0": b"2,1,1.5\n5,4,2.5\n",
    "--row b --col a": b"a,b,c\n2,1,1.5\n5,4,2.5\n",
    "--header --layout long": b"7,8,9\n1,2,1.5\n4,5,2.5\n",
    "--no-header": b"1,2,1.5\n4,5,2.5\n",
    "--skip-lines 1": b"7,8,9\n1,2,1.5\n4,5,2.5\n",
    "--delimiter !": b"1!2!1.5\n4!5!2.5\n",
    r"--delimiter \t": b"1\t2\t1.5\n4\t5\t2.5\n",
    "--decimal .": b"1;2;1.500\n4;5;2.500\n",
    "--decimal ,": b"1;2;1,500\n4;5;2,500\n",
    "--encoding cp500": "1,2,1.5\n4,5,2.5\n".encode("cp500"),
    "--member b.csv": {"a.csv": "7,8,9.5\n", "b.csv": "1,2,1.5\n4,5,2.5\n"},
}

MODEL_FACTS = {"shape", "rank", "epochs", "stopped by", "seconds", "training RMSE, last epoch"}
HOLDOUT_FACTS = {"entries", "held-out entries", "held-out RMSE", "held-out RMSE of the mean"}
BUILD_FACTS = {"version", "instruction_set", "instruction_sets", "openmp", "blas", "n_threads"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that has data.csv."""
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text("".join(f"{i},{j},{value}\n" for i, j, value in CELLS))

    def run(line, status=0):
        found = main(line.split())
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def model(run):
    run(f"fit data.csv {SMALL}")
    return hamsi.load("model.npz")


@pytest.fixture(params=FILES)
def awkward_file(request, run):
    """The name of one of FILES, and then its flags."""
    content = FILES[request.param]
    if isinstance(content, bytes):
        Path("cells.txt").write_bytes(content)
        return f"cells.txt {request.param}"
    with zipfile.ZipFile("cells.zip", "w") as archive:
        for name, text in content.items():
            archive.writestr(name, text)
    return f"cells.zip {request.param}"


def facts(printed):
    return dict(line.split(": ", 1) for line in printed.out.splitlines())


def column(printed, name, kind=int):
    return [kind(line[name]) for line in csv.DictReader(printed.out.splitlines())]


def assert_saved_the_fit_of(data, **options):
    saved, expected = hamsi.load("model.npz"), hamsi.factorize(data, **options)
    assert (saved.stop_reason, len(saved.history)) == (expected.stop_reason, len(expected.history))
    for name in ("row_ids", "col_ids"):
        np.testing.assert_array_equal(getattr(saved, name), getattr(expected, name))
    for name in ("row_factors", "col_factors", "row_bias", "col_bias", "offset"):
        np.testing.assert_array_equal(getattr(saved, name), getattr(expected, name), strict=True)


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "hamsi_cy", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"hamsi-cy {hamsi.__version__}\n"


@pytest.mark.parametrize("flag", ["-h", "--help"])
@pytest.mark.parametrize("command", ["", "fit", "predict", "recommend", "demo", "info"])
def test_help(command, flag, capsys):
    with pytest.raises(SystemExit) as stop:
        main([*command.split(), flag])
    assert stop.value.code == 0
    assert f"hamsi-cy {command}" in capsys.readouterr().out


def test_the_statuses_of_failure(run):
    run("fit absent.csv", status=1)
    run("fit data.csv --no-such-flag", status=2)


def test_the_defaults_of_fit(run):
    printed = facts(run("fit data.csv"))
    assert set(printed) >= MODEL_FACTS
    assert (printed["entries"], printed["model"]) == ("240", "model.npz")
    assert_saved_the_fit_of(hamsi.read_entries("data.csv"), rank=50)


@pytest.mark.parametrize("flags", FIT_FLAGS)
def test_a_flag_of_fit_sets_its_option(run, flags):
    run(f"fit data.csv {SMALL} {flags}")
    assert_saved_the_fit_of(hamsi.read_entries("data.csv"), **SMALL_OPTIONS | FIT_FLAGS[flags])


@pytest.mark.parametrize("flag", ["-o", "--output"])
def test_output(run, flag):
    run(f"fit data.csv {SMALL} {flag} other.npz")
    assert Path("other.npz").exists() and not Path("model.npz").exists()


def test_holdout_and_validation(run):
    printed = facts(run(f"fit data.csv {SMALL} --holdout 0.25 --validation 0.1"))
    assert set(printed) >= HOLDOUT_FACTS | {"validation RMSE, best epoch"}
    assert (printed["entries"], printed["held-out entries"]) == ("180", "60")


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<"), ("pdf", b"%PDF")])
def test_plot(run, kind, start):
    pytest.importorskip("matplotlib")
    run(f"fit data.csv {SMALL} --plot curve.{kind}")
    assert Path(f"curve.{kind}").read_bytes().startswith(start)


@pytest.mark.parametrize("flag", ["-q", "--quiet"])
@pytest.mark.parametrize("line", [f"fit data.csv {SMALL} --tol 0 -o m.npz", f"{DEMO} -r 2"])
def test_quiet(run, line, flag):
    assert run(line).err != ""
    assert run(f"{line} {flag}").err == ""


@pytest.mark.parametrize(
    "line",
    [
        "fit data.csv -r 2 -o m.npz",
        f"{DEMO} -r 2",
        "predict model.npz 1 2",
        "recommend model.npz 1",
    ],
)
def test_threads(run, model, line):
    run(f"{line} --threads 1")
    assert "--threads" in run(f"{line} --threads 0", status=1).err


def test_fit_takes_the_flags_for_files(run, awkward_file):
    run(f"fit {awkward_file} {SMALL}")
    assert_saved_the_fit_of(hamsi.Entries([1, 4], [2, 5], [1.5, 2.5]), **SMALL_OPTIONS)


def test_predict_takes_the_flags_for_files(run, model, awkward_file):
    printed = run(f"predict model.npz {awkward_file}")
    assert (column(printed, "row"), column(printed, "col")) == ([1, 4], [2, 5])


def test_recommend_takes_the_flags_for_files(run, model, awkward_file):
    printed = run(f"recommend model.npz 1 4 7 -n 24 --exclude {awkward_file}")
    listed = set(zip(column(printed, "row"), column(printed, "col"), strict=True))
    unseen = {(i, j) for i in (1, 4, 7) for j in range(2, 24, 3)}
    assert listed == unseen - {(1, 2), (4, 5)}


@pytest.mark.parametrize("flags", ["--value 3 --weight 2", "--value d --weight c"])
def test_value_and_weight(run, flags):
    Path("wide.csv").write_text("a,b,c,d\n1,2,3,1.5\n4,5,1,2.5\n1,5,2,4\n")
    run(f"fit wide.csv {SMALL} --row 0 --col 1 {flags}")
    entries = hamsi.Entries([1, 4, 1], [2, 5, 5], [1.5, 2.5, 4], [3, 1, 2])
    assert_saved_the_fit_of(entries, **SMALL_OPTIONS)


def test_a_tensor_is_fitted_and_predicted(run):
    lines = (f"{i + 1} {j // 4 + 1} {j % 4 + 1} {value}\n" for i, j, value in CELLS)
    Path("data.tns").write_text("".join(lines))
    assert facts(run(f"fit data.tns {SMALL}"))["shape"] == "25 x 6 x 4"
    assert len(column(run("predict model.npz data.tns"), "prediction", float)) == len(CELLS)


@pytest.mark.parametrize(
    ("flags", "unknown"),
    [("", "baseline"), ("--unknown baseline", "baseline"), ("--unknown nan", "nan")],
)
def test_predict_answers_for_an_unknown_id(run, model, flags, unknown):
    found = column(run(f"predict model.npz 99 2 {flags}"), "prediction", float)
    np.testing.assert_array_equal(found, [model.predict(99, 2, unknown=unknown)])


def test_predict_can_refuse_an_unknown_id(run, model):
    run("predict model.npz 1 2 --unknown raise")
    run("predict model.npz 99 2 --unknown raise", status=1)


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [
        ("1", [1] * 8),
        ("1 --include-seen", [1] * 10),
        ("4 -n 2 1", [4, 4, 1, 1]),
        ("-n 1 -- 4", [4]),
        ("--all -n 1", list(range(25))),
    ],
)
def test_recommend_lists_these_rows(run, model, arguments, rows):
    assert column(run(f"recommend model.npz {arguments}"), "row") == rows


def test_exclude_may_be_repeated(run, model):
    Path("a.csv").write_text("1,2\n1,5\n")
    Path("b.csv").write_text("1,8\n1,11\n")
    printed = run("recommend model.npz 1 --exclude a.csv --exclude b.csv")
    assert sorted(column(printed, "col")) == [14, 17, 20, 23]


def test_the_default_size_of_demo(run):
    printed = facts(run("demo -r 1"))
    assert set(printed) >= MODEL_FACTS | HOLDOUT_FACTS
    assert (printed["shape"], printed["rank"]) == ("6040 x 3706", "1")
    assert (printed["entries"], printed["held-out entries"]) == ("900000", "100000")


def test_the_size_and_rank_of_demo(run):
    printed = facts(run(DEMO))
    assert (printed["shape"], printed["entries"], printed["rank"]) == ("40 x 30", "540", "50")
    assert facts(run(f"{DEMO} --rank 3"))["rank"] == "3"


def test_the_seed_of_demo(run):
    default, zero, one = (
        facts(run(f"{DEMO} -r 2 {flags}"))["held-out RMSE"]
        for flags in ("", "--seed 0", "--seed 1")
    )
    assert default == zero != one


def test_info(run, model):
    assert set(facts(run("info"))) >= BUILD_FACTS
    assert set(facts(run("info model.npz"))) >= MODEL_FACTS
