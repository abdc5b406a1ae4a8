"""Which files a fit takes for its checkpoint, and which it refuses and leaves alone."""

import json
import re
import shutil
from operator import attrgetter
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from fit_samples import assert_same_bits
from numpy.testing import assert_allclose

import hamsi_cy as hamsi
from hamsi_cy._cli import main
from hamsi_cy._fit._digest import digest_cells

SAVED = Path(__file__).parent / "saved"
# From a formula, so that no change to NumPy's generators can alter what the saved files are of.
ROWS, COLS = np.nonzero(np.add.outer(3 * np.arange(12), np.arange(9)) % 4)
VALUES = 1.0 + (ROWS % 3) * (COLS % 2) + (ROWS * COLS % 7) / 8
DATA = ROWS, COLS, VALUES


def fit(path, data=DATA, rank=2, function=hamsi.factorize, **options):
    return function(data, rank, checkpoint=path, **{"max_epochs": 4, "tol": 0} | options)


def bowl(path, **options):
    def fun(terms, x, grad):
        grad += 4 * (x - np.arange(5)) ** 3 + x
        return np.sum((x - np.arange(5)) ** 4) + x @ x / 2

    return hamsi.minimize(
        fun, np.zeros(5), 1, checkpoint=path, **{"max_epochs": 4, "tol": 0} | options
    )


CALLS = {
    "ratings": lambda path, **more: fit(
        path, validation=(ROWS[::5], COLS[::5], VALUES[::5]), **more
    ),
    "rates": lambda path, **more: fit(
        path, loss="poisson", nonnegative=True, missing="ignore", **more
    ),
    "nmf": lambda path, **more: fit(path, missing="zero", nonnegative=True, **more),
    "clicks": lambda path, **more: fit(path, function=hamsi.factorize_implicit, **more),
    "sum": bowl,
}


@pytest.fixture
def path(tmp_path):
    fit(tmp_path / "fit.ckpt")
    return tmp_path / "fit.ckpt"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", CALLS)
def test_a_file_of_each_format_is_resumed(name, version, tmp_path):
    path = shutil.copy(SAVED / f"{name}-format-{version}.ckpt", tmp_path)
    with np.load(path) as stored:
        history = json.loads(stored["state"].tobytes())["history"]
    seen = []
    result = CALLS[name](path, max_epochs=10, callback=lambda record: seen.append(record.epoch))
    assert seen == list(range(5, 11))
    assert [record.objective for record in result.history[:4]] == history["objective"]
    straight = CALLS[name](None, max_epochs=10)
    if name == "rates":  # The search for its rank gives a new fit a start of many epochs.
        result = CALLS[name](path, max_epochs=30)
    measure = attrgetter("train_score" if name == "rates" else "objective")
    assert_allclose(measure(result.history[-1]), measure(straight.history[-1]), rtol=0.05)


