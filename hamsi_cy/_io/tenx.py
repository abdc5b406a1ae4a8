"""The counts of 10x Genomics: which features to keep, and Cell Ranger's folders."""

import re
from collections import Counter
from collections.abc import Sequence
from posixpath import basename, dirname

import numpy as np

from .._data.options import Options
from .._data.sparse import Cells
from .._errors import warn
from .._spelling import Option
from .contents import Contents, labelled_contents
from .files import PACKED, Folder, naming, read_lines, read_member
from .indexed import read_matrix_market

_GENES = "Gene Expression"
_PATTERNS = {
    "matrix.mtx": r"(?:(.*)matrix(.*)|(.*))\.mtx",
    "barcodes.tsv": r"(.*)barcodes(.*)\.(?:tsv|txt)",
    "features.tsv or genes.tsv": r"(.*)(?:features|genes)(.*)\.(?:tsv|txt)",
}


def tenx_counts(
    kind: str, cells: Cells, barcodes: list[str], features: Sequence[list[str]], member: str | None
) -> Contents:
    """``features`` has their ids, types and genomes. Other types are on other scales than genes."""
    ids, types, genomes = (np.array(f or [_GENES] * len(features[0]), object) for f in features)
    counts = Counter(types)
    kept = (types == _GENES) | (_GENES not in counts)
    if member == "all" or member in counts:
        kept = (types == member) | (member == "all")
    elif member in features[2]:
        kept &= genomes == member
    elif member is not None:
        choices = [*counts, *filter(None, dict.fromkeys(features[2])), "all"]
        raise ValueError(
            f"{Option('member', member)} matches nothing; choose from {choices!r:.500}"
        )
    elif not kept.all():
        warn(f"only the genes are read, of {dict(counts)!r:.300}; choose with {Option('member')}")
    if not kept.all():
        (rows, cols), values = cells
        listed, places = kept[cols], kept.cumsum(dtype=np.int32) - 1
        cells = (rows[listed], places[cols[listed]]), values[listed]
    what = "gene ids" if set(types[kept]) == {_GENES} else "feature ids"
    return labelled_contents(kind, cells, {"barcodes": barcodes, what: ids[kept]})


def _by_sample(folder: Folder, pattern: str) -> dict[str, str]:
    """The files of a role, each under what is left of its path without that role's name."""
    found: dict[str, str] = {}
    for path in folder:
        if match := re.fullmatch(rf"(?i)(?!\.){pattern}{PACKED}", basename(path)):
            name = "_".join(filter(None, (part.strip("._-") for part in match.groups(""))))
            found.setdefault(f"{dirname(path)}/{name}".strip("/"), path)
    return found


def holds_sample(folder: Folder) -> bool:
    matrices, *lists = ({*map(dirname, _by_sample(folder, p).values())} for p in _PATTERNS.values())
    return bool(matrices & set.union(*lists))


def read_sample(folder: Folder, options: Options) -> Contents:
    """Cell Ranger's three files, under its names or with a sample's added, as GEO has them."""
    options.refuse_columns("the counts of 10x Genomics")
    matrices, *lists = (_by_sample(folder, pattern) for pattern in _PATTERNS.values())
    sample, member = _choose_sample(list(matrices), (options.member or "").strip("/"))
    parent, tables = dirname(matrix := matrices[sample]), []
    is_alone = [*map(dirname, matrices.values())].count(parent) == 1
    # The samples of a study may share their features, but never their barcodes.
    for name, files, may_share in zip([*_PATTERNS][1:], lists, (is_alone, True), strict=True):
        beside = [own for own, path in files.items() if dirname(path) == parent]
        spare = [own for own in beside if own not in matrices and may_share]
        if sample not in files and len(spare) != 1:
            raise ValueError(f"{matrix!r} has no {name} beside it; add that, or give its own path")
        lines = read_lines(folder, files.get(sample) or files[spare[0]], options.encoding)
        tables.append([[field.strip(' "') for field in line.split("\t")] for line in lines])
    barcodes, ids = ([fields[0] for fields in table] for table in tables)
    types = [fields[2] for fields in tables[1]] if min(map(len, tables[1]), default=0) > 2 else []
    data = read_member(folder, matrix, None)
    with naming(repr(matrix)):
        indices, values, shape = read_matrix_market(data, options)
    if sorted(shape) != sorted([len(ids), len(barcodes)]):
        raise ValueError(
            f"the matrix has {shape[0]:,} features and {shape[1]:,} barcodes, but the files beside "
            f"it list {len(ids):,} and {len(barcodes):,}; they must be of one run, with no header"
        )
    rows, cols = indices[::-1] if shape[0] == len(ids) else indices  # some have a row for a cell
    kind = "10x Genomics folder" + (f", {sample!r}" if sample else "")
    return tenx_counts(kind, ((rows - 1, cols - 1), values), barcodes, (ids, types, []), member)


def _choose_sample(samples: list[str], member: str) -> tuple[str, str | None]:
    """The sample, and what is left of ``member`` to choose features with."""
    for wanted, rest in (member, None), member.rpartition("/")[::2]:
        word = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])" if wanted else "")
        found = [wanted] if wanted and wanted in samples else list(filter(word.search, samples))
        if len(found) == 1:
            return found[0], rest
    raise ValueError(f"there are matrices of {samples!r:.1000}; choose one with {Option('member')}")
