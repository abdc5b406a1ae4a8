"""Checks on the files that a command is about to write, so that it destroys nothing."""

import os
import re
import zipfile
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from .._model.archive import real_path
from .arguments import FEATURES, STDIN, UsageError, given, listed_files

# The command knows its own images and Parquet files by this maker in their metadata, and its own
# CSV files by their header.
SIGNATURE = "hamsi-cy output"
_HEADER = re.compile(
    rb"(row,col,(name,)?score|(row|col),similar,(name,)?cosine|offset,link"
    rb"|(row,col|index0(,index\d+)+),prediction(,std)?|component,\w+,(name,)?loading"
    rb"|(row|col|index\d+),(name,)?(bias,)?component0(,component\d+)*)\r?\n"
)


def check_table_output(options: Namespace) -> None:
    if options.output is not None:
        check_output(options.output, options, is_our_table, named=True)
    elif options.format == "parquet":
        raise UsageError("Parquet goes to a file; name one with -o")


def check_fit_outputs(model: str, seen: str, options: Namespace) -> None:
    plots = [options.plot] if options.plot else []
    if options.checkpoint is not None:
        check_writable(options.checkpoint, *_inputs_of(options), model, seen, *plots)
        check_outside(options.checkpoint, options.data)
    named = options.output is not None
    check_output(model, options, partial(_has_array, "hamsi_format"), named=named)
    check_output(seen, options, partial(_has_array, "seen_key"), named=named)
    if options.plot:
        check_writable(options.plot, model, seen)
        check_output(options.plot, options, _is_signed, named=True)


def check_output(
    path: str, options: Namespace, is_ours: Callable[[Path], bool], *, named: bool
) -> None:
    """Without --force, only a file of the command's own kind is replaced, and only if ``named``."""
    check_writable(path, *_inputs_of(options))
    target = resolved(path)
    if options.force or not target.exists() or not target.stat().st_size:
        return
    if not is_ours(target):
        raise ValueError(
            f"{path} exists, and is not what this command writes there; choose another name, or "
            "pass --force to replace it"
        )
    if not named:
        raise ValueError(
            f"{path} exists; say where to write with -o, or pass --force to replace it"
        )


def _inputs_of(options: Namespace) -> list[str]:
    others = given(options, "model", "names", "row_names", *FEATURES)
    return [path for path in (*listed_files(options), *others.values()) if path != STDIN]


def _has_array(name: str, path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return f"{name}.npy" in archive.namelist()
    return False


def _is_signed(path: Path) -> bool:
    """Only the two ends of the file are read, since each format has its metadata near one."""
    with path.open("rb") as file:
        start = file.read(1 << 12)
        file.seek(max(path.stat().st_size - (1 << 20), 0))
        is_binary = start.startswith((b"\x89PNG", b"%PDF", b"<?xml", b"PAR1"))
        return is_binary and SIGNATURE.encode() in start + file.read()


def is_our_table(path: Path) -> bool:
    with path.open("rb") as file:
        return _HEADER.fullmatch(file.readline(1 << 20)) is not None or _is_signed(path)


def check_writable(path: str, *others: str) -> None:
    target = resolved(path)
    if target in map(resolved, others):
        raise UsageError(f"{path} would be overwritten; give each file its own name")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only")


def check_outside(path: str, folders: list[str]) -> None:
    """In a folder of data, the file would pass for a part when the command is run again."""
    target = resolved(path)
    for folder in folders:
        top = resolved(folder)
        names = target.relative_to(top).parts if target.is_relative_to(top) else ()
        if names and not any(name.startswith((".", "_")) for name in names):
            raise UsageError(f"{path} would lie among the data in {folder}; put it elsewhere")


def resolved(path: str) -> Path:
    return Path(real_path(path))
