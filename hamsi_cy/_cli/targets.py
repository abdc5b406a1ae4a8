"""Checks on the files that a command is about to write."""

import os
from pathlib import Path

from .._model.archive import real_path
from .arguments import UsageError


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


def check_outside(path: str, folder: str) -> None:
    """In a folder of parts, it would pass for one of them when the command is run again."""
    target, top = resolved(path), resolved(folder)
    names = target.relative_to(top).parts if target.is_relative_to(top) else ()
    if names and not any(name.startswith((".", "_")) for name in names):
        raise UsageError(f"{path} would lie among the data in {folder}; put it in another folder")


def resolved(path: str) -> Path:
    return Path(real_path(path))
