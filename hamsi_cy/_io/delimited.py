"""Delimited text: its delimiter, its records with their line numbers, and its columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from .._data.options import Options
from .._data.table import HEAD, NUMBER
from .._data.text import PADDING, Text
from .._runtime import require_memory
from .contents import EmptyError

Record = tuple[int, list[str]]  # the number of its first line, and its fields

BLANKS = " "  # as a delimiter, any run of spaces and tabs
_DELIMITERS = ("::", "\t", ";", ",", "|")  # those less likely to turn up in a field come first
_STAND_IN = "\x1f"  # for a delimiter of several bytes, which the libraries do not take
_SAMPLE_BYTES, _BLOCK_BYTES = 1 << 18, 1 << 20
_REMARK = re.compile(r"[#%](\s|$)")


class Delimited:
    """``head`` has the first records, from below ``skip_lines`` and Excel's line "sep=;"."""

    def __init__(self, data: bytes, options: Options, delimiter: str | None = None) -> None:
        self.data, self.options, self.n_skipped = data, options, options.skip_lines
        lines = self._sample()
        if declared := re.fullmatch(r'sep=([^"\s]|\t)\s*', lines[0]):
            self.n_skipped += 1
        self.given = (
            delimiter or options.delimiter or (declared[1] if declared else _find_delimiter(lines))
        )
        self.delimiter = self.given = self.given.strip(" ") or BLANKS
        if len(self.given.encode()) > 1:
            self.data, self.delimiter = (
                data.replace(self.given.encode(), _STAND_IN.encode()),
                _STAND_IN,
            )
        mark = re.escape(self.delimiter)
        if self.delimiter != BLANKS and re.search(f'{mark} +"|" +{mark}', "".join(lines)):
            self.data = re.sub(rb'("[^"]*") *|(?<=%b) +(?=")' % mark.encode(), rb"\1", self.data)
        self.quoted = b'"' in data
        if self.quoted and self.delimiter not in ",; ":
            # Such files often know nothing of quoting, and a title may begin with a quote.
            self.quoted = not re.search(
                f'(?m)(^|{mark})"[^"{mark}\n]*"[^"{mark}\r\n]',
                self.data[:_SAMPLE_BYTES].decode(errors="ignore"),
            )
        self.head = list(islice(self.records(), len(lines)))
        if not self.head:
            raise EmptyError("the file has no entries")

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self.data), "utf-8", newline="")

    def _sample(self) -> list[str]:
        lines, size = [], 0
        for line in filter(str.strip, islice(self._lines(), self.n_skipped, None)):
            lines.append(line)
            if len(lines) == HEAD or (
                (size := size + len(line)) > _SAMPLE_BYTES and len(lines) > 5
            ):
                break
        return lines or [""]

    def records(self, start: int | None = None, width: int | None = None) -> Iterator[Record]:
        """Those from a line on that are not blank. With ``width``, nor remarks among entries."""
        skipped = number = self.n_skipped if start is None else start - 1
        lines: Iterator[str] = islice(self._lines(), skipped, None)
        if self.delimiter == BLANKS:
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        quoting = csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE
        reader = csv.reader(lines, delimiter=self.delimiter, quoting=quoting, skipinitialspace=True)
        try:
            for fields in reader:
                fields = [field.strip(PADDING).replace(_STAND_IN, self.given) for field in fields]
                if any(fields) and not (width and self.is_remark(fields, width)):
                    yield number + 1, fields
                number = skipped + reader.line_num
        except csv.Error as error:
            raise ValueError(
                f"line {number + 1} has a quote that is never closed, or: {error}"
            ) from None

    def is_remark(self, fields: list[str], width: int) -> bool:
        """A line that begins with "# " may be an entry too, as for the song "# 1 Crush"."""
        if self.delimiter != BLANKS:
            return len(fields) == 1 and _REMARK.match(fields[0]) is not None
        return fields[0] in ("#", "%") and (
            len(fields) != width or not NUMBER.fullmatch(fields[-1])
        )

    def columns(self, start: int, width: int) -> list[Text]:
        """The fields from a line on, which all must have so many."""
        import pyarrow as pa

        body = memoryview(self.data)[
            sum(len(line.encode()) for line in islice(self._lines(), start - 1)) :
        ]
        line_bytes = sum(len(field) + 1 for field in self.head[-1][1])
        n_fields = width * len(body) / max(line_bytes, 2 * width)
        require_memory(
            2 * len(body) + 8 * n_fields, f"the file's {n_fields / width:,.0f} or so lines"
        )
        has_remarks = self.delimiter == BLANKS and (b"#" in self.data or b"%" in self.data)
        table = None if has_remarks else self._parse(body, width, line_bytes)
        if table is None or (self.delimiter == BLANKS and any(c.null_count for c in table.columns)):
            table = self._parse(self._tidied(body, start, width), width, line_bytes)
        if table is None or not len(table):
            raise (
                EmptyError("the file has no entries")
                if table is not None or not bytes(body).strip()
                else ValueError(
                    f"a line is longer than the limit of {_BLOCK_BYTES:,} bytes, or a quote is never closed"
                )
            )
        if table.column(0).null_count:  # a spreadsheet saves an empty row as delimiters
            table = table.filter(pa.compute.coalesce(*table.columns).is_valid())

        def place(at: int) -> str:
            return f"line {next(islice(self.records(start, width), at, None), [start + at])[0]}"

        columns = table.columns
        if self.quoted:
            columns = [self._checked(column, width, place) for column in columns]
        return [
            Text(column, place, self.options.decimal, self.delimiter == ";") for column in columns
        ]

    def _parse(self, body: Any, width: int, line_bytes: int) -> Any:
        """None unless every line that is not empty has just so many fields."""
        import pyarrow as pa
        import pyarrow.compute
        from pyarrow import csv

        # A copy of PyArrow's own, since its threads may let go of it while Python is exiting.
        buffer = pa.allocate_buffer(len(body))
        memoryview(buffer).cast("B")[:] = body
        names = list(map(str, range(width)))
        try:
            return csv.read_csv(
                buffer,
                csv.ReadOptions(
                    use_threads=len(body) > _BLOCK_BYTES,
                    block_size=min(max(_BLOCK_BYTES, 2000 * line_bytes), 1 << 28),
                    column_names=names,
                ),
                csv.ParseOptions(
                    delimiter=self.delimiter,
                    quote_char='"' if self.quoted else False,
                    newlines_in_values=self.quoted,
                ),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _tidied(self, body: Any, start: int, width: int) -> bytes:
        """Without remarks, padding and spare delimiters. A line that is no entry is refused."""
        text = io.StringIO()
        quoting = csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE
        writer = csv.writer(
            text, delimiter=self.delimiter, quoting=quoting, quotechar='"' if self.quoted else None
        )
        for line, fields in self.records(start, width):
            if len(fields) < width or any(fields[width:]):
                remedy = (
                    "complete or remove it"
                    if len(fields) < width
                    else "quote text that has delimiters"
                )
                if any("\n" in field for field in fields):
                    remedy = "check its quotes"
                raise RaggedError(
                    f"line {line}: expected {width} fields, found {len(fields)}; {remedy}"
                )
            writer.writerow(fields[:width])
        return text.getvalue().encode()

    def _checked(self, column: Any, width: int, place: Any) -> Any:
        """A stray quote would swallow the lines up to the next one."""
        import pyarrow.compute as pc

        mark = f"\\x{ord(self.delimiter):02x}"
        entry = (
            rf"[\r\n][^\n{mark}]*({mark}([^\n {mark}][^\n{mark}]*)?){{{min(max(width - 1, 1), 9)}}}"
        )
        if pc.any(swallowed := pc.match_substring_regex(column, entry)).as_py():
            at = pc.index(swallowed, True).as_py()
            raise ValueError(
                f"{place(at)} has a quote that runs over several lines of entries; close it"
            )
        return (
            pc.replace_substring(column, _STAND_IN, self.given)
            if self.given != self.delimiter
            else column
        )


class RaggedError(ValueError):
    """The lines of a table differ in length."""


def usual_width(rows: list[list[str]]) -> int:
    """In the second half, which is below any titles."""
    return Counter(map(len, rows[len(rows) // 2 :][::-1])).most_common(1)[0][0]


def _find_delimiter(lines: list[str]) -> str:
    """The one that splits most lines alike. Blanks split any text, so they need to give numbers."""
    lines = re.sub(r'"[^"]*"', "0", "".join(line[:2000] for line in lines)).splitlines()
    lines = [line.strip(" ") for line in lines if line.strip() and not _REMARK.match(line)] or [""]
    lower = lines[len(lines) // 2 :][:40]

    def rank(mark: str) -> tuple[float, ...]:
        rows = [[field.strip() for field in line.split(mark)] for line in lower]
        fields = [field for row in rows for field in row[:-1]]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows) or all(
            f.endswith((",", ";", "|")) for f in fields
        ):
            return ()
        width = usual_width(rows)
        are_numbers = all(NUMBER.fullmatch(field) for row in rows for field in row if field)
        has_values = width > 2 and any(NUMBER.fullmatch(field) for field in rows[-1])
        n_alike = sum(line.count(mark) == width - 1 for line in lines)
        return are_numbers, mark in ("::", "\t") or has_values, n_alike

    best = max(_DELIMITERS, key=rank)
    words = [line.split() for line in lower]
    are_numbers = all(len(row) > 1 for row in words[-1:]) and all(
        NUMBER.fullmatch(w) for row in words for w in row
    )
    has_decimals = best == "," and all(
        len(row) == 3 and "," not in row[0] + row[1] and NUMBER.fullmatch(row[2]) for row in words
    )
    is_spaced = not rank(best) or has_decimals or (are_numbers and not rank(best)[0])
    return BLANKS if is_spaced else best
