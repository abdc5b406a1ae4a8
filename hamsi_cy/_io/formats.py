"""Recognises a file's format, or finds the data in a folder, and hands it to its reader."""

import os
import re
import sys
from contextlib import nullcontext
from dataclasses import replace
from posixpath import basename
from typing import IO

from .._data.options import Options
from .._spelling import Option
from . import files
from .contents import Contents
from .files import Folder, format_of, naming, unpacked
from .hdf5 import read_hdf5
from .indexed import DOCWORD, read_indexed, read_npz
from .parquet import SUFFIXES, find_parts, read_parquet
from .tables import read_table
from .tenx import holds_sample, read_sample


def read_path(path: str | os.PathLike[str], options: Options) -> Contents:
    if path == "-":
        if not hasattr(sys.stdin, "buffer"):
            raise ValueError("it is closed, or gives no bytes; pass a file's name")
        return _read_file(sys.stdin.buffer, "", {}, options)
    name = os.fsdecode(os.path.expanduser(path))
    if os.path.isdir(name):
        return _read_folder(files.on_disk(name), "folder", options)
    parent, own = os.path.split(name)
    with open(name, "rb") as stream:
        beside = files.on_disk(parent or ".", below=False) if DOCWORD.fullmatch(own) else {}
        return _read_file(stream, own, beside, options)


def _read_file(
    stream: IO[bytes], path: str, folder: Folder, options: Options, depth: int = 0
) -> Contents:
    """``folder`` has the files beside it, and ``depth`` counts the archives around it."""
    kind = format_of(file := unpacked(stream))
    if kind == "hdf5":
        return read_hdf5(file, options)
    if kind in ("zip", "tar"):
        if depth == files.MAX_LAYERS:
            raise ValueError(f"the data is packed more than {depth} times over; unpack it")
        inner = files.in_archive(file, kind)
        if inner and kind == "zip" and all(name.endswith(".npy") for name in inner):
            return read_npz(file, options)
        return _read_folder(inner, "archive", options, depth + 1)
    if options.member is not None and not options.is_one_of_several:
        raise ValueError(f"this is not an archive, a folder or HDF5; leave out {Option('member')}")
    if kind == "parquet":
        return read_parquet({"": lambda: nullcontext(file)}, [""], options)
    data = files.read_text(file, options.encoding)
    return read_indexed(data, path, folder, options) or read_table(data, options)


def _read_folder(folder: Folder, kind: str, options: Options, depth: int = 0) -> Contents:
    member, plain, names = options.member, replace(options, member=None), set(map(basename, folder))
    if names & {"[Content_Types].xml", "mimetype"}:
        raise ValueError("this is an Excel or other spreadsheet, or a document; save it as CSV")
    if names & {".zgroup", "zarr.json"}:
        raise ValueError("this is a Zarr store; convert it with anndata.read_zarr and write_h5ad")
    shown = [path for path in folder if not basename(path).startswith(".")]
    named = [member] if member in folder else [path for path in shown if basename(path) == member]
    found = known_files(folder, kind) if member is None else named
    if not found and holds_sample(folder):
        return read_sample(folder, options)
    if not found and member is not None:
        name = re.escape(member.strip("/"))
        for pattern in f"(^|/){name}/", f"(^|/){name}[-_.][^/]*$":  # a subfolder, or files' prefix
            if inner := {path: folder[path] for path in folder if re.search(pattern, path)}:
                return _read_folder(inner, kind, plain, depth)
    elif not found and (parts := parquet_parts(folder)):
        return read_parquet(folder, parts, options)
    elif not found and kind == "archive" and len(shown) == 1:
        found = shown
    if len(found) != 1:
        more = f" and {len(shown) - 20:,} more files" if len(shown) > 20 else ""
        held = f"{shown[:20]!r:.1000}{more}; choose one file with {Option('member')}"
        raise ValueError(f"the {kind} holds {held if shown else 'no files'}")
    with folder[found[0]]() as stream, naming(repr(found[0])):
        contents = _read_file(stream, found[0], folder, plain, depth)
    return contents._replace(layout=f"{found[0]!r} in the {kind}: {contents.layout}")


def known_files(folder: Folder, kind: str = "folder") -> list[str]:
    """MovieLens' ratings, or a bag of words. Any working folder may have a ratings.csv."""
    names = ["u.data", "ratings.dat"]
    if kind == "archive" or "movies.csv" in map(basename, folder):
        names.append("ratings.csv")
    return [path for path in folder if basename(path) in names or DOCWORD.fullmatch(basename(path))]


def parquet_parts(folder: Folder) -> list[str]:
    """The paths of the parts, or an empty list if the folder holds any other data."""

    def is_parquet(path: str) -> bool:
        with folder[path]() as file:
            return path.endswith(SUFFIXES) or file.read(4) == b"PAR1"

    parts = find_parts(folder)
    return parts if all(map(is_parquet, parts)) else []
