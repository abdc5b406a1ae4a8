import copy
import errno
import io
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from uuid import UUID

import numpy as np
import pytest
from loss_samples import OPTIONS, draw, each_loss
from model_samples import HISTORY, random_model, random_tensor_model, row_objective
from numpy.testing import assert_array_equal

from hamsi_cy import factorize, factorize_tensor, load
from hamsi_cy._model import Model

SAVED = Path(__file__).parent / "saved_models"
IDS = {
    "int8": np.array([-3, 0, 7], np.int8),
    "uint64": np.array([1, 1205640308657491975, 2**64 - 1], np.uint64),
    "huge integers": np.array([-(2**70), 0, 2**127], object),
    "text": np.array(["007", "7", "żółw"]),
    "strings": np.array(["", "a", "a\0\ud800"], object),
    "fixed bytes": np.array([b"a", b"b", b"\xff"]),
    "bytes": np.array([b"", b"\0", b"\0\0"], object),
    "uuids": np.array([UUID(int=number) for number in (0, 1, 2**127)], object),
}


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, np.ndarray):
        assert found.dtype == expected.dtype
        assert_array_equal(found, expected)
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif hasattr(expected, "__dict__"):
        assert vars(found).keys() == vars(expected).keys()
        for name, value in vars(expected).items():
            assert_same(getattr(found, name), value)
    else:
        assert found == expected


def use(model):
    if isinstance(model, Model):
        model.recommend(model.row_ids)
        return model.predict(*np.ix_(model.row_ids, model.col_ids))
    return model.predict(*np.ix_(*model.ids))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


@pytest.mark.parametrize("kind", IDS)
def test_everything_comes_back(kind, path):
    loss = row_objective(2, nonnegative=True, missing="zero", weight_unit=0.3)
    for model in (
        random_model(3, 3, 2, row_ids=IDS[kind], col_ids=IDS[kind], objective=loss),
        random_model(3, 1, 1, "float64", row_ids=IDS[kind], history=()),
        random_tensor_model((3, 3, 3, 3), ids=[IDS[kind], IDS["text"], IDS["int8"], IDS[kind]]),
    ):
        model.save(path)
        assert_same(load(str(path)), model)
        assert_array_equal(use(load(path)), use(model))
        with np.load(path, allow_pickle=False) as arrays:
            assert not any(arrays[name].dtype.hasobject for name in arrays)


@pytest.mark.parametrize("model", [random_model(3, row_ids=IDS["uuids"]), random_tensor_model()])
def test_pickle_deepcopy_and_joblib(model, path):
    assert_same(pickle.loads(pickle.dumps(model)), model)
    assert_same(copy.deepcopy(model), model)
    joblib = pytest.importorskip("joblib")
    joblib.dump(model, path)
    assert_same(joblib.load(path), model)
    assert_array_equal(use(joblib.load(path, mmap_mode="r")), use(model))


def test_files_of_format_1_still_open():
    """These two files are never to be written again."""
    model = load(SAVED / "matrix-format-1.npz")
    assert model.row_ids.tolist() == [UUID(int=1), UUID(int=2)]
    assert use(model).tolist() == [[4.5, 5.25, 6.0], [5.5, 6.25, 9.0]]
    assert model.fold_in(([0], ["a"], [6.5])).predict(0, "a") == pytest.approx(5.0)
    tensor = load(SAVED / "tensor-format-1.npz")
    assert tensor.predict([10, 20], "b", 2**70).tolist() == [4.5, 8.5]
    assert model.history == tensor.history == HISTORY


def test_files_of_format_2_still_open():
    """These two files are never to be written again."""
    model = load(SAVED / "matrix-format-2.npz")
    assert (model.loss, model.history[-1].score_name) == ("poisson", "Poisson deviance")
    assert use(model).tolist() == [[1, 2], [3, 6]]
    # The row minimises z - 4 log z, plus its prior's 1.5 z - log z.
    assert model.fold_in(([0], [0], [4])).predict(0, 1) == pytest.approx(4)
    tensor = load(SAVED / "tensor-format-2.npz")
    assert tensor.loss == "logistic"
    assert tensor.predict([0, 1], 0, 0) == pytest.approx([0.5, 1 / (1 + np.exp(-2))])


