"""An .npz file of plain arrays: written atomically, and read without trusting it."""

import glob
import math
import os
import secrets
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from .._runtime import require_memory

FilePath = str | os.PathLike[str]

ZIP_SIGNATURE = b"PK\x03\x04"
KIND_NAMES = {"f": "float32 or float64", "iu": "integers", "b": "booleans", "U": "text"}


class Pieces(NamedTuple):
    """An array that is read or written some rows at a time, and is never whole in memory."""

    shape: tuple[int, ...]
    dtype: np.dtype
    lines: Iterable[np.ndarray]


def real_path(path: FilePath) -> str:
    """The file to replace. Links are followed, so that saving through one does not break it."""
    return os.path.realpath(os.path.expanduser(path))


def _draft_prefix(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f".hamsi-{zlib.crc32(os.fsencode(name)):08x}-")


def remove_drafts(path: FilePath) -> None:
    """Delete the temporary files of processes that were killed while they wrote ``path``."""
    for draft in glob.glob(f"{glob.escape(_draft_prefix(real_path(path)))}*.tmp"):
        with suppress(OSError):
            os.unlink(draft)


@contextmanager
def replacing(path: FilePath, *, private: bool = False) -> Iterator[IO[bytes]]:
    """A new file that takes the place of ``path`` once all of it is on the disk.

    It gets the earlier file's mode, unless it is ``private``: then only its owner can ever read it.
    """
    target = real_path(path)
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"cannot write to {os.fspath(path)}: it is not a regular file")
    draft = f"{_draft_prefix(target)}{secrets.token_hex(8)}.tmp"
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if private else 0o666)) as file:
            with suppress(OSError):  # no earlier file, or a file system without modes
                if not private:
                    shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
        _sync_folder(os.path.dirname(target))
    except OSError as error:
        if error.filename not in (draft, None):  # a failed write names no file
            raise
        earlier = "; the earlier file is whole" if os.path.exists(target) else "; nothing was saved"
        raise OSError(error.errno, f"{error.strerror or error}{earlier}", os.fspath(path)) from None
    finally:
        with suppress(OSError):
            os.unlink(draft)


def _sync_folder(folder: str) -> None:
    """Make a rename survive a power cut."""
    with suppress(OSError):  # Windows and some file systems cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_archive(path: FilePath, arrays: Mapping[str, object], *, private: bool = False) -> None:
    """Write what ``numpy.savez`` would, which cannot take an array in ``Pieces``."""
    with replacing(path, private=private) as file, zipfile.ZipFile(file, "w") as members:
        for name, array in arrays.items():
            # A ZipInfo has a fixed date, so equal models give equal files.
            with members.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                if isinstance(array, Pieces):
                    _write_pieces(member, array)
                else:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _write_pieces(member: IO[bytes], array: Pieces) -> None:
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(member, header)
    for lines in array.lines:
        member.write(lines.reshape(-1).view(np.uint8).data)


class Archive:
    """Reads arrays by name, and checks each one's header before it allocates anything.

    Attributes:
        supplied: Arrays that count as part of the file, for those that its format lacked.
    """

    def __init__(self, file: IO[bytes], name: str, what: str = "a model file") -> None:
        self.name = name
        self.supplied: dict[str, np.ndarray] = {}
        if not ZIP_SIGNATURE.startswith(file.read(len(ZIP_SIGNATURE))):
            raise ValueError(f"{name} is not {what}: it is not an .npz archive")
        try:
            self.zip = zipfile.ZipFile(file)
        except Exception as error:
            raise ValueError(
                f"{name} is cut off, or damaged at its end; copy it or save it again"
            ) from error

    def __contains__(self, key: str) -> bool:
        return key in self.supplied or f"{key}.npy" in self.zip.NameToInfo

    def damaged(self, fault: str) -> ValueError:
        return ValueError(f"{self.name} is damaged: {fault}; copy it or save it again")

    def read(self, key: str, kinds: str, shape: tuple[int | None, ...] = ()) -> np.ndarray:
        """An array with one of these dtype kinds, and this shape, where None is any length."""
        if key in self.supplied:
            array = self.supplied[key]
            self._check(key, array.shape, array.dtype, kinds, shape)
            return array
        self._check(key, *self._header(key), kinds, shape)
        with self._opened(key) as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
        array = array.astype(array.dtype.newbyteorder("="), order="C", copy=False)
        # NumPy takes any bytes for text and for booleans, and then misbehaves on invalid ones.
        if array.dtype.kind == "U" and (array.reshape(-1).view(np.uint32) > sys.maxunicode).any():
            raise self.damaged(f"{key} is not Unicode text")
        return array.view(np.uint8).astype(bool) if array.dtype == bool else array

    def read_pieces(self, key: str, sizes: list[int]) -> Pieces:
        """A matrix of floats that ``write_archive`` wrote, in pieces of these numbers of rows."""
        shape, dtype = self._header(key)
        self._check(key, shape, dtype, "f", (sum(sizes), None))

        def lines() -> Iterator[np.ndarray]:
            with self._opened(key) as stream:
                np.lib.format.read_magic(stream)
                np.lib.format.read_array_header_1_0(stream)
                for size in sizes:
                    data = stream.read(size * shape[1] * dtype.itemsize)
                    yield np.frombuffer(data, dtype).reshape(size, shape[1])

        return Pieces(shape, dtype, lines())

    def _header(self, key: str) -> tuple[tuple[int, ...], np.dtype]:
        """An array's shape and type, which must account for all of its bytes."""
        if key not in self:
            raise self.damaged(f"it has no array {key!r}")
        with self._opened(key) as stream:
            np.lib.format.read_magic(stream)
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            claimed = stream.tell() + math.prod(shape) * dtype.itemsize
        if claimed != self.zip.getinfo(f"{key}.npy").file_size and not dtype.hasobject:
            raise self.damaged(f"{key} claims the shape {shape}, which is not what it holds")
        return shape, dtype

    def _check(
        self, key: str, found: tuple[int, ...], dtype: np.dtype, kinds: str, shape: tuple
    ) -> None:
        is_odd_float = dtype.kind == "f" and dtype.itemsize not in (4, 8)
        if dtype.kind not in kinds or dtype.itemsize == 0 or is_odd_float:
            raise self.damaged(f"{key} holds {dtype}, not {KIND_NAMES.get(kinds, 'ids')}")
        if len(found) != len(shape) or any(
            right not in (None, size) for size, right in zip(found, shape, strict=True)
        ):
            raise self.damaged(f"{key} has shape {found}, not {shape}".replace("None", "any"))

    @contextmanager
    def _opened(self, key: str) -> Iterator[IO[bytes]]:
        member = self.zip.getinfo(f"{key}.npy")
        # With any other method, zipfile would unpack more than the size that the file declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise self.damaged(f"{key} is compressed in a way that NumPy never uses")
        try:
            with self.zip.open(member) as stream:
                yield stream
        except MemoryError:
            raise
        except Exception as error:
            # zipfile, zlib and NumPy's header parser raise a dozen types between them.
            raise self.damaged(f"{key} cannot be read ({error!s:.100})") from error


@contextmanager
def open_archive(path: FilePath) -> Iterator[Archive]:
    """Open a file that is to be read whole, unless its arrays would not fit in memory."""
    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as file:
        archive = Archive(file, name)
        claimed = sum(member.file_size for member in archive.zip.infolist())
        require_memory(claimed, f"the arrays that {name} claims to hold")
        yield archive
