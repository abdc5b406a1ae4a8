"""The files of entries and cells that a command reads."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._readers import Reading, read_cells, read_file
from .arguments import FILE_OPTIONS, STDIN, given, listed_files


def read_data(path: str, options: Namespace, **more: Any) -> Reading:
    read = _read(read_file, path, given(options, *FILE_OPTIONS) | more, options)
    # Programs split a line of facts at its colon.
    return read._replace(layout=" ".join(read.layout.splitlines()).replace(": ", " - "))


def read_ids(path: str, order: int, options: Namespace) -> tuple[np.ndarray, ...]:
    of_test = ("value", "weight", "time", "pairs") if options.command == "evaluate" else ()
    reading = given(options, *(name for name in FILE_OPTIONS if name not in of_test))
    return _read(partial(read_cells, order=order), path, reading, options)


@contextmanager
def naming_layout(layout: str) -> Iterator[None]:
    """Adds it to a refusal of the entries, whose cause may be that the file was misread."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{error} (layout: {layout})",)
        raise


def _read(read: Callable[..., Any], path: str, reading: dict[str, Any], options: Namespace) -> Any:
    """An archive asks for --member, which a plain file beside it would refuse."""
    if "member" not in reading or len(listed_files(options)) == 1:
        return read(path, **reading)
    if path != STDIN:  # which could not be read again
        try:
            return read(path, **reading)
        except ValueError as error:
            if "leave out member=" not in str(error) or not os.path.isfile(
                os.path.expanduser(path)
            ):
                raise
    return read(path, **reading | {"member": None})
