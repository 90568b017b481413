"""The files within a zip or tar archive. Nothing is ever unpacked under a name that an archive gives."""

import io
import os
import posixpath
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any

from threei.core.errors import InputError
from threei.formats.packing import packing_of, unpack
from threei.formats.signatures import signature_of

MAX_MEMBERS = 100_000
_MAX_SWELLING = 100  # of a zip archive beyond the limit of one file; its members may overlap
_BOUNDED_METHODS = (0, 8)  # stored and deflated; Python unpacks the others without a bound on memory
_SPREADSHEETS = {"[Content_Types].xml", "META-INF/manifest.xml"}


@dataclass(frozen=True)
class Archive:
    path: str
    sizes: dict[str, int]  # of each regular file that is neither empty nor hidden
    entries: dict[str, Any]  # the library's record of each
    extract: Callable[[Any], Any]

    @contextmanager
    def open(self, member: str) -> Iterator[IO[bytes]]:
        with _plain_errors(self.path), self.extract(self.entries[member]) as file:
            yield file


class _Cursor(io.RawIOBase):
    """A file whose position is this process's own, so that forked children may read it too."""

    def __init__(self, file: IO[bytes]) -> None:
        self.descriptor, self.position = os.dup(file.fileno()), 0

    def __del__(self) -> None:
        os.close(self.descriptor)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = offset + (0, self.position, os.fstat(self.descriptor).st_size)[whence]
        return self.position

    def read(self, count: int = -1) -> bytes:
        left = max(os.fstat(self.descriptor).st_size - self.position, 0)
        data = os.pread(self.descriptor, left if count < 0 else min(count, left), self.position)
        self.position += len(data)
        return data


def open_archive(path: str, limit: int) -> Archive:
    """An archive, which may swell to `limit` bytes if it is compressed as a whole. The last two are kept open."""
    status = os.stat(path)
    return _listed(path, limit, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=2)
def _listed(path: str, limit: int, _identity: tuple[int, ...]) -> Archive:
    with _plain_errors(path):
        file = _decompressed(path, limit)
        extract, listing = _zip(path, file, limit) if signature_of(file.read(4)) == "zip" else _tar(path, file)
    if len(listing) > MAX_MEMBERS:
        raise InputError(f"{path}: more files than the limit of {MAX_MEMBERS}")
    archive = Archive(path, {}, {}, extract)
    for given, size, entry in listing:
        name = "".join(filter(str.isprintable, posixpath.normpath(f"/{given}").lstrip("/")))
        if size and name and not posixpath.basename(name).startswith("."):
            archive.sizes[name], archive.entries[name] = size, entry
    if not archive.sizes:
        raise InputError(f"{path}: the archive holds no file")
    return archive


def _zip(path: str, file: Any, limit: int) -> tuple[Callable[[Any], Any], list[tuple[str, int, Any]]]:
    import zipfile

    archive = zipfile.ZipFile(file)
    entries = archive.infolist()
    if _SPREADSHEETS.intersection(archive.namelist()):
        raise InputError(f"{path}: a spreadsheet; save it as CSV")
    if any(entry.compress_type not in _BOUNDED_METHODS for entry in entries):
        raise InputError(f"{path}: a zip archive packed by another method than deflate; unpack it first")
    if sum(entry.file_size for entry in entries) > limit + _MAX_SWELLING * os.path.getsize(path):
        raise InputError(f"{path}: swells more than {_MAX_SWELLING} times when decompressed")
    return archive.open, [(entry.filename, entry.file_size, entry) for entry in entries]


def _tar(path: str, file: Any) -> tuple[Callable[[Any], Any], list[tuple[str, int, Any]]]:
    import tarfile

    file.seek(0)
    archive = tarfile.TarFile(fileobj=file)
    entries = [entry for entry, _ in zip(archive, range(MAX_MEMBERS + 1), strict=False)]
    file.seek(archive.offset)
    if len(entries) <= MAX_MEMBERS and file.read(512) != bytes(512):  # the library takes a bad header for the end
        raise EOFError("it has no end mark")
    return archive.extractfile, [(entry.name, entry.size * entry.isfile(), entry) for entry in entries]


def _decompressed(path: str, limit: int) -> _Cursor:
    """The file itself or, if it is compressed, a nameless temporary one with its content."""
    import tempfile

    with open(path, "rb") as file:
        if packing_of(file) is None:
            return _Cursor(file)
        with tempfile.TemporaryFile() as image:
            for block in unpack(file, path, limit):
                if image.tell() + len(block) > limit:
                    raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB once decompressed")
                image.write(block)
            return _Cursor(image)


@contextmanager
def _plain_errors(path: str) -> Iterator[None]:
    from tarfile import TarError
    from zipfile import BadZipFile

    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: the archive cannot be unpacked ({error.strerror or error})") from error
    except (TarError, BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())[:120] or "it ends early"
        raise InputError(f"{path}: the archive is damaged, cut short or locked ({cause})") from error
