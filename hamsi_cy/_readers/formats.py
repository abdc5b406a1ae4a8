"""Recognises a file's format and hands it to that format's reader."""

import os
import re
import sys
import zipfile
from dataclasses import replace
from posixpath import basename
from typing import IO

from . import binary, folders, indexed, streams, tenx_folder
from .archives import decoding, decompressed, is_compressed, naming
from .bag_of_words import is_docword, read_bag_of_words
from .contents import Contents
from .folders import Folder
from .matrix_market import is_matrix_market, read_matrix_market
from .options import Options
from .parquet import ParquetTable, find_parts
from .signatures import refuse_foreign, seeking_format
from .single_cell import read_hdf5
from .source import Source
from .table import read_table
from .text import Text

_STANDARD_INPUT = ("-", "/dev/stdin", "/dev/fd/0")


def name_of(path: str | os.PathLike[str]) -> str:
    """What messages call the file."""
    return "standard input" if path in _STANDARD_INPUT else os.fspath(path)


def read_path(path: str | os.PathLike[str], options: Options) -> Contents:
    if path == "-":
        if not hasattr(sys.stdin, "buffer"):
            raise ValueError("it is closed, or gives no bytes; pass a file's name")
        return _read_stream(sys.stdin.buffer, Source(), options)
    name = os.fsdecode(os.path.expanduser(path))
    if os.path.isdir(name):
        return _read_folder(folders.on_disk(name), Source(), options)
    with open(name, "rb") as stream:
        return _read_stream(stream, Source(name.replace(os.sep, "/")), options)


def _read_stream(stream: IO[bytes], source: Source, options: Options) -> Contents:
    start, stream = streams.peeked(stream)
    if kind := seeking_format(start):
        with streams.seekable(stream) as file:
            return _read_binary(kind, file, source, options)
    if is_compressed(start):
        if streams.can_seek(stream):
            streams.refuse_vast_contents(stream, start)
        with decompressed(stream, start) as plain:
            return _read_stream(plain, source.unpacked(), options)
    refuse_foreign(start)
    _refuse_member(options)
    return _read_text(stream, source, options)


def _refuse_member(options: Options) -> None:
    if options.member is not None:
        raise ValueError("this is not a zip archive, a tar, a folder or HDF5; leave out member=")


def _read_binary(kind: str, file: IO[bytes], source: Source, options: Options) -> Contents:
    if kind == "hdf5":
        return read_hdf5(file, options)
    if kind == "tar":
        return _read_folder(folders.in_tar(file), source, options)
    if kind == "parquet":
        _refuse_member(options)
        return binary.read_parquet(ParquetTable.of_file(file), options)
    with decoding("the archive"):
        archive = zipfile.ZipFile(file)
    with archive:
        if binary.is_npz(archive):
            return binary.read_npz(archive, file, options)
        return _read_folder(folders.in_zip(archive), source, options)


def _read_folder(folder: Folder, source: Source, options: Options) -> Contents:
    member, plain = options.member, replace(options, member=None)
    if member is None:
        return _read_whole_folder(folder, source, options)
    if found := folder.named(member):
        return _read_only(found, folder, source, plain)
    if tenx_folder.holds_sample(folder):
        return tenx_folder.read_sample(folder, options)
    if (inner := folder.below(member)).files:
        return _read_whole_folder(inner, source, plain)
    raise folder.unclear()


def _read_whole_folder(folder: Folder, source: Source, options: Options) -> Contents:
    files = folder.files
    if ratings := _find_movielens(folder):
        return _read_only(ratings, folder, source, options)
    if tenx_folder.holds_sample(folder):
        return tenx_folder.read_sample(folder, options)
    if any(basename(path) in (".zgroup", "zarr.json") for path in folder.paths):
        raise ValueError(
            "this is a Zarr store; convert it with anndata.read_zarr(path).write_h5ad('data.h5ad')"
        )
    if parts := find_parts(folder):
        return binary.read_parquet(ParquetTable.of_parts(folder, parts), options)
    only = files if folder.kind == "archive" and len(files) == 1 else []
    return _read_only(only or list(filter(is_docword, files)), folder, source, options)


def is_one_set(folder: Folder) -> bool:
    """Whether its files make up a known kind of data set, and are not parts of one table."""
    known = _find_movielens(folder) or any(map(is_docword, folder.files))
    return bool(known) or tenx_folder.holds_sample(folder)


def _find_movielens(folder: Folder) -> list[str]:
    # Any working folder may have a ratings.csv, so there the list of films must bear it out.
    is_meant = folder.kind == "archive" or folder.named("movies.csv")
    names = ("u.data", "ratings.dat", "ratings.csv") if is_meant else ("u.data", "ratings.dat")
    return [path for path in folder.files if basename(path) in names]


def _read_only(found: list[str], folder: Folder, source: Source, options: Options) -> Contents:
    if len(found) != 1:
        raise folder.unclear()
    inner = replace(source.unpacked(), name=found[0], folder=folder)
    with folder.open(found[0]) as stream, naming(repr(found[0])):
        contents = _read_stream(stream, inner, options)
    return replace(contents, layout=f"{found[0]!r} in the {folder.kind}: {contents.layout}")


def _read_text(stream: IO[bytes], source: Source, options: Options) -> Contents:
    text = Text(stream, options.encoding)
    text.skip(options.skip_lines)
    text.skip_blank()
    head = text.head()
    # Lines of item ids can start as the formats without a banner do, and layout= then says so.
    is_open = options.layout is None
    if is_matrix_market(head):
        reader = read_matrix_market
    elif is_open and indexed.is_bag_of_words(head):
        options.refuse_table_options("a bag of words")
        return read_bag_of_words(text, source, options)
    elif is_open and indexed.has_size_lines(head):
        reader = indexed.read_sized
    elif re.search(r"\.tns(\.gz|\.bz2|\.xz)?$", source.name.lower()):
        reader = indexed.read_frostt
    else:
        return read_table(text, options)
    options.refuse_table_options("indices and values")
    return reader(text, options)