def changed(array, value):
    return np.append(array[:-1], value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": (ROWS, COLS, changed(VALUES, VALUES[-1] + 1e-9))}, "other data;"),
        ({"data": (ROWS, COLS, np.roll(VALUES, 1))}, "other data;"),
        ({"data": (ROWS[1:], COLS[1:], VALUES[1:])}, "other data;"),
        ({"data": (ROWS + 1, COLS, VALUES)}, "other data;"),
        ({"data": hamsi.Entries(*DATA, changed(np.ones(len(ROWS)), 2))}, "other data;"),
        ({"validation": DATA}, "other data for validation"),
        ({"row_features": np.arange(12.0)[:, None]}, "other data for row_features"),
        ({"init": (np.ones((12, 2)), np.ones((9, 2)))}, "other data for init"),
        ({"max_epochs": 3}, "4 epochs.*max_epochs"),
        ({"rank": 3}, "rank=2.*this call rank=3"),
        ({"function": hamsi.factorize_implicit}, "function=factorize_implicit"),
        ({"loss": "huber"}, "this call loss"),
        ({"penalty": 0.1}, "this call penalty"),
        ({"pattern": False}, "this call pattern"),
        ({"bias": False}, "this call bias"),
        ({"tol": 1e-3}, "this call tol"),
        ({"nonnegative": True}, "this call nonnegative"),
        ({"missing": "zero"}, "this call missing"),
        ({"dtype": "float64"}, "this call dtype"),
        ({"validation": 0.2}, "this call validation"),
        ({"solver": hamsi.Hamsi(memory=3)}, "this call solver"),
        ({"random_state": 1}, "this call random_state"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_checkpoint_of_another_call_is_refused_and_kept(path, options, words):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"fit.ckpt .*{words}"):
        fit(path, **options)
    assert path.read_bytes() == before


def test_a_generator_counts_by_its_state(tmp_path):
    first = fit(path := tmp_path / "fit.ckpt", random_state=np.random.default_rng(1))
    assert_same_bits(fit(path, random_state=np.random.default_rng(1), callback=pytest.fail), first)
    with pytest.raises(ValueError, match="random_state=<a generator"):
        fit(path, random_state=np.random.default_rng(2))


def test_an_earlier_model_counts_with_its_biases(tmp_path):
    fit(path := tmp_path / "fit.ckpt", init=(earlier := fit(None)))
    earlier.row_bias += 1
    with pytest.raises(ValueError, match="other data for init"):
        fit(path, init=earlier)


@pytest.mark.parametrize("missing", ["ignore", "zero"])
def test_the_same_entries_in_another_form_are_the_same_data(tmp_path, missing):
    first = fit(path := tmp_path / "fit.ckpt", missing=missing)
    dense = np.full((12, 9), np.nan if missing == "ignore" else 0, np.float32)
    dense[ROWS, COLS] = VALUES
    for data in (
        dense,
        scipy.sparse.csc_array((VALUES, (ROWS, COLS))),
        tuple(a[::-1] for a in DATA),
    ):
        again = fit(path, data, missing=missing, n_threads=1, callback=pytest.fail)
        assert_allclose(again.predict(ROWS, COLS), first.predict(ROWS, COLS), rtol=1e-6)


def test_the_checksum_is_the_documented_sum():
    def mix(bits):
        bits = bits + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
        return bits ^ bits >> np.uint64(31)

    cells, weights = ((ROWS + 7) << 32 | COLS).astype(np.uint64), 1.0 + ROWS
    expected = mix(mix(mix(cells) ^ VALUES.view(np.uint64)) ^ weights.view(np.uint64)).sum()
    assert digest_cells(ROWS.astype("i4"), COLS.astype("i4"), VALUES, weights, 7, True) == expected


def test_other_files_are_not_overwritten(tmp_path):
    fit(None).save(model := tmp_path / "model.npz")
    (text := tmp_path / "notes.txt").write_text("precious")
    for other in (model, text):
        before = other.read_bytes()
        with pytest.raises(ValueError, match="is not a checkpoint"):
            fit(other)
        assert other.read_bytes() == before


def test_a_checkpoint_is_not_taken_for_a_model(path):
    with pytest.raises(ValueError, match="is a checkpoint, not a model"):
        hamsi.load(path)


@pytest.mark.parametrize(
    ("name", "words"),
    [("absent/fit.ckpt", "folder is missing"), (".", "regular file"), (None, "file's name")],
)
def test_a_path_that_cannot_serve_is_refused_before_any_work(tmp_path, name, words):
    with pytest.raises(ValueError, match=words):
        fit(tmp_path / name if name else True, callback=pytest.fail)


def test_a_failed_write_leaves_the_one_before(path):
    before, full = path.read_bytes(), OSError(28, "No space left on device")
    with (
        mock.patch("os.fsync", side_effect=full),
        pytest.raises(OSError, match="earlier file is whole"),
    ):
        fit(path, max_epochs=8)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_damaged_file_is_refused_or_harmless(path):
    whole, expected, n_refused = path.read_bytes(), fit(path), 0
    for place in range(1, len(whole), 97):
        flipped = whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            path.write_bytes(damaged)
            try:
                assert_same_bits(fit(path), expected)
            except ValueError as error:
                assert "fit.ckpt" in str(error)
                n_refused += 1
    assert n_refused > 1.5 * len(whole) / 97


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"hamsi_checkpoint": 3}, "has the format 3.*upgrade"),
        ({"x_0": np.ones((11, 4))}, "damaged"),
        ({"x_1": np.ones((9, 40))}, "damaged"),
        ({"state": np.frombuffer(b'{"facts": {}}', np.uint8)}, "damaged"),
    ],
)
def test_a_file_with_other_contents_is_refused(path, change, words):
    with np.load(path) as stored:
        arrays = dict(stored) | change
    with path.open("wb") as file:
        np.savez(file, **arrays)
    with pytest.raises(ValueError, match=words):
        fit(path)


def test_the_command_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", np.transpose(DATA), "%g", ",", header="user,item,rating", comments="")
    line = ["fit", "data.csv", "-r", "2", "--tol", "0", "--checkpoint", "fit.ckpt", "--max-epochs"]
    assert main([*line, "3"]) == 0
    first = hamsi.load("model.npz").history
    assert main([*line, "6", "-o", "model.npz"]) == 0
    assert hamsi.load("model.npz").history[:3] == first and "epochs: 6" in capsys.readouterr().out
    assert main([*line, "6", "--seed", "1", "--force"]) == 1
    assert re.search("--seed 0.*this call --seed 1", capsys.readouterr().err)
    assert main([*line, "6", "-o", "fit.ckpt"]) == 2
