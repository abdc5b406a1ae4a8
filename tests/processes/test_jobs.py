"""Whole jobs under mpiexec: the command, a killed process, Ctrl-C, and TCP."""

import contextlib
import io
import json
import os
import re
import signal
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from fit_samples import assert_same_bits
from mpi_tools import finish, fit_whole, launch, run_job, share
from process_tools import run_python
from pyarrow.parquet import ParquetFile
from shared_samples import error_of, fit_alone, sample

import hamsi_cy as hamsi
from hamsi_cy._cli import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")
FRAME = pd.DataFrame(dict(zip(("user", "item", "rating"), sample("ratings")[0], strict=True)))


def command(comm, folder, line):
    """Its status, output and errors, as if ``comm`` were the whole job."""
    os.chdir(folder)
    with (
        mock.patch("mpi4py.MPI.COMM_WORLD", comm),
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        return main(["fit", "-q", "--mpi", *line.split()]), out.getvalue(), err.getvalue()


@pytest.fixture
def fit(pool, tmp_path):
    (tmp_path / "parts").mkdir()

    def fit(line, size=3, status=0):
        (found, out, err), *others = pool(size, command, tmp_path, line)
        assert found == status, err
        assert others == [(status, "", "")] * (size - 1)
        return dict(each.split(": ", 1) for each in out.splitlines()) if not status else err

    return fit


def write_parts(folder, frame, n_parts=4, suffix="csv"):
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), n_parts)):
        part, path = frame.iloc[rows], folder / "parts" / f"part-{number}.{suffix}"
        part.to_parquet(path, row_group_size=5000) if suffix == "parquet" else part.to_csv(
            path, index=False
        )


def facts_alone(folder, frame, line, capsys):
    frame.to_csv(folder / "whole.csv", index=False)
    assert (
        main(
            ["fit", str(folder / "whole.csv"), "-q", "-o", str(folder / "alone.npz"), *line.split()]
        )
        == 0
    )
    return dict(each.split(": ", 1) for each in capsys.readouterr().out.splitlines())


@pytest.mark.parametrize(
    ("n_parts", "suffix"),
    [
        (4, "csv"),
        pytest.param(2, "csv.gz", marks=pytest.mark.slow),
        (1, "parquet"),
        pytest.param(5, "parquet", marks=pytest.mark.slow),
    ],
)
def test_the_command_shares_files_and_row_groups(fit, pool, tmp_path, n_parts, suffix):
    write_parts(tmp_path, FRAME.sample(frac=1, random_state=0), n_parts, suffix)
    (tmp_path / "parts" / "_SUCCESS").touch()
    facts = fit("parts/part-0.parquet -r 4" if n_parts == 1 else "parts -r 4")
    assert (facts["entries"], facts["shape"]) == (str(len(FRAME)), "900 x 400")
    assert_same_bits(
        hamsi.load(tmp_path / "model.npz"), pool(3, fit_whole, sample("ratings")[0], 4)[0]
    )


def count_groups_read(comm, folder):
    whole = mock.patch.object(ParquetFile, "read", side_effect=AssertionError)
    with (
        whole,
        mock.patch.object(
            ParquetFile, "read_row_groups", autospec=True, side_effect=ParquetFile.read_row_groups
        ) as read,
    ):
        assert command(comm, folder, "parts -r 2")[0] == 0
    return [group for call in read.call_args_list for group in call.args[1]]


def test_each_process_reads_only_its_row_groups(fit, pool, tmp_path):
    write_parts(tmp_path, FRAME[:45_000], 1, "parquet")
    assert pool(3, count_groups_read, tmp_path) == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]


