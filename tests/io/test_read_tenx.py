"""Cell Ranger's folders."""

import random

import pytest
from file_samples import (
    CELLS,
    COUNTS,
    GENES,
    SYMBOLS,
    assert_counts,
    assert_read_or_refused,
    damaged,
    gzipped,
    put,
    tarred,
    tenx_files,
    zipped,
)

from hamsi_cy import factorize, read_entries
from hamsi_cy._io import read_file
from hamsi_cy._io.side_tables import read_names

MIXED = ["Gene Expression"] * 2 + ["Antibody Capture"] + ["Gene Expression"] * 2


@pytest.mark.parametrize("pack", [dict, zipped, tarred, lambda files: gzipped(tarred(files))])
@pytest.mark.parametrize("prefix", ["", "filtered_gene_bc_matrices/hg19/", "GSM12_bc_matrix_"])
@pytest.mark.parametrize("version", [{"types": None}, {}])
def test_barcodes_are_rows_and_gene_ids_columns(tmp_path, pack, prefix, version):
    entries, layout, *_ = read_file(put(tmp_path / "data", pack(tenx_files(prefix, **version))))
    assert_counts(entries)
    assert layout.startswith("10x Genomics ")
    assert layout.endswith(": rows are 4 barcodes, columns are 5 gene ids")


def test_cells_and_genes_without_counts_are_in_the_model(tmp_path):
    model = factorize(read_entries(put(tmp_path, tenx_files())), 2, n_threads=1)
    assert (model.row_ids.tolist(), model.col_ids.tolist()) == (CELLS, GENES)


def test_the_matrix_alone_has_positions_and_genes_as_rows(tmp_path):
    alone = put(tmp_path / "folder", tenx_files()) / "matrix.mtx.gz"
    archive = put(tmp_path / "zip", zipped(tenx_files()))
    for entries in (read_entries(alone), read_entries(archive, member="matrix.mtx.gz")):
        assert_counts(entries, COUNTS.T, [1, 2, 3, 4, 5], [1, 2, 3, 4])


@pytest.mark.parametrize("form", ["{}/", "outs/{}_feature_bc_matrix/", "GSM1_{}."])
def test_one_of_several_samples_is_chosen(tmp_path, form):
    put(tmp_path, tenx_files(form.format("raw"), counts=2 * COUNTS.T, types=MIXED))
    put(tmp_path, tenx_files(form.format("filtered")))
    for member in (None, "other"):
        with pytest.raises(ValueError, match=r"filtered.*raw.*member="):
            read_entries(tmp_path, member=member)
    assert_counts(read_entries(tmp_path, member="filtered"))
    assert_counts(read_entries(tmp_path, member="raw/all"), 2 * COUNTS)


def test_samples_may_share_features_but_not_barcodes(tmp_path):
    put(tmp_path, tenx_files("a_") | tenx_files("b_"))
    (tmp_path / "a_features.tsv.gz").rename(tmp_path / "study_features.tsv.gz")
    (tmp_path / "b_features.tsv.gz").unlink()
    (tmp_path / "b_barcodes.tsv.gz").unlink()
    assert_counts(read_entries(tmp_path, member="a"))
    with pytest.raises(ValueError, match=r"has no barcodes\.tsv"):
        read_entries(tmp_path, member="b")


def test_other_features_are_read_on_request(tmp_path):
    put(tmp_path, tenx_files(types=MIXED))
    with pytest.warns(UserWarning, match="only the genes.*'Antibody Capture': 1"):
        genes = read_entries(tmp_path)
    for entries in (genes, read_entries(tmp_path, member="Gene Expression")):
        assert_counts(entries, COUNTS[:, [0, 1, 3, 4]], genes=GENES[:2] + GENES[3:])
    antibodies = read_entries(tmp_path, member="Antibody Capture")
    assert_counts(antibodies, COUNTS[:, 2:3], genes=GENES[2:3])
    assert_counts(read_entries(tmp_path, member="all"))
    with pytest.raises(ValueError, match=r"choose from .*'Antibody Capture'"):
        read_entries(tmp_path, member="Peaks")


def test_repeated_ids_stay_apart(tmp_path):
    put(tmp_path, tenx_files(genes=["a", "a", "a-1", "a", "b"]))
    with pytest.warns(UserWarning, match="2 of the gene ids repeat"):
        assert_counts(read_entries(tmp_path), genes=["a", "a-2", "a-1", "a-3", "b"])


def test_a_matrix_of_cells_by_genes_is_told_by_its_shape(tmp_path):
    assert_counts(read_entries(put(tmp_path, tenx_files(counts=COUNTS))))


@pytest.mark.parametrize("name", ["genes.tsv", "features.tsv.gz"])
def test_the_features_name_the_genes(tmp_path, name):
    put(tmp_path, tenx_files() | tenx_files(types=None))
    assert read_names(str(tmp_path / name)) == dict(zip(GENES, SYMBOLS, strict=True))


START = b"%%MatrixMarket matrix coordinate integer general\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("barcodes.tsv", b"barcode\nA\nB\nC\nD\n", "4 barcodes, but .* list 5 and 5"),
        ("barcodes.tsv", b"A\n\nC\nD\n", "number 2 of the barcodes is empty"),
        ("genes.tsv", b"", "5 features .* list 0 and 4"),
        ("genes.tsv", None, "has no features.tsv or genes.tsv"),
        ("matrix.mtx", None, r"holds \['barcodes.tsv', 'genes.tsv'\]"),
        ("matrix.mtx", b"", "banner"),
        ("matrix.mtx", START + b"5 4 1\n1 5 1\n", "'matrix.mtx': line 3: index 2 must be"),
        ("matrix.mtx", START + b"5 4 2\n1 1 1\n", "promises 2 entries"),
        ("matrix.mtx", START + b"5 4 99999999999999\n1 1 1\n", "memory"),
    ],
)
def test_faults_of_a_sample_are_named(tmp_path, name, content, message):
    files = {**tenx_files(types=None), name: content}
    put(tmp_path, {name: content for name, content in files.items() if content is not None})
    with pytest.raises(ValueError, match=message):
        read_entries(tmp_path)


@pytest.mark.parametrize("version", [{"types": None}, {}])
def test_a_damaged_sample_is_read_or_refused(tmp_path, version):
    rng, files = random.Random(0), tenx_files(**version)
    for _ in range(100):
        name = rng.choice(list(files))
        assert_read_or_refused(put(tmp_path / "a", {**files, name: damaged(files[name], rng)}))
        packed = rng.choice([zipped, tarred])(files)
        assert_read_or_refused(put(tmp_path / "b", damaged(packed, rng)))
