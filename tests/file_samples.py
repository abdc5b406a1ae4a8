"""Small files of counts, written as their formats' own documents describe them."""

import gzip
import io
import random
import tarfile
import traceback
import warnings
import zipfile

import numpy as np
import pytest
import reading_tools
import scipy.io
import scipy.sparse as sp

from hamsi_cy import read_entries

# The third cell and the second gene have no counts.
COUNTS = np.array([[3, 0, 0, 1, 0], [0, 0, 2, 0, 7], [0, 0, 0, 0, 0], [4, 0, 5, 0, 0]])
CELLS = ["TTAC-1", "AAAC-1", "GGAC-1", "CCAC-1"]
GENES = ["ENSG5", "ENSG1", "ENSG4", "ENSG2", "ENSG3"]
SYMBOLS = ["MIR1302-2HG", "ID1", "TP53", "TP53", "NAN"]
TYPES = ["Gene Expression"] * 5


def written(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


def lines(*columns):
    return "".join("\t".join(fields) + "\n" for fields in zip(*columns, strict=True)).encode()


def gzipped(content):
    return gzip.compress(content, mtime=0)


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def tarred(files):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in files.items():
            info = tarfile.TarInfo(f"./{name}")
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return stream.getvalue()


def put(path, content):
    """Writes bytes as a file, and a dict as a folder."""
    if isinstance(content, dict):
        path.mkdir(parents=True, exist_ok=True)
        for name, inner in content.items():
            put(path / name, inner)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return path


def parquet(columns):
    arrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    return written(lambda stream: writer.write_table(arrow.table(columns), stream))


def tenx_files(prefix="", *, counts=COUNTS.T, cells=CELLS, genes=GENES, types=TYPES):
    """Cell Ranger 3's files, or version 2's if ``types`` is None."""
    matrix = written(scipy.io.mmwrite, sp.coo_array(counts), comment='metadata_json: {"a": 2}')
    files = {f"{prefix}matrix.mtx": matrix, f"{prefix}barcodes.tsv": lines(cells)}
    if types is None:
        return {**files, f"{prefix}genes.tsv": lines(genes, SYMBOLS)}
    files[f"{prefix}features.tsv"] = lines(genes, SYMBOLS, types)
    return {f"{name}.gz": gzipped(content) for name, content in files.items()}


def hdf5(tree):
    """A dict is a group, and a key that starts with @ an attribute."""
    h5py = pytest.importorskip("h5py")

    def fill(group, tree):
        for name, item in tree.items():
            if name.startswith("@"):
                group.attrs[name[1:]] = item
            elif isinstance(item, dict):
                fill(group.create_group(name), item)
            elif callable(item):
                item(group, name)
            else:
                group[name] = item

    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        fill(file, tree)
    return stream.getvalue()


def compressed(matrix):
    return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


def tenx_group(version=3, types=TYPES, genomes=("hg19",) * 5):
    group = compressed(sp.csc_array(COUNTS.T))
    group |= {"shape": np.array([5, 4], np.uint64), "barcodes": np.array(CELLS, "S")}
    if version == 2:
        return {**group, "genes": np.array(GENES, "S"), "gene_names": np.array(SYMBOLS, "S")}
    features = {"id": GENES, "name": SYMBOLS, "feature_type": types, "genome": genomes}
    return {**group, "features": {key: np.array(texts, "S") for key, texts in features.items()}}


def sparse_group(counts=COUNTS, form="csr"):
    attributes = {"@encoding-type": f"{form}_matrix", "@shape": counts.shape}
    return {**attributes, **compressed(sp.csr_array(counts).asformat(form))}


def frame(index, name="_index"):
    return {"@encoding-version": "0.2.0", "@_index": name, name: index}


def h5ad_tree(**changes):
    return {"X": sparse_group(), "obs": frame(CELLS), "var": frame(GENES), **changes}


def triples(entries):
    return sorted(reading_tools.triples(entries))


def assert_counts(entries, counts=COUNTS, cells=CELLS, genes=GENES):
    assert (entries.row_ids.tolist(), entries.col_ids.tolist()) == (cells, genes)
    wanted = [(cells[i], genes[j], counts[i, j]) for i, j in np.argwhere(counts)]
    assert [cell for cell in triples(entries) if cell[2]] == sorted(wanted)


def damaged(content, rng: random.Random):
    if rng.random() < 0.2:
        return content[: rng.randrange(len(content) + 1)]
    changed = bytearray(content)
    for _ in range(rng.randint(1, 3) if content else 0):
        changed[rng.randrange(len(changed))] = rng.choice([0, 255, rng.randrange(256), *b"19\n\t"])
    return bytes(changed)


PIECES = [
    *(bytes([byte]) for byte in b'\0\n\r\t ",;:#%-./eD09[]{}\\\xff'),
    b"9" * 25,
    b"NA",
    b"\xef\xbb\xbf",
]


def mangle(content, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(1), content[at : at + 9] * 2, b""])
        removed = rng.choice([0, len(piece), len(piece), len(piece), 3, len(content)])
        content = content[:at] + piece + content[at + removed :]
    return content


def assert_is_our_refusal(error, path):
    """One line that names the file, from a ``raise`` of ours and not leaked from a library."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
    assert "hamsi_cy" in last.filename and last.line.startswith("raise"), error


def assert_read_or_refused(path, **options):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            read_entries(path, **options)
    except ValueError as error:
        assert_is_our_refusal(error, path)
