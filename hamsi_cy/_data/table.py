"""A table from a file or from a frame, and each of its columns as ids, numbers or times."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from .._cached import cached_property
from .ids import as_ids
from .text import GAPS, PADDING, Text
from .values import as_values, is_missing, to_array

HEAD = 200  # a column is judged by so many lines, which is quick in any size of table
NUMBER = re.compile(
    r"[-+\u2212]?[.,]?\d([\d.,\xa0\u202f]*\d)?\.?([eE][-+]?\d+|[dD][-+]\d+)?|(?i:true|false)"
)
DATE = re.compile(
    r"(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?[- ][a-z]{3,9}\.?[- ]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
    r"((T|,? +)\d.*)?|\d\d?:\d\d:\d\d.*|(19|20)\d\d-(0[1-9]|1[0-2])"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[- ](19|20)\d\d",
    re.IGNORECASE,
)


class Column:
    """``cells`` is ``Text``, or an array or a series of any library."""

    def __init__(self, cells: Any, name: str) -> None:
        self.cells, self.name = cells, name

    @cached_property
    def head(self) -> list[str]:
        """The first cells as text, with "" for a gap, so that all formats are judged alike."""
        if isinstance(self.cells, Text):
            texts = ((text or "").strip(PADDING) for text in self.cells.cells[:HEAD].to_pylist())
            return ["" if text.casefold() in GAPS else text for text in texts]
        return ["" if is_missing(cell) or str(cell) == "NaT" else str(cell) for cell in self._first]

    @cached_property
    def _first(self) -> np.ndarray:
        return to_array(getattr(self.cells, "iloc", self.cells)[:HEAD])

    @cached_property
    def holds_strings(self) -> bool:
        """Whether a format that has types says so, even if they are all digits."""
        kind = getattr(getattr(self.cells, "dtype", None), "kind", "O")
        if isinstance(self.cells, Text) or kind in "biuf":
            return False
        return self._first.dtype.kind in "OUT" and any(isinstance(c, str) for c in self._first)

    @cached_property
    def kind(self) -> str:
        """What most cells are: "numbers", "dates" or "words". Reading reports any others."""
        if not isinstance(self.cells, Text) and self._first.dtype.kind == "c":
            return "numbers"
        filled = list(filter(None, self.head))
        if 2 * sum(DATE.fullmatch(text) is not None for text in filled) > len(filled):
            return "dates"
        n_numbers = sum(NUMBER.fullmatch(text) is not None for text in filled)
        return "numbers" if 2 * n_numbers >= len(filled) and not self.holds_strings else "words"

    @cached_property
    def sample(self) -> np.ndarray:
        """The first cells as floats, roughly, with NaN for all but numbers."""
        texts = (text.replace(",", ".") for text in self.head)
        plain = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?")
        return np.array([float(text) if plain.fullmatch(text) else np.nan for text in texts])

    def ids(self) -> np.ndarray:
        if isinstance(self.cells, Text):
            return self.cells.ids(self.name)
        is_dated = self.kind != "numbers" and not self.holds_strings
        return as_ids(dates_as_text(to_array(self.cells)) if is_dated else self.cells, self.name)

    def numbers(self) -> np.ndarray:
        text = self._text()
        return text.numbers(self.name) if text else as_values(self.cells, self.name)

    def times(self) -> np.ndarray:
        """Numbers, or datetime64 in UTC."""
        if text := self._text():
            return text.times(self.name)
        if self._first.dtype == object:
            import pyarrow as pa

            return np.asarray(pa.array(self.cells, from_pandas=True))
        return to_array(self.cells)

    def _text(self) -> Text | None:
        """The cells as text that is still to be parsed, if they are strings."""
        if not self.holds_strings:
            return self.cells if isinstance(self.cells, Text) else None
        import pyarrow as pa

        cells = to_array(self.cells).tolist()
        return Text(pa.array([None if is_missing(cell) else str(cell) for cell in cells]))


@dataclass(frozen=True, eq=False)
class Table:
    """``names`` is None without a header. The first ``n_index`` columns were a frame's index."""

    names: list[Any] | None
    columns: list[Column]
    n_index: int = 0

    @classmethod
    def of(cls, names: list[Any] | None, cells: list[Any], n_index: int = 0) -> "Table":
        keys = [key or at for at, key in enumerate(names)] if names else range(len(cells))
        columns = [Column(each, f"column {k!r:.60}") for k, each in zip(keys, cells, strict=True)]
        return cls(names, columns, n_index)

    def name(self, at: int) -> Any:
        return self.names[at] if self.names else ""

    def key(self, at: int) -> Any:
        """The column as an option would choose it."""
        name = self.name(at)
        return name if isinstance(name, str) and name else at

    def listed(self) -> str:
        if self.names is not None:
            return f"the columns are {self.names!r:.500}"
        first = [column.head[0] for column in self.columns[:100] if column.head]
        return f"there is no header, and the columns, counted from 0, start with {first!r:.500}"


