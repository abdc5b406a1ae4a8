"""The names that are printed beside ids."""

import warnings
from argparse import Namespace

import numpy as np

from .._io.side_tables import read_names
from .arguments import UsageError
from .output import as_text, guarded


def asked_names(ids: np.ndarray, options: Namespace) -> list[np.ndarray]:
    """A list with an array of these ids' names, if they were asked for."""
    if options.names is not None:
        return [find_names(ids, options.names, options.encoding, options.name_column)]
    if options.name_column is not None:
        raise UsageError("--name-column is a column of the file of names; add --names")
    return []


def find_names(
    ids: np.ndarray, path: str, encoding: str | None, column: str | int | None
) -> np.ndarray:
    names, texts = read_names(path, encoding, column), list(map(as_text, ids.tolist()))
    spelled = {text: spelling for text in texts if (spelling := guarded(text)) != text}
    # A table that this command wrote has every such id under its guard.
    if not any(text in names for text in spelled.keys() - spelled.values()):
        texts = [spelled.get(text, text) for text in texts]
    found = [names.get(text, "") for text in texts]
    if not any(found):
        raise ValueError(
            f"{path} names none of the model's ids, such as {as_text(ids[0])!r}; "
            f"its own are such as {next(iter(names), '')!r:.60}"
        )
    if unnamed := found.count(""):
        warnings.warn(
            f"{path} has no name for {unnamed:,} of the model's {len(ids):,} ids, "
            f"such as {as_text(ids[found.index('')])!r}",
            stacklevel=1,
        )
    return np.array(found, object)
