"""Files, pipes, archives and folders as bytes and as text, and formats by their first bytes."""

import io
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from posixpath import normpath
from typing import IO, Any

from .._runtime.limits import TooLargeError, require_memory
from .._spelling import Option

Folder = dict[str, Callable[[], Any]]  # what opens each file, by its path from the top

PACKED = r"(?:\.gz|\.bz2|\.xz|\.zst)?"  # the suffix that a compressed file may have
MAX_FILES, MAX_LAYERS = 1_000_000, 6  # a wrong folder, or an archive of itself, would take for ever
_COPIES = 3  # reading holds a file's bytes, its columns and its entries at once
_BLOCK_BYTES, _SAMPLE_BYTES = 1 << 22, 1 << 26  # the rate of unpacking is trusted after the sample
_WIDE = ["utf_16", "utf_16_be", "utf_16_le", "utf_32"]  # any table in these has NUL bytes

# Each has bytes that no text has, so that an id such as PAR123 is not taken for one.
_FORMATS = {
    "compressed": rb"\x1f\x8b|BZh.1AY&SY|\xfd7zXZ\x00|\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "parquet": rb"PAR1[\x00-\x08\x0e-\x1f\x7f-\xa0\xad]",
    "hdf5": rb"(?!MATLAB)(.{512})?\x89HDF\r\n\x1a\n",
    "tar": rb".{257}ustar(  )?\x00",
}
_FOREIGN = {
    rb"\x04\x22\x4d\x18|7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "an LZ4, 7z or RAR archive; unpack it",
    rb"ARROW1\x00|FEA1\x00|\xff{4}..\x00\x00": "Feather or an Arrow stream; save it as Parquet",
    rb"ORC[\x00-\x08\x0e-\x1f]|Obj\x01": "an ORC or Avro file; export it as Parquet or CSV",
    rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1": "an Excel workbook or a document; save it as CSV",
    rb"\x80[\x02-\x05]": "a pickle, which could run code; if you trust it, save it as Parquet",
    rb"(RD[XB][23]\n)?[XB]\n\x00{3}": "an RDS or RData file; use write.csv() or Matrix::writeMM()",
    rb"SQLite format 3\x00|.{8}DUCK.\x00": "an SQLite or DuckDB database; export a table as CSV",
    rb"\x93NUMPY": "a single NumPy array; pass numpy.load(path) to factorize",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file; load it with scipy.io.loadmat",
}


def name_of(path: str | os.PathLike[str]) -> str:
    """What messages call the file."""
    return "standard input" if path in ("-", "/dev/stdin", "/dev/fd/0") else os.fspath(path)


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Start each refusal with the file that it is about."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{file}: {error}",)
        raise
    except MemoryError as error:
        raise TooLargeError(f"{file}: reading it takes more memory than there is") from error


