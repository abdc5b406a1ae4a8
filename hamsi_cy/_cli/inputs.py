"""The files that a command reads: entries, cells, features and names."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._data import Entries
from .._data.ids import as_integer
from .._io import Contents, name_of, read_cells, read_file
from .._io.side_tables import read_feature_file, read_names
from .arguments import FILE_OPTIONS, UsageError, given, listed_files
from .ids import as_text, unescaped


def read_data(paths: list[str], options: Namespace, **more: Any) -> Contents:
    contents = read_file(paths, **_reader_options(options), **more)
    # The layout is printed as a fact, whose line other programs split at its colon.
    return contents._replace(layout=" ".join(contents.layout.splitlines()).replace(": ", " - "))


def read_ids(path: str, order: int, options: Namespace) -> tuple[np.ndarray, ...]:
    return read_cells(path, order, **_reader_options(options))


def read_excluded(path: str, options: Namespace) -> Entries:
    """The cells of a file for --exclude, and with --time their times."""
    settings = _reader_options(options)
    if options.command == "evaluate":  # There, these describe only the test file.
        for name in "value", "weight", "pairs":
            settings.pop(name, None)
    data = read_file(path, n_ids=2, **settings).data
    if not isinstance(data, Entries):
        raise ValueError(f"{name_of(path)}: {len(data[0])} ids a cell were read, not 2")
    return Entries(data.rows, data.cols, times=data.times)


def _reader_options(options: Namespace) -> dict[str, Any]:
    # Among several files, --member is for the archives, and is no mistake for the others.
    return given(options, *FILE_OPTIONS) | {"is_one_of_several": len(listed_files(options)) > 1}


@contextmanager
def naming_layout(layout: str) -> Iterator[None]:
    """Add the layout to a refusal of the entries, whose cause may be that the file was misread."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{error} (layout: {layout})",)
        raise


def read_features(
    path: str, known: np.ndarray, options: Namespace, encoder: Any = None
) -> tuple[np.ndarray, Any]:
    """The file as ``(ids, table)``, with ids of the same type as the ``known`` ones."""
    ids, table = read_feature_file(path, options.encoding, encoder, options.decimal)
    if len(known) == 0 or not isinstance(known.item(0), int):
        return np.array(unescaped(ids.tolist(), set(known.tolist())), object), table
    numbers = [as_integer(text) for text in ids]
    if None in numbers:
        raise ValueError(
            f"{path} has the id {ids[numbers.index(None)]!r:.60}, but the others are integers, "
            f"such as {known.item(0)}; its first column must hold those"
        )
    return np.array(numbers, object), table


def name_column(
    ids: np.ndarray, path: str | None, column: str | int | None, encoding: str | None
) -> dict[str, np.ndarray]:
    """A table with the name of each id. Without a file of names, it has no column."""
    if path is None:
        if column is not None:
            raise UsageError("--name-column is a column of the file of names; add --names")
        return {}
    listed, texts = read_names(path, encoding, column), list(map(as_text, ids.tolist()))
    names = dict(zip(unescaped(list(listed), set(texts)), listed.values(), strict=True))
    found = [names.get(text, "") for text in texts]
    if not any(found):
        raise ValueError(
            f"{path} names none of the model's ids, such as {texts[0]!r}; "
            f"its own are such as {next(iter(names), '')!r:.60}"
        )
    if "" in found:
        warnings.warn(
            f"{path} has no name for {found.count(''):,} of the model's {len(ids):,} ids, "
            f"such as {texts[found.index('')]!r}",
            stacklevel=1,
        )
    return {"name": np.array(found, object)}