@pytest.mark.parametrize("line", ["--holdout 0.1", "--holdout 0.1 --implicit", "--missing zero"])
def test_it_reports_and_saves_what_one_process_would(fit, tmp_path, capsys, line):
    frame = FRAME.assign(item=[f"film {each}" for each in FRAME["item"]])
    write_parts(tmp_path, frame)
    facts, expected = (
        fit(f"parts -r 4 {line}"),
        facts_alone(tmp_path, frame, f"-r 4 {line}", capsys),
    )
    assert list(facts) == list(expected)
    for name in facts.keys() - {"seconds", "model", "seen cells", "epochs"}:
        is_number = re.fullmatch(r"[\d.]+", facts[name])
        assert facts[name] == expected[name] or (
            is_number and float(facts[name]) == pytest.approx(float(expected[name]), rel=0.005)
        )
    with np.load(tmp_path / "model.npz") as saved, np.load(tmp_path / "alone.npz") as alone:
        assert saved.files == alone.files
        assert np.array_equal(saved["row_ids"], alone["row_ids"])
    with (
        np.load(tmp_path / "model.seen.npz") as seen,
        np.load(tmp_path / "alone.seen.npz") as alone,
    ):
        assert np.array_equal(seen["seen_starts"], alone["seen_starts"])
    assert main(["recommend", str(tmp_path / "model.npz"), "899"]) == 0


def test_features_and_an_id_that_is_text_in_one_part(fit, tmp_path):
    write_parts(tmp_path, FRAME)
    (tmp_path / "parts" / "part-8.csv").write_text("user,item,rating\n")
    (tmp_path / "parts" / "part-9.csv").write_text("user,item,rating\nann,1,4\nann,2,3.5\n")
    lines = [f"{user},{len(str(user))}" for user in [*range(900), "ann", "bob"]]
    (tmp_path / "users.csv").write_text("\n".join(["user,age", *lines]))
    facts = fit("parts -r 2 --row-features users.csv")
    assert (facts["shape"], facts["rows with only features"]) == ("902 x 400", "1, such as 'bob'")
    assert {"7", "ann", "bob"} < set(hamsi.load(tmp_path / "model.npz").row_ids)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("part-9.csv", "user,item,rating\n1,2,3\n4,5,six\n", "part-9.csv"),
        ("part-9.csv", "1,2\n4,5\n", "read in different ways"),
        ("part-9.csv", "user,item,rating\n1,2.0,3\n4,a,5\n", "may or may not be the id 2"),
        ("day=1/part.csv", "user,item,rating\n1,2,3\n", "holds a column in its name"),
        ("part-9.tns", "1 1 1 2.0\n", "a tensor cannot go with --mpi"),
    ],
)
def test_a_bad_part_ends_the_job_with_one_line(fit, tmp_path, name, text, words):
    write_parts(tmp_path, FRAME[:900])
    (tmp_path / "parts" / name).parent.mkdir(exist_ok=True)
    (tmp_path / "parts" / name).write_text(text)
    err = fit("parts", status=1)
    assert words in err and err.count("\n") == 1 and not (tmp_path / "model.npz").exists()


@pytest.mark.parametrize("flag", ["-o", "--checkpoint"])
def test_no_output_may_pass_for_a_part(fit, flag):
    assert "would lie among the data" in fit(f"parts {flag} parts/out.npz", status=2)


def test_a_file_that_cannot_be_shared_is_read_with_a_warning(pool, tmp_path):
    FRAME[:900].to_csv(tmp_path / "data.csv", index=False)
    status, _, err = pool(2, command, tmp_path, "data.csv -r 2")[0]
    assert status == 0 and "one process has read all the data" in err


