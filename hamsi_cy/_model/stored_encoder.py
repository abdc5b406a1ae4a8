"""An encoder of features in a model file: twelve plain arrays, however many columns it has."""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from .._data.feature_encoding import LIMIT, Encoder, Scales
from .._data.feature_table import KIND_NAMES, TEXT, Names
from .archive import Archive
from .stored_ids import CODECS, read_starts


def pack_encoder(prefix: str, encoder: Encoder) -> dict[str, object]:
    names, labels = encoder.names or (), encoder.labels.values()
    arrays = {
        "kinds": encoder.kinds,
        "sparse": encoder.sparse,
        **encoder.scales._asdict(),
        "gapped": encoder.gapped,
        "name_is_integer": np.array([isinstance(name, int) for name in names], bool),
        **_pack_texts("names", list(map(str, names))),
        "label_counts": np.array(list(map(len, labels)), np.int64),
        **_pack_texts("labels", list(chain.from_iterable(labels))),
    }
    return {f"{prefix}_{key}": array for key, array in arrays.items()}


def _pack_texts(key: str, texts: Sequence[str]) -> dict[str, object]:
    pieces = list(map(CODECS["string"].encode, texts))
    return {
        key: np.frombuffer(b"".join(pieces), np.uint8),
        f"{key}_starts": np.cumsum([0, *map(len, pieces)], dtype=np.int64),
    }


def read_encoder(archive: Archive, prefix: str) -> Encoder:
    kinds = archive.read(f"{prefix}_kinds", "iu", (None,))
    if ((kinds < 0) | (kinds >= len(KIND_NAMES))).any():
        raise archive.damaged(f"{prefix}_kinds has an unknown kind of column")
    n_numbers = int((kinds < TEXT).sum())
    encoder = Encoder(
        names=_read_names(archive, prefix, len(kinds)),
        kinds=kinds.astype(np.int8),
        scales=_read_scales(archive, prefix, n_numbers),
        gapped=archive.read(f"{prefix}_gapped", "b", (n_numbers,)).view(np.uint8) > 0,
        labels=_read_labels(archive, prefix, np.flatnonzero(kinds >= TEXT).tolist()),
        sparse=archive.read(f"{prefix}_sparse", "b").item(),
    )
    if encoder.width == 0:
        raise archive.damaged(f"{prefix} encodes no column")
    return encoder


def _read_scales(archive: Archive, prefix: str, count: int) -> Scales:
    scales = Scales(*(archive.read(f"{prefix}_{key}", "f", (count,)) for key in Scales._fields))
    for key, array in scales._asdict().items():
        if array.dtype != np.float64 or not np.isfinite(array).all():
            raise archive.damaged(f"{prefix}_{key} must hold finite float64")
    if (scales.unit < 0).any() or (np.abs(scales.usual) > LIMIT).any():
        raise archive.damaged(f"{prefix}_unit or {prefix}_usual is out of range")
    return scales


def _read_names(archive: Archive, prefix: str, n_columns: int) -> Names | None:
    is_integer = archive.read(f"{prefix}_name_is_integer", "b", (None,)).tolist()
    texts = _read_texts(archive, f"{prefix}_names", len(is_integer))
    try:
        names = tuple(int(t) if flag else t for t, flag in zip(texts, is_integer, strict=True))
    except ValueError as error:
        raise archive.damaged(f"one of {prefix}_names is not a valid integer") from error
    if names and not len(names) == len(set(names)) == n_columns:
        raise archive.damaged(f"{prefix}_names are not {n_columns:,} distinct names")
    return names or None


def _read_labels(archive: Archive, prefix: str, columns: list[int]) -> dict[int, tuple[str, ...]]:
    counts = archive.read(f"{prefix}_label_counts", "iu", (len(columns),)).tolist()
    if min(counts, default=0) < 0:
        raise archive.damaged(f"a number in {prefix}_label_counts is negative")
    texts = _read_texts(archive, f"{prefix}_labels", sum(counts))
    runs = [tuple(texts[start:stop]) for start, stop in pairwise(np.cumsum([0, *counts]))]
    if any(first >= second for run in runs for first, second in pairwise(run)):
        raise archive.damaged(f"{prefix}_labels are not sorted and distinct")
    return dict(zip(columns, runs, strict=True))


def _read_texts(archive: Archive, key: str, count: int) -> list[str]:
    data = archive.read(key, "iu", (None,)).tobytes()
    starts = read_starts(archive, f"{key}_starts", count, len(data)).tolist()
    try:
        return [CODECS["string"].decode(data[start:stop]) for start, stop in pairwise(starts)]
    except ValueError as error:
        raise archive.damaged(f"one of {key} is not valid text") from error
