"""A table in Parquet: one file, or a folder of parts that may be partitioned as Hive does it."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from posixpath import basename
from typing import IO, Any
from urllib.parse import unquote

import numpy as np

from .._data.roles import role_of
from .archives import naming
from .folders import Folder
from .id_column import as_integer
from .options import Options
from .parquet_file import ParquetFile
from .signatures import seeking_format
from .streams import peeked, seekable

_SUFFIXES = (".parquet", ".parq", ".pq")
_NOTES = re.compile(r"(readme|licen[sc]e).*|.*(\.md|\.json|\.crc|\$folder\$)", re.IGNORECASE)
# These keep the parts of earlier versions, and only a log says which of them still count.
_VERSIONED = re.compile(r"(^|/)(_delta_log/|\.hoodie|metadata/[^/]*\.metadata\.json$)")
_SPLIT = re.compile(r"(?<![a-z])(train|test|val|dev)(ing|id|idation)?(?![a-z])")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_FRACTION = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")


def find_parts(folder: Folder) -> list[str]:
    """The parts in the order of their numbers, if the folder holds no other data."""
    paths = data_files(folder)
    if not paths or not all(_is_parquet(folder, path) for path in paths):
        return []
    if any(map(_VERSIONED.search, folder.paths)):
        raise ValueError(
            "this is a Delta Lake, Iceberg or Hudi table, whose parts may include deleted rows; "
            "export it as plain Parquet"
        )
    return in_order(folder, paths)


def data_files(folder: Folder) -> list[str]:
    return [path for path in folder.files if not _is_bookkeeping(path)]


def in_order(folder: Folder, paths: list[str]) -> list[str]:
    """By their numbers. Files to train and to test on are not parts of one table."""
    if len({match[1] for path in paths if (match := _SPLIT.search(_unkeyed(path).lower()))}) > 1:
        raise folder.unclear()
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path))


def take_share(items: list[Any], sizes: list[int], index: int, n_shares: int) -> list[Any]:
    """One of some runs of nearly equal size."""
    middles = np.cumsum(sizes) - np.divide(sizes, 2)
    owners = np.minimum(middles * n_shares // max(sum(sizes), 1), n_shares - 1)
    return [item for item, owner in zip(items, owners, strict=True) if owner == index]


def _is_bookkeeping(path: str) -> bool:
    hidden = any(name.startswith(("_", ".")) for name in _unkeyed(path).split("/"))
    return hidden or _NOTES.fullmatch(basename(path)) is not None or path.endswith(".avro")


def _unkeyed(path: str) -> str:
    return re.sub(r"[^/]*=[^/]*/", "", path)


def _is_parquet(folder: Folder, path: str) -> bool:
    if path.lower().endswith(_SUFFIXES):
        return True
    with folder.open(path) as stream:
        return seeking_format(peeked(stream)[0]) == "parquet"


def _keys_of(path: str) -> dict[str, str]:
    pairs = (name.split("=", 1) for name in path.split("/")[:-1] if "=" in name)
    return {unquote(key): unquote(value) for key, value in pairs}


class ParquetTable:
    """``names`` are those of the columns in any part, and then the keys of the partitions."""

    def __init__(
        self, paths: list[str], open_part: Callable[[str], AbstractContextManager[IO[bytes]]]
    ) -> None:
        self._open_part = open_part
        self._counts: dict[str, int] = {}
        self._group_counts: dict[str, list[int]] = {}
        self._groups: dict[str, list[int]] = {}  # of the parts that are not read whole
        self.description = f"Parquet in {len(paths):,} parts" if len(paths) > 1 else "Parquet"
        self.cautions: tuple[str, ...] = ()
        self.names: list[str] = []
        for path in paths:
            self._survey(path)
        if not self._counts:
            raise ValueError("the file has no entries")
        self.count = sum(self._counts.values())
        keys = {key: None for path in self._counts for key in _keys_of(path)}
        self._keys = [key for key in keys if key not in self.names]
        self.names += self._keys

    @classmethod
    def of_file(cls, stream: IO[bytes]) -> "ParquetTable":
        return cls([""], lambda _: nullcontext(stream))

    @classmethod
    def of_parts(cls, folder: Folder, paths: list[str]) -> "ParquetTable":
        @contextmanager
        def open_part(path: str) -> Iterator[IO[bytes]]:
            with folder.open(path) as stream, naming(repr(path)), seekable(stream) as file:
                yield file

        return cls(paths, open_part)

    def _survey(self, path: str) -> None:
        with self._open_part(path) as stream:
            if path and not stream.read(1):
                self.cautions = (f"parts of 0 bytes, such as {path!r}, are passed over",)
                return
            file = ParquetFile(stream)
        # A part without rows often has made-up types, or no columns.
        if file.count:
            self._counts[path], self._group_counts[path] = file.count, file.group_counts
            self.names += [name for name in file.names if name not in self.names]

    def keep_share(self, index: int, size: int) -> None:
        """From here on, read only one of some nearly equal runs of row groups."""
        if size == 1:
            return
        groups = [
            (path, *group)
            for path, counts in self._group_counts.items()
            for group in enumerate(counts)
        ]
        counts = dict.fromkeys(self._counts, 0)
        for path, at, count in take_share(groups, [count for *_, count in groups], index, size):
            self._groups.setdefault(path, []).append(at)
            counts[path] += count
        self._counts, self.count = counts, sum(counts.values())
        if not self.count:
            raise ValueError("the file has no entries")

    def refuse_guessed_keys(self, chosen: list[str], options: Options) -> None:
        """A key has lost its place among the columns, so that place cannot give it a role."""
        given = options.columns.values()
        asked = {name.casefold() if isinstance(name, str) else name for name in given}
        for key in self._keys:
            is_meant = role_of(key) or asked & {key.casefold(), self.names.index(key)}
            if key in chosen and not is_meant:
                raise ValueError(
                    f"cannot tell what the partitions' key {key!r:.60} is: the columns are "
                    f"{self.names!r:.500}; choose with row=, col= and value=, or pass pairs=True"
                )

    def read(self, names: list[str]) -> list[np.ndarray]:
        pieces: dict[str, list[np.ndarray]] = {name: [] for name in names}
        keyed = {name: self._key_values(name) for name in names}
        for path, count in (part for part in self._counts.items() if part[1]):
            with self._open_part(path) as stream:
                file = ParquetFile(stream)
                stored = file.read(
                    [name for name in names if name in file.names], self._groups.get(path)
                )
                for name, column in pieces.items():
                    if name not in stored and path not in keyed[name]:
                        raise ValueError(
                            f"it lacks the column {name!r:.60} that other parts have; its own "
                            f"are {file.names!r:.500}. Keep only one table's parts in the folder"
                        )
                    column.append(
                        stored[name] if name in stored else keyed[name][path].repeat(count)
                    )
        return [join_columns(pieces.pop(name)) for name in names]

    def _key_values(self, key: str) -> dict[str, np.ndarray]:
        """For each part that has the key, an array of one item."""
        texts = {path: keys[key] for path in self._counts if key in (keys := _keys_of(path))}
        typed = _typed(set(texts.values()))
        return {
            path: np.array([typed[text]], object if isinstance(typed[text], str) else None)
            for path, text in texts.items()
        }


def _typed(texts: set[str]) -> dict[str, Any]:
    """Paths have no types. As in a text file, these are numbers only if that loses nothing."""
    filled = texts - {_NULL, "NULL"}  # the second is from DuckDB, but among words it may be one
    for convert in (as_integer, lambda text: float(text) if _FRACTION.fullmatch(text) else None):
        numbers = {text: convert(text) for text in filled}
        if len(set(numbers.values()) - {None}) == len(filled):
            return dict.fromkeys(texts, np.nan) | numbers
    return {text: None if text == _NULL else text for text in texts}


def join_columns(pieces: list[Any]) -> np.ndarray:
    if len(pieces) == 1:
        return pieces[0]
    kinds = {piece.dtype.kind for piece in pieces}
    # NumPy would join signed and unsigned integers as floats.
    is_safe = len(kinds) == 1 or (kinds <= set("biuf") and kinds != {"i", "u"})
    return np.concatenate(pieces, dtype=None if is_safe else object)