@pytest.mark.parametrize("kind", ["ratings", "clicks", "declared"])
def test_a_holdout_is_the_same_with_and_without_mpi(fit, tmp_path, monkeypatch, kind):
    frame = FRAME[::40].assign(rating=lambda some: some["rating"] * (some["user"] % 9 > 0))
    name = "data.mtx" if kind == "declared" else "data.csv"
    if kind == "declared":
        cells = frame["user"], frame["item"]
        scipy.io.mmwrite(tmp_path / name, scipy.sparse.coo_array((frame["rating"], cells)))
    else:
        frame.to_csv(tmp_path / name, index=False)
    line = f"{name} -r 2 --holdout 0.2 --checkpoint fit.ckpt" + " --implicit" * (kind == "clicks")
    monkeypatch.chdir(tmp_path)
    assert main(["fit", *line.split(), "-o", "alone.npz"]) == 0
    fit(line)
    assert hamsi.load("model.npz").history == hamsi.load("alone.npz").history


def test_a_wide_table_keeps_its_order_under_a_holdout(fit, tmp_path):
    wide = FRAME[::10].pivot_table("rating", "user", "item").iloc[::-1, ::-1]
    wide.rename(index="u{}".format, columns="i{}".format).to_csv(tmp_path / "wide.csv")
    fit("wide.csv --layout wide -r 2 --holdout 0.2")
    model = hamsi.load(tmp_path / "model.npz")
    assert model.row_ids.tolist() == [f"u{user}" for user in wide.index]
    assert model.col_ids.tolist() == [f"i{item}" for item in wide.columns]


def split_share(comm, data, **options):
    own = share(comm, data)
    return hamsi.split(own if len(own[0]) else None, comm=comm, **options)


def test_the_processes_split_as_one_would(pool):
    data = sample("ratings")[0]
    pairs = pool(3, split_share, data, test=0.3)
    for parts, whole in zip(zip(*pairs, strict=True), hamsi.split(data, 0.3), strict=True):
        found, expected = (
            each.to_frame().sort_values(["row", "col"]).to_numpy()
            for each in (hamsi.Entries.concat(parts), whole)
        )
        np.testing.assert_array_equal(found, expected)
    assert "random fraction" in pool.refuses(3, split_share, data, per_row=True)
    assert "none to test on" in pool.refuses(3, split_share, data, test=1e-9)


@pytest.mark.slow
def test_a_second_ctrl_c_ends_a_call_that_the_others_never_make():
    script = """
import os, signal, threading, hamsi_cy
from mpi4py import MPI
signal.signal(signal.SIGINT, signal.default_int_handler)
if MPI.COMM_WORLD.rank == 0:
    for seconds in (0.5, 2):
        threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT)).start()
    hamsi_cy.factorize([[1.0]], 1, comm=MPI.COMM_WORLD)
"""
    assert run_job(2, "-c", script).returncode == 128 + signal.SIGINT


def test_slices_of_a_matrix_are_refused(fit, tmp_path):
    for number in range(2):
        lines = (
            "%%MatrixMarket matrix coordinate real general",
            "3 3 2",
            "1 1 2.5",
            f"3 {number + 1} 1",
        )
        (tmp_path / "parts" / f"{number}.mtx").write_text("\n".join(lines))
    assert "numbers its rows" in fit("parts", size=2, status=1)


@pytest.mark.parametrize("flags", ["--plot curve.png", "--time 3"])
def test_flags_that_cannot_go_with_it(fit, flags):
    assert f"--mpi cannot go with {flags.split()[0]}" in fit(f"parts {flags}", status=2)


@pytest.mark.slow
def test_without_mpi4py_only_the_flag_fails(tmp_path):
    FRAME[:900].to_csv(data := tmp_path / "data.csv", index=False)
    script = (
        "import sys; sys.modules['mpi4py'] = None; from hamsi_cy._cli import main; sys.exit(main())"
    )
    words = (
        "-c",
        script,
        "fit",
        data,
        "-o",
        tmp_path / "model.npz",
        "--checkpoint",
        tmp_path / "fit.ckpt",
    )
    assert run_python(*words).returncode == 0
    done = run_python(*words, "--mpi")
    assert done.returncode == 1 and "pip install 'hamsi-cy[mpi]'" in done.stderr


