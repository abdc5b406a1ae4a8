"""Cell Ranger's .h5 and AnnData's .h5ad."""

import copy
import random
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from file_samples import (
    CELLS,
    COUNTS,
    GENES,
    assert_counts,
    assert_read_or_refused,
    compressed,
    frame,
    h5ad_tree,
    hdf5,
    put,
    sparse_group,
    tenx_group,
)

from hamsi_cy import read_entries
from hamsi_cy._io import read_file

h5py = pytest.importorskip("h5py")


@pytest.fixture
def write(tmp_path):
    return lambda tree: put(tmp_path / "data", hdf5(tree))


CODES, CATEGORIES = np.array([3, 0, 2, 1], np.int8), sorted(CELLS)
INDICES = {
    "named": frame(CELLS, "barcode"),
    "fixed": frame(np.array(CELLS, "S")),
    "categorical": frame({"codes": CODES, "categories": CATEGORIES}),
    "old categorical": {**frame(CODES), "__categories": {"_index": CATEGORIES}},
    "nullable": frame({"values": CELLS, "mask": np.zeros(4, bool)}),
    "records": np.array([(cell, 1) for cell in CELLS], [("index", "S9"), ("n", "i4")]),
    "by position": {"@encoding-version": "0.3.0", "@df:index": 0, "column_0": CELLS},
}
OLD_SPARSE = {"@h5sparse_format": np.bytes_("csr"), "@h5sparse_shape": COUNTS.shape}
TREES = {
    "10x 3": {"matrix": tenx_group()},
    "10x 2": {"hg19": tenx_group(2)},
    "csr": h5ad_tree(),
    "csc": h5ad_tree(X=sparse_group(form="csc")),
    "dense": h5ad_tree(X=COUNTS.astype(">f4")),
    "h5sparse": h5ad_tree(X=OLD_SPARSE | compressed(sp.csr_array(COUNTS))),
    "soft link": h5ad_tree(X=h5py.SoftLink("/layers/a"), layers={"a": sparse_group()}),
    **{name: h5ad_tree(obs=index) for name, index in INDICES.items()},
}


@pytest.mark.parametrize("name", TREES)
def test_every_encoding_gives_the_same_counts(write, name):
    entries, layout, *_ = read_file(write(TREES[name]))
    assert_counts(entries)
    assert ": rows are 4 " in layout and ", columns are 5 gene" in layout


def test_the_zeros_of_a_dense_matrix_are_values_but_not_pairs(write):
    path = write(TREES["dense"])
    assert (len(read_entries(path)), len(read_entries(path, pairs=True))) == (20, 6)


def test_a_genome_is_chosen(write):
    path = write({"hg19": tenx_group(2), "mm10": tenx_group(2)})
    with pytest.raises(ValueError, match=r"\['hg19', 'mm10'\]; choose one with member="):
        read_entries(path)
    assert_counts(read_entries(path, member="mm10"))
    path = write({"matrix": tenx_group(genomes=["hg19"] * 3 + ["mm10"] * 2)})
    assert_counts(read_entries(path, member="mm10"), COUNTS[:, 3:], genes=GENES[3:])


def test_antibodies_are_left_out_with_a_warning(write):
    path = write({"matrix": tenx_group(types=["Gene Expression"] * 4 + ["Antibody Capture"])})
    with pytest.warns(UserWarning, match="Antibody Capture"):
        assert_counts(read_entries(path), COUNTS[:, :4], genes=GENES[:4])


@pytest.mark.parametrize(
    "more",
    [
        {"layers": {"counts": 2 * COUNTS}, "raw": {"X": COUNTS[:, :2], "var": frame(["é", "b"])}},
        {
            "layers": {"@encoding-version": "0.2.0", "keys": ["counts"], "item_0": 2 * COUNTS},
            "raw.X": sparse_group(COUNTS[:, :2]),
            "raw.var": np.array([("é".encode(),), (b"b",)], [("index", "S2")]),
        },
    ],
)
def test_a_layer_or_the_raw_counts_are_chosen(write, more):
    path = write(h5ad_tree(**more))
    assert "it also has ['raw/X', 'layers/counts']" in read_file(path).layout
    for member in ("counts", "layers/counts"):
        assert_counts(read_entries(path, member=member), 2 * COUNTS)
    for member in ("raw", "raw/X"):
        assert_counts(read_entries(path, member=member), COUNTS[:, :2], genes=["é", "b"])
    with pytest.raises(ValueError, match=r"'layers/counts'.; choose one with member="):
        read_entries(path, member="spliced")


