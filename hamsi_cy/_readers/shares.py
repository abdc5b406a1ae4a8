"""What each of several processes reads of a table in parts."""

import os
from posixpath import dirname
from typing import NamedTuple

from . import folders
from .archives import naming
from .formats import is_one_set, name_of
from .parquet import data_files, find_parts, in_order, take_share
from .signatures import seeking_format
from .streams import peeked


class Share(NamedTuple):
    """``listing`` is what all the processes should have found, and ``paths`` what this one reads.

    With ``by_groups`` all read the same Parquet table, and each takes some of its row groups.
    """

    listing: list[tuple[str, int]]
    paths: list[str]
    by_groups: bool = False


def find_share(path: str, member: str | None, index: int, size: int) -> Share:
    """What cannot be divided is left to the first process."""
    name, whole = os.path.expanduser(path), Share([], [] if index else [path])
    if member is not None or path == "-":
        return whole
    if os.path.isfile(name):
        with open(name, "rb") as stream:
            is_parquet = seeking_format(peeked(stream)[0]) == "parquet"
        return Share([("", os.path.getsize(name))], [path], True) if is_parquet else whole
    if not os.path.isdir(name):
        os.stat(name)
        return whole
    with naming(name_of(path)):
        folder = folders.on_disk(name)
        if is_one_set(folder) or not (files := in_order(folder, data_files(folder))):
            return whole
        sizes = [os.path.getsize(os.path.join(name, file)) for file in files]
        listing = list(zip(files, sizes, strict=True))
        if find_parts(folder):
            return Share(listing, [path], True)
        if keyed := [file for file in files if "=" in dirname(file)]:
            raise ValueError(
                f"the folder of {keyed[0]!r:.200} holds a column in its name, which is read only "
                "for Parquet; write that column into the files, in folders without it"
            )
    return Share(
        listing, [os.path.join(path, file) for file in take_share(files, sizes, index, size)]
    )
