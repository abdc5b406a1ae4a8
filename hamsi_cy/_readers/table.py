"""Delimited text with one entry a line: CSV, MovieLens, LIBMF and their like."""

from ._splitter import Splitter
from .choose import choose_named, choose_unnamed
from .contents import Contents
from .id_column import IdColumn
from .layout import find_layout, has_amounts, has_values
from .number_column import NumberColumn
from .options import Options
from .records import read_columns
from .text import Text

_SAMPLE_LINES = 200


def read_table(text: Text, options: Options) -> Contents:
    head = text.head()[:_SAMPLE_LINES]
    if options.pairs is None and not has_values(head, text.line, options):
        options = options.without_values()
    layout = find_layout(head, text.line, options)
    text.skip(layout.n_skipped)
    if layout.names is None:
        positions = choose_unnamed(layout.first, options, ends_in_time=layout.ends_in_time)
        names = [f"column {at}" for at in positions]
    else:
        positions = choose_named(layout.names, options)
        names = [f"column {layout.names[at]!r:.60}" for at in positions]
    if options.pairs is None and not has_amounts(layout, positions[2]):
        del positions[2:], names[2:]
    columns: list[IdColumn | NumberColumn] = [IdColumn(name) for name in names[:2]]
    # Semicolons are the delimiter where the comma is the decimal mark.
    columns += [
        NumberColumn(name, options.decimal, point_may_group=layout.delimiter == b";")
        for name in names[2:]
    ]
    rows, cols, *numbers = read_columns(
        text,
        Splitter(layout.delimiter),
        len(layout.first),
        dict(zip(positions, columns, strict=True)),
    )
    return Contents([rows, cols], *numbers)
