"""The files of entries and cells that a command reads."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._io import Contents, read_cells, read_file
from .arguments import FILE_OPTIONS, given, listed_files


def read_data(paths: list[str], options: Namespace, **more: Any) -> Contents:
    read = read_file(paths, **_reading(options, FILE_OPTIONS), **more)
    # Programs split a line of facts at its colon.
    return read._replace(layout=" ".join(read.layout.splitlines()).replace(": ", " - "))


def read_ids(path: str, order: int, options: Namespace) -> tuple[np.ndarray, ...]:
    of_test = ("value", "weight", "time", "pairs") if options.command == "evaluate" else ()
    names = [name for name in FILE_OPTIONS if name not in of_test]
    return read_cells(path, order, **_reading(options, names))


@contextmanager
def naming_layout(layout: str) -> Iterator[None]:
    """Adds it to a refusal of the entries, whose cause may be that the file was misread."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{error} (layout: {layout})",)
        raise


def _reading(options: Namespace, names: Sequence[str]) -> dict[str, Any]:
    """An archive asks for --member, which must not trouble a plain file beside it."""
    return given(options, *names) | {"is_one_of_several": len(listed_files(options)) > 1}