@each_loss
def test_a_model_keeps_its_loss(kind, path):
    data = draw(kind).data
    matrix = factorize(data, 2, validation=0.2, **OPTIONS[kind])
    tensor = factorize_tensor(draw(kind, (9, 8, 7)).data, 2, max_epochs=5, tol=0, **OPTIONS[kind])
    for model in tensor, matrix:
        model.save(path)
        assert (load(path).loss, load(path).history) == (model.loss, model.history)
        assert_array_equal(use(load(path)), use(model))
    assert_array_equal(use(load(path).fold_in(data)), use(matrix.fold_in(data)))


def test_the_name_is_kept_and_equal_models_give_equal_files(tmp_path):
    random_model().save(tmp_path / "one")
    random_model().save(tmp_path / "two.bin")
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two.bin").read_bytes()
    assert len(os.listdir(tmp_path)) == 2


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "disk full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file(error, path, monkeypatch):
    def fail(*_):
        raise error

    random_model().save(path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        random_model(rank=5).save(path)
    assert_same(load(path), random_model())
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.slow
def test_a_crash_during_save_leaves_the_earlier_file(path):
    random_model().save(path)
    script = (
        "import os, sys, numpy, hamsi_cy; model = hamsi_cy.load(sys.argv[1]);"
        "numpy.lib.format.write_array = lambda *_, **__: os._exit(9); model.save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert_same(load(path), random_model())


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_saving_keeps_a_link_and_a_mode(path):
    path.touch(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    random_model().save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert_same(load(path), random_model())


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    random_model().save("~/m.npz")
    assert (tmp_path / "m.npz").is_file()
    assert load("~/m.npz").offset == random_model().offset


def test_places_that_cannot_be_saved_to(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"model\.npz"):
        random_model().save(tmp_path / "absent" / "model.npz")
    with pytest.raises(ValueError, match="not a regular file"):
        random_model().save(tmp_path)


def rewrite(path, model=None, save=np.savez, **changes):
    (model or random_model()).save(path)
    with np.load(path) as arrays:
        changed = {**arrays, **changes}
    save(path, **{name: array for name, array in changed.items() if array is not None})


def test_compressed_big_endian_and_further_arrays(path):
    swapped = np.asfortranarray(random_model().col_factors, ">f4")
    rewrite(path, save=np.savez_compressed, col_factors=swapped, note="anything")
    assert_same(load(path), random_model())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hamsi_format": 4, "kind": None}, "newer format 4.*upgrade"),
        ({"loss": "hinge"}, "loss holds 'hinge'"),
        ({"link": "log"}, "cannot have the link 'log'"),
        ({"loss": "huber"}, "the threshold 0"),
        ({"loss": "beta"}, "needs an array 'beta'"),
        ({"loss": "beta", "beta": np.inf}, "beta holds inf"),
        ({"hamsi_format": 0}, "no format 0"),
        ({"part": [2, 2]}, "process 2 of 2"),
        ({"row_order": [0, 0, 1, 2, 3, 4]}, "row_order"),
        ({"row_ids_kind": "fraction"}, "row_ids_kind holds"),
        ({"row_bias": np.zeros(6, np.float16)}, "row_bias holds float16"),
        ({"loss_limits": [2.0, 1.0, 0.0]}, "loss_limits"),
        ({"side0_leverages": np.ones(80)}, "no array 'side0_counts'"),
        ({"side0_cold_terms": np.ones((2, 4))}, "no array 'side0_encoder_kinds'"),
        ({"loss_shape": -np.ones(4)}, "negative"),
        ({"hamsi_format": None}, "not a model file"),
        ({"kind": "graph"}, "kind holds 'graph'"),
        ({"col_bias": None}, "no array 'col_bias'"),
        ({"col_bias": np.zeros(8)}, r"col_bias has shape \(8,\), not \(9,\)"),
        ({"col_factors": np.zeros((9, 4), "f")}, "col_factors has shape"),
        ({"col_factors": np.zeros((9, 3))}, "col_factors holds float64"),
        ({"row_factors": np.zeros((0, 3), "f")}, "impossible shape"),
        ({"row_factors": np.full((6, 3), np.nan, "f")}, "row_factors holds nan"),
        ({"row_ids": np.arange(7)}, "row_ids has shape"),
        ({"row_ids": np.arange(6)[::-1]}, "not sorted"),
        ({"row_ids": np.arange(6).astype(object)}, "row_ids holds object"),
        ({"row_ids": np.full(6, 2**31, np.uint32).view("U1")}, "not Unicode"),
        ({"loss_flat": -np.ones(4)}, "negative"),
        ({"loss_flat": np.ones(3)}, "loss_flat has shape"),
        ({"history_seconds": np.ones(5)}, "history_seconds has shape"),
    ],
)
def test_each_fault_is_named(changes, message, path):
    rewrite(path, **changes)
    with pytest.raises(ValueError, match=message):
        load(path)


@pytest.mark.parametrize("content", [b"user,item,rating\n", pickle.dumps(random_model())])
def test_other_files(content, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a model file"):
        load(path)


def test_cut_off_anywhere(path):
    random_model().save(path)
    whole = path.read_bytes()
    for size in [0, 1, *range(4, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut off"):
            load(path)


@pytest.mark.parametrize(
    ("claimed", "message"),
    [(None, "claims the shape"), (10**7, "claims the shape"), (2**60, "of memory")],
)
def test_claims_of_huge_arrays(claimed, message, path):
    rewrite(path, row_factors=None)
    header = io.BytesIO()
    fields = {"descr": "<f4", "fortran_order": False, "shape": (10**15, 3)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("row_factors.npy", header.getvalue())
        if claimed:
            archive.getinfo("row_factors.npy").file_size = claimed
    with pytest.raises(ValueError, match=message):
        load(path)


def test_a_header_and_an_index_that_tell_the_same_lie(path):
    rewrite(path, row_factors=None)
    header = io.BytesIO()
    fields = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 3)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("row_factors.npy", header.getvalue())
        archive.getinfo("row_factors.npy").file_size += 12 * 10**6
    with pytest.raises(ValueError, match="row_factors cannot be read"):
        load(path)


def mangle(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        start, length = rng.integers(len(content) + 1), rng.choice([1, 1, 2, 8])
        pieces = [rng.bytes(length), b"\xff" * length, b"9" * length, bytes(length), b""]
        content[start : start + length] = pieces[rng.integers(len(pieces))]
    return bytes(content)


def loads_or_is_refused(path):
    try:
        model = load(path)
    except ValueError as error:
        assert str(path) in str(error)
        return False
    with np.errstate(all="ignore"):
        assert use(model).size > 0
    return True


QUICK = ("matrix-format-1", "tensor-format-2")
each_saved = pytest.mark.parametrize(
    "saved",
    [
        pytest.param(path, id=path.stem, marks=() if path.stem in QUICK else pytest.mark.slow)
        for path in sorted(SAVED.glob("*[0-9].npz"))
    ],
)


@each_saved
def test_mangled_files(saved, path):
    whole, rng = saved.read_bytes(), np.random.default_rng(0)
    outcomes = set()
    for _ in range(150):
        path.write_bytes(mangle(whole, rng))
        outcomes.add(loads_or_is_refused(path))
    assert outcomes == {True, False}


@each_saved
def test_mangled_arrays_with_right_checksums(saved, path):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(150):
        victim, other = rng.choice(list(members), 2)
        header, data = members[victim][:128], members[victim][128:]
        changes = [mangle(header, rng) + data, header + mangle(data, rng), members[other]]
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in (members | {victim: changes[rng.integers(3)]}).items():
                archive.writestr(name, content)
        outcomes.add(loads_or_is_refused(path))
    assert outcomes == {True, False}
