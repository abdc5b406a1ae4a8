"""An .npz file of plain arrays: written atomically, and read without trusting it."""

import glob
import math
import os
import re
import secrets
import shutil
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
MAX_DEFLATE_RATIO = 1032  # the format's own limit
# The header of a plain array. NumPy's parser also takes old spellings, and warns about them.
PLAIN_HEADER = re.compile(
    rb"\{'descr': '([<>|][biufUSO]\d*)', 'fortran_order': (?:True|False), "
    rb"'shape': \(([\d, ]*)\), \} *\n"
)
KIND_NAMES = {"f": "floating-point numbers", "iu": "integers", "b": "booleans", "U": "text"}


class Pieces(NamedTuple):
    """An array that comes some lines at a time, and is never whole in memory."""

    shape: tuple[int, ...]
    dtype: np.dtype
    lines: Iterable[np.ndarray]


def real_path(path: FilePath) -> str:
    return os.path.realpath(os.path.expanduser(path))  # so that a link stays a link


def _draft_prefix(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f".hamsi-{zlib.crc32(os.fsencode(name)):08x}-")


def remove_drafts(path: FilePath) -> None:
    """Those that a process left when it was killed while writing this file."""
    for draft in glob.glob(f"{glob.escape(_draft_prefix(real_path(path)))}*.tmp"):
        with suppress(OSError):
            os.unlink(draft)


@contextmanager
def replacing(path: FilePath, *, private: bool = False) -> Iterator[IO[bytes]]:
    """A new file that takes the place of ``path`` once all of it is on the disk.

    It gets that file's mode. A ``private`` one is for its owner alone, from the start.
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
    """Or a power cut could undo the rename. Windows and some file systems cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_archive(path: FilePath, arrays: Mapping[str, object], *, private: bool = False) -> None:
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
    """Reads arrays by name, and checks each one's header before it allocates anything."""

    def __init__(self, file: IO[bytes], name: str, what: str = "a model file") -> None:
        self.name = name
        if not ZIP_SIGNATURE.startswith(file.read(len(ZIP_SIGNATURE))):
            raise ValueError(f"{name} is not {what}: it is not an .npz archive")
        self._size = file.seek(0, os.SEEK_END)
        try:
            self._zip = zipfile.ZipFile(file)
        except Exception as error:
            raise ValueError(
                f"{name} is cut off, or damaged at its end; copy it or save it again"
            ) from error

    def require_room(self) -> None:
        claimed = sum(member.file_size for member in self._zip.infolist())
        require_memory(claimed, f"the arrays that {self.name} claims to hold")

    def __contains__(self, key: str) -> bool:
        return f"{key}.npy" in self._zip.NameToInfo

    def damaged(self, fault: str) -> ValueError:
        return ValueError(f"{self.name} is damaged: {fault}; copy it or save it again")

    def read(self, key: str, kinds: str, shape: tuple[int | None, ...] = ()) -> np.ndarray:
        """An array with one of these dtype kinds, and this shape, where None is any length."""
        member, _, dtype = self._find(key, kinds, shape)
        with self._opened(member) as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
        array = array.astype(dtype.newbyteorder("="), order="C", copy=False)
        if dtype.kind == "U" and array.reshape(-1).view(np.uint32).max(initial=0) > 0x10FFFF:
            raise self.damaged(f"{key} is not Unicode text")
        return array

    def read_pieces(self, key: str, sizes: list[int]) -> Pieces:
        """A matrix of floats as ``write_archive`` stores its pieces, so many lines at a time."""
        member, shape, dtype = self._find(key, "f", (sum(sizes), None))

        def lines() -> Iterator[np.ndarray]:
            with self._opened(member) as stream:
                _read_header(stream)
                for size in sizes:
                    data = stream.read(size * shape[1] * dtype.itemsize)
                    yield np.frombuffer(data, dtype).reshape(size, shape[1])

        return Pieces(shape, dtype, lines())

    def _find(
        self, key: str, kinds: str, shape: tuple[int | None, ...]
    ) -> tuple[zipfile.ZipInfo, tuple[int, ...], np.dtype]:
        if key not in self:
            raise self.damaged(f"it has no array {key!r}")
        member = self._zip.getinfo(f"{key}.npy")
        with self._opened(member) as stream:
            found, dtype = _read_header(stream)
            header_size = stream.tell()
        if dtype.kind not in kinds or dtype.itemsize == 0:
            raise self.damaged(f"{key} holds {dtype}, not {KIND_NAMES.get(kinds, 'ids')}")
        if len(found) != len(shape) or any(
            right not in (None, size) for size, right in zip(found, shape, strict=True)
        ):
            raise self.damaged(f"{key} has shape {found}, not {shape}".replace("None", "any"))
        if header_size + math.prod(found) * dtype.itemsize != member.file_size:
            raise self.damaged(f"{key} claims the shape {found}, which is not what it holds")
        return member, found, dtype

    def read_finite(self, key: str, shape: tuple[int | None, ...] = ()) -> np.ndarray:
        array = self.read(key, "f", shape)
        if array.dtype not in (np.float32, np.float64):
            raise self.damaged(f"{key} holds {array.dtype}, not float32 or float64")
        if not np.isfinite(array).all():
            raise self.damaged(f"{key} holds NaN or infinity")
        return array

    def read_amounts(self, key: str, shape: tuple[int | None, ...] = ()) -> np.ndarray:
        """In float64, and none below 0."""
        array = self.read_finite(key, shape).astype(np.float64)
        if array.min(initial=0) < 0:
            raise self.damaged(f"a number in {key} is negative")
        return array

    @contextmanager
    def _opened(self, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        ratios = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: MAX_DEFLATE_RATIO}
        if member.compress_type not in ratios:
            raise self.damaged(f"{member.filename} is compressed in a way that NumPy never uses")
        if member.file_size > ratios[member.compress_type] * self._size:
            raise self.damaged(f"{member.filename} claims more bytes than the file has")
        try:
            with self._zip.open(member) as stream:
                yield stream
        except MemoryError:
            raise
        except Exception as error:
            # zipfile, zlib and NumPy's header parser raise a dozen types between them.
            raise self.damaged(f"{member.filename} cannot be read ({error!s:.100})") from error


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    version = np.lib.format.read_magic(stream)
    header = PLAIN_HEADER.fullmatch(stream.read(int.from_bytes(stream.read(2), "little")))
    if version != (1, 0) or header is None:
        raise ValueError("its header is not that of a plain array")
    return tuple(map(int, re.findall(rb"\d+", header[2]))), np.dtype(header[1].decode())


@contextmanager
def open_archive(path: FilePath) -> Iterator[Archive]:
    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as file:
        archive = Archive(file, name)
        archive.require_room()
        yield archive
