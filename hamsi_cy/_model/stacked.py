"""One file for arrays whose rows are spread over several processes.

Only the first process touches the file, so the machines need no common disk. The rows pass
through it a piece at a time, so it never holds a whole array.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._runtime import Reducer
from .archive import Archive, FilePath, Pieces, write_archive

# The rows in a piece of a matrix: 16 MB at rank 64. A vector's pieces are 64 times as long.
PIECE_LINES = 1 << 16


class Stacked(NamedTuple):
    """This process's rows of an array. The file has those of all the processes, in turn."""

    lines: np.ndarray


def write_stacked(
    path: FilePath, arrays: Mapping[str, Any], reducer: Reducer, *, private: bool = False
) -> None:
    """All the processes write one archive. Arrays that are not ``Stacked`` are the first's."""
    stacked = {key: each.lines for key, each in arrays.items() if isinstance(each, Stacked)}
    pieces = {key: _as_pieces(lines, reducer) for key, lines in stacked.items()}
    if not reducer.index:
        write_archive(path, {**arrays, **pieces}, private=private)
    for each in pieces.values():  # the other processes send their pieces as these are drawn
        for _ in each.lines:
            pass


def read_stacked(archive: Archive | None, key: str, n_lines: int, reducer: Reducer) -> np.ndarray:
    """This process's rows of a matrix, from the archive that the first process has open."""
    plan = _plan(reducer.each(n_lines), PIECE_LINES)
    stored = Pieces((), np.dtype(float), ())
    if archive is not None:
        stored = archive.read_pieces(key, [size for _, _, size in plan])
    shape, dtype = reducer.first((stored.shape, stored.dtype))
    own, lines = np.empty((n_lines, shape[1]), dtype), iter(stored.lines)
    for owner, first, size in plan:
        room = own[first : first + size] if owner == reducer.index else None
        reducer.swap(reducer.only(owner, next(lines, None)), reducer.only(0, room))
    return own


def _plan(lengths: list[int], step: int) -> list[tuple[int, int, int]]:
    """For each piece: the process that has it, its first row there, and its number of rows."""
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
