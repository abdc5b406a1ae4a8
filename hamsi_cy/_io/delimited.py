"""Delimited text: its delimiter, its records with their line numbers, and its columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, repeat
from typing import Any

from .._data.options import Options
from .._data.table import HEAD, NUMBER
from .._data.text import PADDING, Text
from .._runtime import require_memory
from .contents import EmptyError

Record = tuple[int, list[str]]  # the number of its first line, and its fields

BLANKS = " "  # as a delimiter, any run of spaces and tabs
REMARK = re.compile(r"[#%](\s|$)")
_DELIMITERS = ("::", "\t", ";", ",", "|")  # those less likely to turn up in a field come first
_STAND_IN = "\x1f"  # for a delimiter of several bytes, which the libraries do not take
_SAMPLE_BYTES = 1 << 18  # this bounds the time that the first lines of a very wide table take
_BLOCK_BYTES = 1 << 20  # PyArrow's own default; a block must hold a whole line


class RaggedError(ValueError):
    """The lines of a table differ in length."""


class Delimited:
    """``head`` has the first records, from below ``skip_lines`` and Excel's line "sep=;".

    ``written`` is the delimiter in the file, and ``delimiter`` the one that the parsers are given.
    """

    def __init__(self, data: bytes, options: Options, delimiter: str | None = None) -> None:
        self.data, self.options, self.n_skipped = data, options, options.skip_lines
        lines = self._sample()
        declared = re.fullmatch(r'sep=([^"\s]|\t)\s*', lines[0])
        self.n_skipped += bool(declared)
        written = delimiter or options.delimiter or (declared and declared[1])
        self.written = self.delimiter = (written or _find_delimiter(lines)).strip(" ") or BLANKS
        sample, mark = "".join(lines), re.escape(self.written)
        if self.delimiter != BLANKS and re.search(f'{mark} +"|" +{mark}', sample):
            padded = rf'(?m)(^|{mark}) *("[^"]*(?:""[^"]*)*") *(?={mark}|\r|$)'
            data = re.sub(padded.encode(), rb"\1\2", data)
        if len(self.written.encode()) > 1:
            self.delimiter = _STAND_IN
        # Outside CSV proper, quotes may be mere text, as in a title that begins with one.
        is_literal = re.search(f'(?m)(^|{mark})"[^"\n{mark}]*"[^"\r\n{mark}]', sample)
        self.is_quoted = b'"' in data and (self.delimiter in ",; " or not is_literal)
        self.data, self.head = data, []
        self.head = list(islice(self.records(), len(lines)))
        if not self.head:
            raise EmptyError("the file has no entries")

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self.data), "utf-8", newline="")

    def _sample(self) -> list[str]:
        lines, size = [], 0
        for line in islice(filter(str.strip, islice(self._lines(), self.n_skipped, None)), HEAD):
            lines.append(line)
            size += len(line)
            if size > _SAMPLE_BYTES and len(lines) > 5:
                break
        return lines or [""]

    def _dialect(self) -> dict[str, Any]:
        if self.is_quoted:
            return {"delimiter": self.delimiter}
        return {"delimiter": self.delimiter, "quoting": csv.QUOTE_NONE, "quotechar": None}

    def records(self, start: int | None = None, width: int | None = None) -> Iterator[Record]:
        """From line ``start`` on, without blank lines. With ``width``, without remarks too."""
        skipped = number = self.n_skipped if start is None else start - 1
        lines: Iterator[str] = islice(self._lines(), skipped, None)
        if self.delimiter == BLANKS:
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        elif self.delimiter == _STAND_IN:
            lines = (line.replace(self.written, _STAND_IN) for line in lines)
        reader = csv.reader(lines, skipinitialspace=True, **self._dialect())
        try:
            for fields in reader:
                fields = list(map(str.strip, fields, repeat(PADDING)))
                if self.delimiter == _STAND_IN:
                    fields = [field.replace(_STAND_IN, self.written) for field in fields]
                if any(fields) and not (width and self.is_remark(fields, width)):
                    yield number + 1, fields
                number = skipped + reader.line_num
        except csv.Error as error:
            raise ValueError(
                f"line {number + 1} is too long, or has an open quote: {error}"
            ) from None

    def is_remark(self, fields: list[str], width: int) -> bool:
        """A line that begins with "# " may be an entry too, as for the song "# 1 Crush"."""
        if self.delimiter != BLANKS:
            return len(fields) == 1 and REMARK.match(fields[0]) is not None
        is_entry = len(fields) == width and NUMBER.fullmatch(fields[-1])
        return fields[0] in ("#", "%") and not is_entry

    def columns(self, start: int, width: int) -> list[Text]:
        """The fields from line ``start`` on. Each line must have ``width`` of them."""
        import pyarrow.compute as pc

        offset = sum(len(line.encode()) for line in islice(self._lines(), start - 1))
        line_bytes = max(sum(len(field) + 1 for field in self.head[-1][1]), 2 * width)
        n_lines = (len(self.data) - offset) / line_bytes
        require_memory(n_lines * (3 * line_bytes + 8 * width), f"{n_lines:,.0f} or so lines")
        block_bytes = max(_BLOCK_BYTES, min(2000 * line_bytes, 1 << 28))
        tables = self._attempts(offset, start, width, partial(self._parse, block_bytes))
        table = next(filter(None, tables), None)
        if table is None:
            raise ValueError(f"a line is longer than the limit of {_BLOCK_BYTES:,} bytes")
        if table.column(0).null_count:  # a spreadsheet saves an empty row as delimiters
            table = table.filter(pc.coalesce(*table.columns).is_valid())

        def place(at: int) -> str:
            return f"line {next(islice(self.records(start, width), at, None), [start + at])[0]}"

        columns = [self._unquoted(c, width, place) if self.is_quoted else c for c in table.columns]
        return [self.as_text(column, place) for column in columns]

    def as_text(self, cells: Any, place: Callable[[int], str]) -> Text:
        return Text(cells, place, self.options.decimal, point_may_group=self.written == ";")

    def _attempts(self, offset: int, start: int, width: int, parse: Any) -> Iterator[Any]:
        """PyArrow's table, or None, from the text as it is and then from ever tidier copies.

        The last goes line by line in Python, which is slow, but can say which line is at fault.
        """
        body = memoryview(self.data)[offset:]
        if self.delimiter == _STAND_IN:
            # To parse the empty fields within "::" is much quicker than to replace it.
            table = self.written == "::" and not self.is_quoted and parse(body, 2 * width - 1, ":")
            if table and all(column.null_count == len(table) for column in table.columns[1::2]):
                yield table.select(range(0, 2 * width, 2))
            yield parse(bytes(body).replace(self.written.encode(), _STAND_IN.encode()), width)
        elif self.delimiter != BLANKS:
            yield parse(body, width)
        elif max(self.data.find(mark, offset) for mark in (b"#", b"%")) < 0:
            if (table := parse(body, width)) and not any(each.null_count for each in table.columns):
                yield table
            if not self.is_quoted:
                tidy = bytes(body).translate(bytes.maketrans(b"\t\r", b" \n"))
                while b"  " in tidy:
                    tidy = tidy.replace(b"  ", b" ")
                yield parse(tidy.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" "), width)
        writer = csv.writer(text := io.StringIO(), **self._dialect())
        for line, fields in self.records(start, width):
            if len(fields) < width or any(fields[width:]):
                remedy = "complete or remove it" if len(fields) < width else "quote its text"
                remedy = "it has a quote to close" if "\n" in "".join(fields) else remedy
                fault = f"expected {width} fields, found {len(fields)}"
                raise RaggedError(f"line {line}: {fault}; {remedy}")
            writer.writerow(fields[:width])
        if not text.tell():
            raise EmptyError("the file has no entries")
        yield parse(text.getvalue().encode(), width)

    def _parse(self, block_bytes: int, body: Any, width: int, delimiter: str = "") -> Any:
        """None unless each line has just so many fields."""
        import pyarrow as pa
        from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

        names, is_large = list(map(str, range(width))), len(body) > block_bytes
        reading = ReadOptions(use_threads=is_large, block_size=block_bytes, column_names=names)
        parsing = ParseOptions(delimiter=delimiter or self.delimiter)
        parsing.quote_char, parsing.newlines_in_values = self.is_quoted and '"', self.is_quoted
        converting = ConvertOptions(check_utf8=False, null_values=[""], strings_can_be_null=True)
        converting.column_types = dict.fromkeys(names, pa.string())
        try:
            return read_csv(arrow_buffer(body), reading, parsing, converting)
        except pa.ArrowInvalid:
            return None

    def _unquoted(self, column: Any, width: int, place: Callable[[int], str]) -> Any:
        """Refuse a stray quote, which would swallow the entries up to the next one.

        A field of prose may run over several lines too, but has a space after each comma.
        """
        import pyarrow.compute as pc

        mark, count = f"\\x{ord(self.delimiter):02x}", min(max(width - 1, 1), 9)
        entry = rf"[\r\n][^\n{mark}]*({mark}([^\n {mark}][^\n{mark}]*|$)|{mark}\B{mark}){{{count}}}"
        if pc.any(swallowed := pc.match_substring_regex(column, entry)).as_py():
            line = place(pc.index(swallowed, True).as_py())
            raise ValueError(f"{line} has a quote that runs over several lines; close it")
        is_single = self.written == self.delimiter
        return column if is_single else pc.replace_substring(column, _STAND_IN, self.written)


def arrow_buffer(data: Any) -> Any:
    """A copy of PyArrow's own, since its threads may let go of it while Python is exiting."""
    import pyarrow as pa

    buffer = pa.allocate_buffer(len(data))
    memoryview(buffer).cast("B")[:] = data
    return buffer


