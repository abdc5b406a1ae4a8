"""Where a text table starts, and whether its first line is a header."""

import re
from typing import NamedTuple

from .._data.looks import are_distinct
from .._data.options import Options
from .._data.roles import hinted_role, names_code, names_id, names_labels, role_of
from .._data.table import DATE, NUMBER
from .._data.text import GAPS
from .delimited import BLANKS, REMARK, Delimited, usual_width

_EDGE_NAMES = (["source", "target"], ["src", "dst"], ["from", "to"])  # of a graph's edges
_YEAR = re.compile(r"(19|20)\d\d")
_JUDGED = 50  # a line is judged by so many fields, which is quick in any width of table


class Top(NamedTuple):
    """``start`` is the number of the first line of data.

    ``is_ambiguous`` is whether that line, which was taken for data, could as well be a header.
    """

    names: list[str] | None
    start: int
    width: int
    is_ambiguous: bool = False


def _is_quantity(field: str) -> bool:
    return bool(NUMBER.fullmatch(field) or DATE.fullmatch(field))


def _filled(fields: list[str]) -> int:
    """The number of fields up to the last that is not empty."""
    return next((at for at in range(len(fields), 0, -1) if fields[at - 1]), 0)


def find_top(text: Delimited) -> Top:
    """A line that could be data is passed over only if a header follows it."""
    options, rows = text.options, [fields for _, fields in text.head]
    width = usual_width(rows)
    used = max(_filled(fields) for fields in rows if len(fields) == width)
    first, has_levels = None, False  # the first line that is no title, if there is no header
    for at, (line, fields) in enumerate(text.head):
        below = [row for row in rows[at + 1 :] if not text.is_remark(row, width)]
        is_marked = REMARK.match(fields[0]) is not None  # as numpy.savetxt marks its header
        names = fields
        if is_marked:
            names = [fields[0][2:], *fields[1:]] if len(fields[0]) > 1 else fields[1:]
        is_full = len(names) >= used and all(names[1:used]) and not any(names[width:])
        is_named = _is_named(names, options) and (is_full or not is_marked)
        is_header = is_named or (is_full and _is_header(names[:used], below, text))
        if is_marked and not is_named:
            if is_header or not is_full or text.is_remark(fields, width):
                continue
        elif options.header is not False and (is_named or is_full):
            if not names[0] and len(set(names[1:used])) == 1 < used - 1 and is_header is not True:
                has_levels = True  # pandas can write the name of the values above every label
                continue
            is_title = is_header is not False and not is_named
            if is_title and any(_is_named(row, options) for row in below[:3]):
                continue
            if is_header or options.header:
                if has_levels and below and _filled(below[0]) == 1:
                    names, line = [below[0][0], *names[1:]], text.head[at + 1][0]
                if len(names) == width - 1 == used - 1:  # R writes no name above the labels
                    names = ["", *names]
                return Top(names, line + 1, len(names))
        is_data = options.header is False or is_full or NUMBER.fullmatch(fields[0])
        if is_data and first is None:
            is_top = not at or fields[0] != "0"  # pandas writes nothing above its 0,1,2
            return Top(None, line, width, is_top and options.header is is_header is None)
        if is_data:
            break
        first = at if first is None and sum(map(bool, fields)) > 1 else first
    line, fields = text.head[first or 0]
    if len(fields) == width - 1 == used - 1 and all(fields) and options.header is not False:
        labels = [row[0] for row in rows[(first or 0) + 1 :]]
        is_clear = width > 3 and not any(map(_is_quantity, fields)) and are_distinct(labels)
        if options.header or is_clear:
            return Top(["", *fields], line + 1, width)
    return Top(None, line, width)


def _is_named(fields: list[str], options: Options) -> bool:
    """Whether the fields hold the names that were asked for, or else two well-known ones."""
    asked = {key.casefold() for key in options.columns.values() if isinstance(key, str)}
    if asked and asked <= {field.casefold() for field in fields}:
        return True
    fields = fields[: -1 if fields[2:][-1:] == ["0"] else _JUDGED]  # pandas' name for a series
    return not any(map(_is_quantity, fields)) and len(set(map(role_of, fields)) - {None}) >= 2


def _is_header(fields: list[str], below: list[list[str]], text: Delimited) -> bool | None:
    """None if it could be either."""
    columns = [[row[at] for row in below if at < len(row)] for at in range(len(fields))[:_JUDGED]]
    pairs = list(zip(fields, columns, strict=False))
    filled = [[cell for cell in cells if cell.casefold() not in GAPS] for cells in columns]
    are_numeric = [2 * sum(map(_is_quantity, cells)) > len(cells) for cells in filled]
    are_words = [not _is_quantity(field) and field.casefold() not in GAPS for field, _ in pairs]
    if len(fields) > 1 and fields == [str(at) for at in range(len(fields))]:
        # pandas writes 0,1,2 above columns without names, but does not delimit them with blanks.
        is_unlike = len(below) > 2 and any(not any(map(str.isdigit, cells)) for cells in filled)
        if text.delimiter == BLANKS:
            return False
        return True if is_unlike else None
    lacks_id = len(fields) <= 4 and not any(are_words) and not are_distinct(columns[0])
    if _is_quantity(fields[0]) or fields[0] in columns[0] or lacks_id:
        return False
    if not fields[0] or (names_labels(fields[0]) and not re.search(r"\d", fields[0])):
        return bool(fields[0]) or len(set(fields)) > min(2, len(fields) - 1)
    if len(fields) > 2 and all(map(_YEAR.fullmatch, fields[1:])):
        return not any(_YEAR.fullmatch(cell) for cells in columns[1:] for cell in cells)
    if any(word and numeric for word, numeric in zip(are_words, are_numeric, strict=True)):
        recurs = len(pairs) > 1 and fields[1] in columns[1]
        is_mixed = len(fields) <= 4 and not all(are_words)
        return None if is_mixed or recurs else True
    if not all(are_words):
        is_wide = text.options.layout == "wide" and all(map(str.isdigit, fields[1:]))
        return None if is_wide and are_distinct(fields) else False
    if any(field in cells or re.search(r"\d", field) for field, cells in pairs):
        return False
    names = [field.casefold() for field in fields[:2]]
    are_known = all(map(names_code, names)) or {*map(hinted_role, names)} == {"row", "col"}
    if are_known or names in _EDGE_NAMES or any(map(names_id, fields)):
        return True
    # Among words, a line is odd if the others all have digits, or come again and again.
    is_odd = len(below) > 1 and any(
        all(re.search(r"\d", cell) for cell in cells) or 3 * len(set(cells)) <= len(cells)
        for cells in columns
    )
    return None if is_odd else False
