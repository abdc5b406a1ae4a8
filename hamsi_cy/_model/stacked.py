"""One file for arrays whose lines are shared among processes.

Only the first process touches the file, so the machines need no common disk. The lines pass
through it a piece at a time.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._runtime import Reducer
from .archive import Archive, FilePath, Pieces, write_archive

PIECE_LINES = 1 << 16  # of a matrix. A vector's pieces have as many numbers as those of 64 columns


class Stacked(NamedTuple):
    """This process's lines of an array."""

    lines: np.ndarray


def write_stacked(
    path: FilePath, arrays: Mapping[str, Any], reducer: Reducer, *, private: bool = False
) -> None:
    """Any other array than a ``Stacked`` one is taken from the first process."""
    stacked = {key: each.lines for key, each in arrays.items() if isinstance(each, Stacked)}
    pieces = {key: _as_pieces(lines, reducer) for key, lines in stacked.items()}
    if not reducer.index:
        write_archive(path, {**arrays, **pieces}, private=private)
    for each in pieces.values():
        for _ in each.lines:
            pass


def read_stacked(archive: Archive | None, key: str, n_lines: int, reducer: Reducer) -> np.ndarray:
    """This process's lines of a matrix, in the archive that the first process has open."""
    plan = _plan(reducer.each(n_lines), PIECE_LINES)
    stored = archive and archive.read_pieces(key, [size for _, _, size in plan])
    shape, dtype = reducer.first(stored and stored[:2])  # type: ignore[misc]
    own, lines = np.empty((n_lines, shape[1]), dtype), iter(stored.lines if stored else ())
    for owner, first, size in plan:
        room = own[first : first + size] if owner == reducer.index else None
        reducer.swap(reducer.only(owner, next(lines, None)), reducer.only(0, room))
    return own


def _plan(lengths: list[int], step: int) -> list[tuple[int, int, int]]:
    """Each piece's process, its first line there, and its size."""
    return [
        (owner, first, min(step, length - first))
        for owner, length in enumerate(lengths)
        for first in range(0, length, step)
    ]


def _as_pieces(own: np.ndarray, reducer: Reducer) -> Pieces:
    lengths = reducer.each(len(own))

    def lines() -> Iterator[np.ndarray]:
        for owner, first, size in _plan(lengths, PIECE_LINES * (64 if own.ndim == 1 else 1)):
            piece = np.ascontiguousarray(own[first:][:size]) if owner == reducer.index else None
            room = np.empty((0 if reducer.index else size, *own.shape[1:]), own.dtype)
            reducer.swap(reducer.only(0, piece), reducer.only(owner, room))
            yield room

    return Pieces((sum(lengths), *own.shape[1:]), own.dtype, lines())