def dates_as_text(labels: np.ndarray) -> np.ndarray:
    """Dates as ISO 8601 text, which sorts as they do. Anything else stays as it is."""
    if labels.dtype.kind == "M":
        return np.where(np.isnat(labels), None, np.datetime_as_string(labels, "auto"))  # type: ignore[call-overload]
    first = labels.flat[0] if labels.size else None
    if isinstance(first, date) or hasattr(first, "freqstr"):  # the second is a period of pandas
        return np.array([None if is_missing(each) else _date_text(each) for each in labels], object)
    return labels


def _date_text(label: Any) -> str:
    if isinstance(label, date) and not getattr(label, "tzinfo", None):
        return str(np.datetime_as_string(np.datetime64(label), unit="auto"))
    return label.isoformat() if isinstance(label, date) else str(label)


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "shape")


def column_names(frame: Any) -> list[Any]:
    if is_frame(frame):
        return list(frame.column_names if hasattr(type(frame), "column_names") else frame.columns)
    if isinstance(frame, np.ndarray) and frame.dtype.names:
        return list(frame.dtype.names)
    if hasattr(frame, "keys"):
        return list(frame.keys())
    raise ValueError(
        f"expected a data frame, not {type(frame).__name__}; collect a lazy frame first, "
        "or pass arrays to Entries(rows, cols, values)"
    )


def frame_table(frame: Any) -> Table:
    """Of pandas, Polars or PyArrow, none of which is imported for it, or of a dict of columns."""
    if hasattr(frame, "iloc"):
        frame = frame.to_frame() if frame.ndim == 1 else frame
        index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        names, cells = _flat_names(list(frame.columns)), [cells for _, cells in frame.items()]
        return _indexed([(level.name, level) for level in index], names, cells)
    names = column_names(frame)
    if not hasattr(getattr(frame, "schema", None), "pandas_metadata"):
        return Table.of(names, [frame[name] for name in names])
    # PyArrow puts pandas' index last, or only describes it if it is a range.
    cells, index, metadata = list(frame.columns), [], frame.schema.pandas_metadata or {}
    for level in metadata.get("index_columns", []):
        if isinstance(level, dict):
            labels = np.arange(level["start"], level["stop"], level["step"])
            if len(labels) == len(frame):
                index.append((level["name"], labels))
        elif level in names:
            index.append((None if level.startswith("__") else level, cells.pop(names.index(level))))
            names.remove(level)
    if len(metadata.get("column_indexes", [])) > 1:  # then each name is the repr of a tuple
        names = _flat_names([tuple(re.findall(r"'([^']*)'", name)) or name for name in names])
    return _indexed(index, names, cells)


def _indexed(index: list[tuple[Any, Any]], names: list[Any], cells: list[Any]) -> Table:
    """An index without a name that only counts the lines is left out."""
    if len(index) == 1 and index[0][0] is None:
        labels = to_array(index[0][1])
        if labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels))):
            index = []
    names = ["" if name is None else name for name, _ in index] + names
    return Table.of(names, [labels for _, labels in index] + cells, len(index))


def _flat_names(names: list[Any]) -> list[Any]:
    """Levels that do not vary, such as a pivot's "rating", are dropped, and the others joined."""
    if not names or not all(isinstance(name, tuple) for name in names):
        return names
    full = [name for name in names if "" not in name] or names  # an old index is ("user", "")
    varied = [at for at, level in enumerate(zip(*full, strict=True)) if len(set(level)) > 1] or [-1]
    kept = [name[:1] if "" in name else [name[at] for at in varied] for name in names]
    return [parts[0] if len(parts) == 1 else "_".join(map(str, parts)) for parts in kept]