@pytest.mark.slow
def test_the_wrong_launcher_is_noticed():
    done = run_python("-m", "hamsi_cy", "fit", "--mpi", "parts", OMPI_COMM_WORLD_SIZE="4")
    assert done.returncode != 0 and "MPI sees each alone" in done.stderr


def test_ctrl_c_on_mpiexec_saves_the_model_so_far(tmp_path):
    (tmp_path / "parts").mkdir()
    write_parts(tmp_path, FRAME)
    model, checkpoint = tmp_path / "model.npz", tmp_path / "fit.ckpt"
    words = "fit", "--mpi", tmp_path / "parts", "-o", model, "--checkpoint", checkpoint
    job = launch(2, "-m", "hamsi_cy", *words, "--tol", 0, "--max-epochs", 10**7)
    while not checkpoint.exists() and job.poll() is None:
        time.sleep(0.05)
    job.send_signal(signal.SIGINT)
    assert finish(job).stderr.count("hamsi-cy: interrupted") == 1
    assert hamsi.load(model).stop_reason == "interrupted" and len(hamsi.load(model).row_ids) == 900


SCRIPT = """
import json, os, signal, sys, time
from mpi4py import MPI
from mpi_tools import fit_whole
from shared_samples import error_of, sample
from hamsi_cy._fit import checkpoint
from hamsi_cy._model import archive

comm, (path, kill), epochs = MPI.COMM_WORLD, sys.argv[1:], []
checkpoint.WORK_PER_WRITE, write_pieces = 0, archive._write_pieces

def die():
    print(time.time(), flush=True)
    os.kill(os.getpid(), signal.SIGKILL)

def callback(record):
    epochs.append(record.epoch)
    if record.epoch == 4 and kill == "in the fit" and comm.rank == 1:
        die()

def write_and_die(*args):
    write_pieces(*args)
    if epochs[-1] == 4 and kill == "in a write":
        die()

archive._write_pieces = write_and_die
model = fit_whole(comm, sample("ratings")[0], 6, checkpoint=path or None, callback=callback)
if model is not None:
    print(json.dumps({"epochs": epochs, "error": error_of(model, "ratings")}))
"""


@pytest.mark.parametrize(("kill", "size"), [("in the fit", 3), ("in a write", 2)])
@pytest.mark.slow
def test_a_killed_job_ends_and_then_resumes(tmp_path, kill, size):
    killed = run_job(3, "-c", SCRIPT, tmp_path / "fit.ckpt", kill)
    assert killed.returncode != 0
    assert time.time() - float(killed.stdout.split()[0]) < 30  # and not when the others give up
    assert len(list(tmp_path.iterdir())) == 1 + (kill == "in a write")
    result = json.loads(run_job(size, "-c", SCRIPT, tmp_path / "fit.ckpt", "never").stdout)
    assert result["epochs"][0] == 4
    plain = error_of(fit_alone(sample("ratings")[0], 6), "ratings")
    assert result["error"] == pytest.approx(plain, rel=0.001)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.ckpt"]


def loopback_bytes():
    return int(re.search(r"lo: *(\d+)", Path("/proc/net/dev").read_text())[1])


@pytest.mark.skipif(not Path("/proc/net/dev").exists(), reason="it counts bytes as Linux does")
@pytest.mark.slow
def test_a_job_over_tcp_gives_the_same_result():
    over_tcp = {
        "MPIR_CVAR_NOLOCAL": "1",
        "MPIR_CVAR_CH4_NETMOD": "ofi",
        "FI_PROVIDER": "tcp",
        "FI_TCP_IFACE": "lo",
    }
    shared, before = run_job(2, "-c", SCRIPT, "", "never"), loopback_bytes()
    done = run_job(2, "-c", SCRIPT, "", "never", **over_tcp)
    assert done.returncode == 0, done.stderr
    assert loopback_bytes() - before > 10**6
    assert json.loads(done.stdout) == json.loads(shared.stdout)
