"""Works out a table's delimiter, header and width from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass

from .._data.roles import role_of
from ._splitter import Splitter
from .choose import holds_amounts, names_id, names_values
from .number_column import MISSING
from .options import Options
from .text import decode

# Those less likely to turn up inside a field come first. The empty one means runs of blanks.
_DELIMITERS = (b"::", b"\t", b";", b",", b"|", b"")
_NUMBER = re.compile(r"[-+\u2212]?[.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?")
_TIME = re.compile(r"[0-9]{9,19}(\.[0-9]+)?|[0-9]{1,4}([-/.])[0-9]{1,2}\2[0-9]{1,4}\b.*")
_COMPACT_DATE = re.compile(r"(19|20)[0-9]{2}(0[1-9]|1[0-2])[0-3][0-9]")
_EDGES = (["source", "target"], ["src", "dst"], ["from", "to"])

Rows = dict[int, list[str]]  # the fields of lines that are not blank, by index in the head


@dataclass(frozen=True)
class Layout:
    delimiter: bytes
    n_skipped: int  # lines before the first entry
    names: list[str] | None
    first: list[str]  # the fields of a typical entry
    ends_in_time: bool
    sample: list[list[str]]  # the fields of the first entries


def has_values(head: list[bytes], first_line: int, options: Options) -> bool:
    """Whether the lines have more than two ids and a time."""
    layout = find_layout(head, first_line, options.without_values())
    if layout.names is not None:
        return names_values(layout.names)
    return len(layout.first) - layout.ends_in_time > 2


def has_amounts(layout: Layout, at: int) -> bool:
    """Whether this column, which is all that is left beside the ids, is to be read."""
    fields = [line[at] for line in layout.sample if at < len(line)]
    fields = [field for field in fields if field.casefold() not in MISSING]
    times = all(_TIME.fullmatch(field) or _COMPACT_DATE.fullmatch(field) for field in fields)
    name = layout.names[at] if layout.names else ""
    return not fields or holds_amounts(name, times=times, words=not _has_number(fields))


def find_layout(head: list[bytes], first_line: int, options: Options) -> Layout:
    delimiter = _find_delimiter(head, options)
    rows = _split(head, delimiter)
    if not rows:
        raise ValueError("the file has no entries")
    header = _find_header(rows, options)
    if header is not None:
        names = _uncommented(rows[header])
        while len(names) > len(options.roles) and not names[-1]:
            names.pop()
        sample = [fields for index, fields in rows.items() if index > header]
        return Layout(delimiter, header + 1, names, names, False, sample)

    rows = {index: fields for index, fields in rows.items() if not _is_comment(fields)}
    start = _first_entry(rows, options)
    if start is None:
        raise ValueError("the file has no entries")
    body = [fields for index, fields in rows.items() if index >= start]
    if options.header is None and _odd_one_out(body):
        raise ValueError(
            f"line {first_line + start} could be a title or an entry; "
            f"pass skip_lines={first_line + start} or header=False"
        )
    width = _width(body, len(options.roles))
    full = [fields[:width] for fields in body if len(fields) >= width]
    if not full:
        raise ValueError(
            f"line {first_line + start}: expected at least {width} fields, found {len(body[0])}; "
            f"{_advice(body[0], options)}"
        )
    timed = width == 4 or (width == 3 and options.n_ids == 2)
    timed = timed and all(_TIME.fullmatch(fields[-1]) or not fields[-1] for fields in full)
    return Layout(delimiter, start, None, full[0], timed, full)


def _advice(short: list[str], options: Options) -> str:
    if not options.needs_values:
        return "give each entry's row and column, or pass delimiter="
    other = "pairs=True if these are clicks" if len(short) == 2 else "delimiter="
    return f"give each entry's row, column and value, or pass {other}"


def _split(head: list[bytes], delimiter: bytes) -> Rows:
    splitter = Splitter(delimiter)
    rows = {index: _as_text(splitter.split_line(line)) for index, line in enumerate(head)}
    return {
        index: fields
        for index, fields in rows.items()
        if any(fields) and not (index == 0 and _declared_delimiter(head[0]))
    }


def _as_text(fields: list[bytes]) -> list[str]:
    try:
        return decode(fields)
    except ValueError:  # only the columns that are read have to make sense
        return [field.decode("latin-1") for field in fields]


def _declared_delimiter(line: bytes) -> bytes | None:
    """Excel's way to name the delimiter: a first line such as ``sep=;``."""
    match = re.fullmatch(rb'sep=([^"\r\n])[\r\n]*', line)
    return match[1] if match else None


