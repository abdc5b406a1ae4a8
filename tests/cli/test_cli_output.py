"""Ids in the output: they read back, and a terminal does not obey them."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from model_samples import random_model

import hamsi_cy as hamsi
from hamsi_cy._cli import main
from hamsi_cy._cli.ids import escaped

AWKWARD = ["@alice", "=1+1", "-x", "'@bob", "''=c", "'-5", "-5", " =1", "\tx", "'\ty", "'", "'d"]
AWKWARD += [" padded ", "7.0", "# a", 'a "b", c', "\x1b[2J"]
CODES = {
    "\x1b[2J": r"\x1b[2J",
    "\x07": r"\x07",
    "\x7f": r"\x7f",
    "\x9b2J": r"\x9b2J",
    "\u202e": r"\u202e",
    "\u2066": r"\u2066",
}


def test_no_two_ids_are_written_alike():
    texts = ["".join(marks) for size in range(5) for marks in product("'@- \t5a", repeat=size)]
    assert len(set(map(escaped, texts))) == len(texts)
    assert [escaped(text) for text in ("@a", "'@a", "'a", "-5")] == ["'@a", "''@a", "'a", "-5"]


@pytest.mark.parametrize("id_", AWKWARD)
def test_the_output_reads_back(run, id_):
    random_model(1, 2, row_ids=np.array([id_]), col_ids=np.array([id_, "zz"])).save("m.npz")
    listed = run("recommend m.npz --all --include-seen")
    Path("listed.csv").write_text(listed.out)
    predicted = run("predict m.npz listed.csv --unknown raise")
    assert predicted.csv[1:] == listed.csv[1:]
    Path("predicted.csv").write_text(predicted.out)
    for path in ("listed.csv", "predicted.csv"):
        result = run(f"recommend m.npz --all --exclude {path}")
        assert (result.out, result.err) == ("row,col,score\n", "")
    assert run("evaluate m.npz listed.csv -n 0").facts["entries with an unknown id"] == "0"


def test_a_typed_id_is_first_taken_as_it_stands(run):
    ids = np.array(["'@a", "@a", "@b"])
    random_model(3, row_ids=ids).save("m.npz")
    found = run("recommend m.npz -n 1 --include-seen '@a @a '@b").csv[1:]
    assert [line[0] for line in found] == ["''@a", "'@a", "'@b"]


def test_an_exported_table_serves_as_features(run):
    cells = product(["@a", "'@a", "b", "c"], range(5))
    lines = (f"{user},{item},{n % 3 + 1}\n" for n, (user, item) in enumerate(cells))
    Path("a.csv").write_text("user,item,rating\n" + "".join(lines))
    run("fit a.csv -r 1 --penalty 0.1")
    run("export model.npz")
    run("fit a.csv -r 1 --row-features factors/rows.csv --force")
    assert hamsi.load("model.npz").row_ids.tolist() == ["'@a", "@a", "b", "c"]


@pytest.fixture
def on_terminal(monkeypatch):
    """Runs a command with some of its streams on a terminal, and gives what that was sent."""
    pty = pytest.importorskip("pty")

    def on_terminal(arguments, streams=("stdout", "stderr")):
        screen, device = pty.openpty()
        with open(screen, "rb", buffering=0) as sent, open(device, "w", encoding="utf-8") as tty:
            with monkeypatch.context() as patch:
                for name in streams:
                    patch.setattr(sys, name, tty)
                main(arguments)
            print("END", file=tty, flush=True)
            shown = b""
            while not shown.endswith(b"END\r\n"):
                shown += sent.read(4096)
        return shown.decode().replace("\r\n", "\n")

    return on_terminal


@pytest.mark.parametrize(
    ("code", "visible"),
    [
        pytest.param(code, visible, id=visible, marks=[pytest.mark.slow] if number else [])
        for number, (code, visible) in enumerate(CODES.items())
    ],
)
@pytest.mark.parametrize(
    "line",
    [
        "recommend m.npz --all --include-seen",
        "predict m.npz a{}b 0",
        "similar m.npz 0 --names names.csv",
        "components m.npz --rows",
        "export m.npz -o a{}b",
        "fit a.csv -qr 1 -o a{}b",
        "fit a{}b",
        "info m.npz --a{}b",
        "recommend m.npz c --exclude a{}b.csv",
    ],
)
def test_a_terminal_gets_no_control_codes(run, on_terminal, line, code, visible, capsys):
    random_model(2, 2, row_ids=np.array([f"a{code}b", "c"])).save("m.npz")
    Path("names.csv").write_text(f"id,name\n0,żółw\n1,a{code}b\n", encoding="utf-8")
    for path in ("a.csv", f"a{code}b.csv"):
        Path(path).write_text("user,item,rating\n1,1,4\n1,2,3\n2,1,5\n")
    arguments = [word.format(code) for word in line.split()]
    shown = on_terminal(arguments)
    assert f"a{visible}b" in shown and shown.replace("\n", "").isprintable()
    main(arguments)
    assert f"a{code}b" in "".join(capsys.readouterr())


def test_each_stream_is_judged_by_itself(run, on_terminal, capsys):
    random_model(1, 1, row_ids=np.array(["ż\r\n\tb"])).save("m.npz")
    arguments = ["recommend", "m.npz", "--all", "--include-seen"]
    assert '\n"ż\\r\\n\\tb",0,' in on_terminal(arguments, ["stdout"])
    on_terminal(arguments, ["stderr"])
    assert '\n"ż\r\n\tb",0,' in capsys.readouterr().out