def claiming(*shape, **options):
    return lambda group, name: group.create_dataset(name, shape, "f4", **options)


def virtual(group, name):
    layout = h5py.VirtualLayout((4, 5), "f4")
    layout[:] = h5py.VirtualSource("other.h5", "X", (4, 5))
    group.create_virtual_dataset(name, layout)


def with_matrix(**changes):
    return h5ad_tree(X=sparse_group() | changes)


OUTSIDE = h5py.ExternalLink("other.h5", "/")
FAULTS = [
    (h5ad_tree(X=OUTSIDE), "unsupported kind"),
    (h5ad_tree(X=h5py.SoftLink("/uns/X"), uns=OUTSIDE), "too many links"),
    (h5ad_tree(X=virtual), "not followed"),
    (h5ad_tree(X=claiming(4, 5, external=[("other.bin", 0, 80)])), "not followed"),
    (h5ad_tree(X=h5py.SoftLink("/X")), "too many links"),
    (h5ad_tree(X=claiming(10**7, 10**7, chunks=(9, 9))), "the names are for"),
    (with_matrix(data=claiming(10**13, chunks=(9,))), "memory"),
    (with_matrix(**{"@shape": [4, 2**40]}), "the names are for"),
    (with_matrix(**{"@shape": [4, 6]}), "the names are for"),
    (with_matrix(**{"@encoding-type": "coo"}), "encoded as 'coo'"),
    (with_matrix(indices=[0, 3, 2, 4, 0, 5]), "index 5 is outside"),
    (with_matrix(indices=[0, 3, 2, 4, 0, -1]), "index -1 is outside"),
    (with_matrix(indptr=[0, 2, 4, 4, 5]), "indptr ends at 5"),
    (with_matrix(indptr=[0, 9, 4, 4, 6]), "indptr decreases"),
    (with_matrix(data=np.ones(6, complex)), "must hold real numbers"),
    (h5ad_tree(obs=frame({"codes": CODES - 1, "categories": CATEGORIES})), "missing names"),
    (h5ad_tree(obs=frame({"values": CELLS, "mask": CODES == 0})), "missing names"),
    ({"obs": frame(CELLS), "var": frame(GENES), "layers": {"a": COUNTS}}, "'layers/a'"),
    ({"matrix": tenx_group() | {"barcodes": CELLS[:3]}}, "the names are for"),
    ({"matrix": COUNTS, "row_attrs": {}, "col_attrs": {}}, "loom"),
    ({"weights": COUNTS}, r"holds \['weights'\]"),
]


@pytest.mark.parametrize(("tree", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_of_hdf5_are_named(write, tree, message):
    with pytest.raises(ValueError, match=message):
        read_entries(write(tree))


def test_a_damaged_type_of_strings_is_refused(write):
    path, strings = write(h5ad_tree()), bytes.fromhex("1901010010000000")
    content = path.read_bytes()
    places = [at for at in range(len(content)) if content.startswith(strings, at)]
    refusals = []
    for at in places:
        try:  # some of the attributes are never read
            assert_counts(read_entries(put(path, content[: at + 1] + b"\x1f" + content[at + 2 :])))
        except ValueError as error:
            refusals.append(str(error))
    assert len(refusals) >= 4 and all("damaged" in refusal for refusal in refusals)


def test_hdf5_without_h5py_says_what_to_install(write, monkeypatch):
    path = write(h5ad_tree())
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r"hamsi-cy\[hdf5\]"):
        read_entries(path)


ODD = [
    *(7, -1.5, "text", [4, 5], [b"a", b"b"], np.zeros(0), np.zeros((4, 5, 1)), h5py.Empty("f")),
    *(np.full(size, fill) for size in (2, 4, 5, 6) for fill in (-1, 2**63, np.nan, True)),
    np.zeros(4, [("a", "f4", (2,))]),
]


def spoil(tree, rng):
    name = rng.choice(list(tree))
    if isinstance(tree[name], dict) and rng.random() < 0.8:
        spoil(tree[name], rng)
    elif rng.random() < 0.2:
        del tree[name]
    else:
        tree[name] = rng.choice(ODD if name.startswith("@") else [*ODD, {}, np.dtype("f4")])


@pytest.mark.parametrize("name", TREES)
def test_wrong_shapes_and_types_are_read_or_refused(write, name):
    rng = random.Random(name)
    for _ in range(30):
        tree = copy.deepcopy(TREES[name])
        spoil(tree, rng)
        assert_read_or_refused(write(tree))
    path = write(TREES[name])
    assert_read_or_refused(put(path, path.read_bytes()[: rng.randrange(2000)]))