def _find_delimiter(head: list[bytes], options: Options) -> bytes:
    if options.delimiter is not None:
        return options.delimiter.strip(" ").encode()
    if head and (declared := _declared_delimiter(head[0])):
        return declared
    sample = [line for line in head if line.strip() and not line.startswith(b"# ")]
    sample = sample[:: 1 + len(sample) // 40]
    split = {mark: list(_split(sample, mark).values()) for mark in _DELIMITERS}
    scores = {mark: sum(_is_full(row, options) for row in rows) for mark, rows in split.items()}
    if not options.needs_values and max(scores.values()) < 0.9 * len(sample):
        scores = {
            mark: sum(sum(map(bool, row)) >= 2 for row in rows) for mark, rows in split.items()
        }
    if not any(scores.values()):
        return next((mark for mark in _DELIMITERS if any(mark in line for line in sample)), b"")
    # Blanks split nearly anything, so the first that does well enough wins, not the best.
    return next(mark for mark, score in scores.items() if 2 * score > max(scores.values()))


def _is_full(fields: list[str], options: Options) -> bool:
    """Whether the fields could be two ids and a value, or their names."""
    return len(fields) >= 3 and (_has_number(fields) or _is_named(fields, options))


def _is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def _has_number(fields: list[str]) -> bool:
    return any(map(_is_number, fields))


def _is_comment(fields: list[str]) -> bool:
    return fields[0] in ("#", "%") or fields[0].startswith(("# ", "% "))


def _uncommented(fields: list[str]) -> list[str]:
    """A header without the mark that numpy.savetxt puts before it."""
    if not _is_comment(fields):
        return list(fields)
    return fields[1:] if len(fields[0]) == 1 else [fields[0][2:], *fields[1:]]


def _is_named(fields: list[str], options: Options) -> bool:
    """Whether the fields hold the names that were asked for, or else two well-known ones."""
    fields = _uncommented(fields)
    asked = {name.casefold() for name in options.columns.values() if isinstance(name, str)}
    if asked and asked <= {field.casefold() for field in fields}:
        return True
    return len(set(map(role_of, fields)) - {None}) >= 2 and not _has_number(fields)


def _width(body: list[list[str]], least: int) -> int:
    """The usual number of fields, less any last columns that are always empty."""
    width = Counter(max(len(fields), least) for fields in body).most_common(1)[0][0]
    used = max(max(at for at, field in enumerate(fields) if field) for fields in body) + 1
    return max(min(width, used), least)


def _find_header(rows: Rows, options: Options) -> int | None:
    """The last line above the entries that has known names, or else a name for every column."""
    if options.header is False:
        return None
    start = _first_entry(rows, options)
    above = [index for index in rows if start is None or index < start]
    body = [fields for index, fields in rows.items() if index not in above]
    width = _width(body, len(options.roles)) if body else 0
    named = [index for index in above if _is_named(rows[index], options)]
    named = [i for i in named if not _is_comment(rows[i]) or len(_uncommented(rows[i])) == width]
    full = [
        index
        for index in above
        if len(rows[index]) >= width and all(rows[index][1:width]) and not _is_comment(rows[index])
        if not any(rows[index][width:])
    ]
    if named or full:
        return (named or full)[-1]
    return start if options.header or (options.pairs is not False and _heads_pairs(body)) else None


def _heads_pairs(body: list[list[str]]) -> bool:
    """Whether the first line is a header, where the ids are words too and only names can tell."""
    if not body or _has_number(body[0]):
        return False
    first = body[0][:2]
    if any(pair in enumerate(first) for fields in body[1:] for pair in enumerate(fields[:2])):
        return False
    is_edge = [name.casefold() for name in first] in _EDGES
    return is_edge or role_of(first[0]) == "row" or any(map(names_id, first))


def _first_entry(rows: Rows, options: Options) -> int | None:
    """The first line that is not a title or a header.

    A faulty entry must count as one, so that it is reported and not silently passed over.
    """
    lines = {index: fields for index, fields in rows.items() if not _is_comment(fields)}
    if not lines or options.header is False:
        return next(iter(lines), None)
    width = _width(list(lines.values()), len(options.roles))
    last = list(lines.values())[len(lines) // 2 :]
    numeric = any(map(_has_number, last))
    later = Counter(pair for fields in lines.values() for pair in enumerate(fields[:2]) if pair[1])
    for index, fields in lines.items():
        if _is_named(fields, options):
            return next((other for other in lines if other > index), None)
        filled = sum(map(bool, fields))
        fits = filled >= 2 and len(fields) >= width and not any(fields[width:])
        unrated = fits and fields[width - 1].casefold() in MISSING and bool(fields[0])
        recurs = filled >= 2 and any(later[pair] > 1 for pair in enumerate(fields[:2]))
        counted = _is_number(fields[0]) and all(_is_number(f) for f in fields[1:2] if f)
        if counted or recurs or unrated or (fits and (_has_number(fields) or not numeric)):
            return _after_known_header(lines, index, options)
    return None


def _after_known_header(lines: Rows, index: int, options: Options) -> int | None:
    """``index``, unless a header follows lines that only resemble entries, as "Year,2024," does."""
    below = [other for other in lines if other >= index]
    for at, other in enumerate(below):
        fields = lines[other]
        if _is_named(fields, options):
            return below[at + 1] if at + 1 < len(below) else None
        n_numbers = sum(map(_is_number, fields))
        complete = n_numbers > 0 and sum(map(bool, fields)) >= 3
        if _is_number(fields[0]) or n_numbers > 1 or (complete and at > 0):
            break
    return index


def _odd_one_out(body: list[list[str]]) -> bool:
    """Whether only the first line has words for both ids, as "Ratings of 2024" would."""
    first, *rest = body
    numeric = len(rest) >= 2 and all(_is_number(field) for fields in rest for field in fields[:2])
    return numeric and not _has_number(first[:2])
