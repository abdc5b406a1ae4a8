"""One Parquet file through PyArrow, with the types of ids that it does not convert."""

import base64
import functools
import io
import struct
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from .._data.columns import as_uuid, from_arrow, from_distinct
from .archives import decoding

_SCHEMA_KEY, _HIDDEN_KEY = b"ARROW:schema", b"ARROW:hidden"
_INT = 2  # in the union Type of Arrow's Schema.fbs


class ParquetFile:
    def __init__(self, stream: IO[bytes]) -> None:
        try:
            from pyarrow import parquet
        except ImportError:
            raise ValueError(
                "reading Parquet needs PyArrow; install it with: pip install 'hamsi-cy[parquet]'"
            ) from None
        self._converters: dict[str, Callable[[bytes], Any]] = {}
        with decoding("the Parquet file"):
            try:
                self._file = file = parquet.ParquetFile(stream)
            except NotImplementedError:
                self._file = file = self._open_with_wide_integers(parquet, stream)
            self.names: list[str] = file.schema_arrow.names
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            self.group_counts: list[int] = [group.num_rows for group in groups]
            self.count: int = max(file.metadata.num_rows, sum(self.group_counts))
            for column in map(file.schema.column, range(len(file.schema))):
                if column.logical_type.type == "UUID":
                    self._converters[column.path] = as_uuid

    def _open_with_wide_integers(self, parquet: Any, stream: IO[bytes]) -> Any:
        """Polars stores 128-bit integers as 16 bytes, under a schema that PyArrow refuses."""
        stream.seek(-8, io.SEEK_END)
        stream.seek(-8 - int.from_bytes(stream.read(4), "little"), io.SEEK_END)
        footer = stream.read().replace(_SCHEMA_KEY, _HIDDEN_KEY)
        metadata = parquet.read_metadata(io.BytesIO(b"PAR1" + footer))
        schema = base64.b64decode(metadata.metadata[_HIDDEN_KEY])
        for name, signed in _wide_integers(schema).items():
            convert = functools.partial(int.from_bytes, byteorder="little", signed=signed)
            self._converters[name] = convert
        return parquet.ParquetFile(stream, metadata=metadata)

    def read(self, names: list[str], groups: list[int] | None) -> dict[str, np.ndarray]:
        """The columns in some row groups, or for None in all."""
        count = self.count if groups is None else sum(self.group_counts[at] for at in groups)
        read = (
            self._file.read
            if groups is None
            else functools.partial(self._file.read_row_groups, groups)
        )
        with decoding("the Parquet file"):
            table = read(names, use_threads=False)
            table.validate(full=True)
            columns = {name: self._convert(name, table.column(name)) for name in names}
        if any(len(column) != count for column in columns.values()):
            raise ValueError(
                f"the Parquet file promises {count:,} rows, but has {len(table):,}; "
                "download or write it again"
            )
        return columns

    def _convert(self, name: str, column: Any) -> np.ndarray:
        convert = self._converters.get(name)
        return from_distinct(column, convert) if convert else from_arrow(column)


def _wide_integers(message: bytes) -> dict[str, bool]:
    """Whether each column of 128-bit integers is signed, from an Arrow schema in FlatBuffers."""

    def number(form: str, at: int | None) -> int:
        return 0 if at is None else struct.unpack_from(f"<{form}", message, at)[0]

    def slot(table: int, index: int) -> int | None:
        """Where a table's field is, unless it has its default."""
        offsets, at = table - number("i", table), 4 + 2 * index
        offset = number("H", offsets + at) if at < number("H", offsets) else 0
        return table + offset if offset else None

    def follow(at: int | None) -> int:
        return (at or 0) + number("I", at)

    schema = follow(slot(follow(8), 2))  # after a marker and a length, Message.header
    fields = follow(slot(schema, 1))
    found = {}
    for index in range(number("I", fields)):
        field = follow(fields + 4 + 4 * index)
        name, type_ = follow(slot(field, 0)), follow(slot(field, 3))
        if number("B", slot(field, 2)) == _INT and number("i", slot(type_, 0)) == 128:
            text = message[name + 4 : name + 4 + number("I", name)].decode()
            found[text] = bool(number("B", slot(type_, 1)))
    return found