@contextmanager
def library_errors(what: str) -> Iterator[None]:
    """Report whatever a library raises on damaged bytes, which none of them lists in full."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"{what} is damaged, cut off or of an unsupported kind ({cause:.200}); "
            "download or write it again"
        ) from error


def format_of(file: IO[bytes]) -> str:
    start = file.read(1024)
    file.seek(0)
    for signature, fault in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            raise ValueError(f"this is {fault}")
    found = (name for name, mark in _FORMATS.items() if re.match(mark, start, re.DOTALL))
    return next(found, "text")


def unpacked(stream: IO[bytes]) -> IO[bytes]:
    """A file on the disk as it is. Anything else, or what it decompresses to, in memory."""
    is_on_disk = type(stream) is io.BufferedReader and stream.seekable() and stream.tell() == 0
    file = stream if is_on_disk else _in_memory(stream)
    for _ in range(MAX_LAYERS + 1):
        if format_of(file) != "compressed":
            return file
        from xopen import xopen

        size = _size_of(file)
        with library_errors("the file"):
            plain = xopen(file, "rb", threads=0)
        file = _in_memory(plain, file, size)
    raise ValueError(f"the data is packed more than {MAX_LAYERS} times over; unpack it")


def _size_of(file: IO[bytes]) -> int:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def _in_memory(stream: IO[bytes], packed: IO[bytes] | None = None, n_packed: int = 0) -> IO[bytes]:
    """It is refused as soon as the rate of unpacking says that the whole will not fit."""
    copy = io.BytesIO()
    with library_errors("the file"):
        while block := stream.read(_BLOCK_BYTES):
            size = copy.tell() + copy.write(block)
            whole = size * n_packed / packed.tell() if packed and size > _SAMPLE_BYTES else size
            require_memory(_COPIES * whole, "what the file unpacks to")
    copy.seek(0)
    return copy


def read_text(file: IO[bytes], encoding: str | None) -> bytes:
    """The whole text, in UTF-8."""
    require_memory(_COPIES * _size_of(file), "reading the file")
    data = file.read()
    # The library is not asked about valid UTF-8, since it takes some for Windows-1252.
    if encoding is not None or b"\0" in data or not _is_utf8(data):
        from charset_normalizer import from_bytes

        allowed: Any = {"cp_isolation": _WIDE if b"\0" in data else ["cp1252"]}
        try:
            text = data.decode(encoding) if encoding else from_bytes(data, **allowed).best()
        except (LookupError, UnicodeError) as error:
            raise ValueError(f"{Option('encoding', encoding)} cannot read it: {error}") from None
        data = str(text).encode()
        if text is None or b"\0" in data:
            raise ValueError(
                "it has a NUL byte, or is not text in UTF-8, UTF-16, UTF-32 or Windows-1252; save "
                f"it as UTF-8, or pass {Option('encoding')}"
            )
    return data.removeprefix(b"\xef\xbb\xbf").removesuffix(b"\x1a")


def _is_utf8(data: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        return data.isascii() or bool(data.decode())
    return False


def read_member(folder: Folder, path: str, encoding: str | None) -> bytes:
    with folder[path]() as stream, naming(repr(path)):
        return read_text(unpacked(stream), encoding)


def read_lines(folder: Folder, path: str, encoding: str | None) -> list[str]:
    return [line.decode() for line in read_member(folder, path, encoding).rstrip().splitlines()]


def on_disk(top: str, *, below: bool = True) -> Folder:
    """A broken link is listed, as it may be a part. A pipe is not, as opening it would wait."""
    paths: list[Path] = []
    seen = set()
    for parent, folders, files in os.walk(top, onerror=_raise, followlinks=True):
        real = os.path.realpath(parent)  # links can lead in a circle
        is_new = real not in seen
        seen.add(real)
        folders[:] = [name for name in folders if below and is_new and not name.startswith(".")]
        paths += (Path(parent, name) for name in files if is_new)
        if len(paths) > MAX_FILES:
            raise ValueError(f"the folder holds over {MAX_FILES:,} files; give the one with data")
    paths = sorted(path for path in paths if path.is_file() or not path.exists())
    return {path.relative_to(top).as_posix(): partial(open, path, "rb") for path in paths}


def _raise(error: OSError) -> None:
    raise error


def in_archive(file: IO[bytes], kind: str) -> Folder:
    def read(path: str, size: int, info: Any) -> IO[bytes]:
        require_memory(size, f"unpacking {path!r}")
        with library_errors("the archive"):
            return io.BytesIO(open_member(info).read())

    open_member: Any
    with library_errors("the archive"):
        if kind == "zip":
            open_member = (zipped := zipfile.ZipFile(file)).open
            infos: Any = [(i.filename, i.file_size, i) for i in zipped.filelist if not i.is_dir()]
        else:
            open_member = (tar := tarfile.TarFile(fileobj=file)).extractfile
            infos = [(info.name, info.size, info) for info in tar if not info.isdir()]
            file.seek(tar.offset)
            if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):  # tarfile lets that pass
                raise EOFError("its end is missing")
    return {normpath(member[0]): partial(read, *member) for member in infos}