def usual_width(rows: list[list[str]]) -> int:
    """The commonest number of fields, not counting titles. In a tie, the later lines win."""
    widths = [len(fields) for fields in reversed(rows) if not REMARK.match(fields[0])]
    return Counter([width for width in widths if width > 1] or [len(rows[-1])]).most_common()[0][0]


def _find_delimiter(lines: list[str]) -> str:
    """The one that splits most lines alike. Blanks split any text, so they have to give numbers."""
    lines = re.sub(r'"[^"]*"', "0", "".join(lines)).splitlines()
    lines = [line.strip(" ") for line in lines if line.strip() and not line.endswith(":")]
    lines = [line for line in lines if not REMARK.match(line)] or lines or [""]
    lower = [line[:2000] for line in lines[len(lines) // 2 :][:20]]

    def rank(mark: str) -> tuple[int, ...]:
        rows = [[field.strip() for field in line.split(mark)] for line in lower]
        only_pads = all(field.endswith((",", ";", "|")) for row in rows for field in row[:-1])
        if only_pads or 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return ()
        are_numbers = all(NUMBER.fullmatch(field) for row in rows for field in row if field)
        has_values = len(rows[-1]) > 2 and any(map(NUMBER.fullmatch, rows[-1]))
        n_alike = Counter(line.count(mark) for line in lines if mark in line).most_common()[0][1]
        return are_numbers, mark in ("::", "\t") or has_values, n_alike

    ranks = {mark: rank(mark) for mark in _DELIMITERS}
    best, words = max(ranks, key=ranks.__getitem__), [line.split() for line in lower]
    are_numbers = len(words[-1]) > 1 and all(NUMBER.fullmatch(w) for row in words for w in row)
    has_decimal_commas = all(re.fullmatch(r"[^\s,]+\s+[^\s,]+\s+-?\d+(,\d+)?", e) for e in lower)
    is_spaced = not ranks[best] or (are_numbers and not ranks[best][0])
    return BLANKS if is_spaced or (best == "," and has_decimal_commas) else best
