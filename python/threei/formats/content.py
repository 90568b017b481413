"""The bytes of a user's file, gzipped or not, within limits."""

import os
import stat
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from threei.core.arrays import FilePath
from threei.core.errors import InputError

MAX_BYTES = 1 << 30  # of a file, before and after decompression; a day of HIRS Level 1b has 62 MB
GZIP_MAGIC = b"\x1f\x8b"
_TRUSTED_BYTES = 1 << 25  # a longer stream is measured before any more of it is kept
_BLOCK = 1 << 14  # of compressed bytes, which swell at most 1032 times


@dataclass(frozen=True)
class Content:
    data: bytes
    cut: bool = False  # the gzip stream ends early; `data` is sound as far as it goes


def file_size(path: FilePath) -> int:
    """The size of a regular file that is not empty. Anything else is refused, since a pipe could block for ever."""
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: {'a folder, not a' if stat.S_ISDIR(status.st_mode) else 'not a regular'} file")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")
    return status.st_size


def is_gzipped(path: FilePath) -> bool:
    with _open(path) as file:
        return file.read(2) == GZIP_MAGIC


def read_start(path: FilePath, count: int) -> bytes:
    """The first `count` bytes after decompression, or all there are."""
    with _open(path) as file:
        start = file.read(max(count, 2))
        if not start.startswith(GZIP_MAGIC):
            return start[:count]
        start = b""
        for block in _inflate(file, path):
            start += block or b""
            if len(start) >= count:
                break
        return start[:count]


def check_size(path: FilePath) -> None:
    if file_size(path) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB")


def read_content(path: FilePath) -> Content:
    """The whole file after decompression."""
    check_size(path)
    with _open(path) as file:
        if file.read(2) != GZIP_MAGIC:
            file.seek(0)
            return Content(file.read())
        blocks: list[bytes] = []
        size, cut = 0, False
        for block in _inflate(file, path):
            cut = block is None
            size += len(block or b"")
            if size > MAX_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB once decompressed")
            if block and size <= _TRUSTED_BYTES:
                blocks.append(block)
        if size > _TRUSTED_BYTES:
            blocks = [block for block in _inflate(file, path) if block]
    return Content(b"".join(blocks), cut)


def _open(path: FilePath) -> BinaryIO:
    file_size(path)
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _inflate(file: BinaryIO, path: FilePath) -> Iterator[bytes | None]:
    """The blocks of every gzip member, then None if the last is cut short. Padding after a member is ignored.

    A damaged stream is refused whole: it yields wrong bytes for an unknown stretch before the damage shows.
    """
    file.seek(0)
    pending = file.read(_BLOCK)
    while pending.startswith(GZIP_MAGIC):
        member = zlib.decompressobj(wbits=31)
        while not member.eof:
            if not pending:
                yield None
                return
            try:
                yield member.decompress(pending)
            except zlib.error as error:
                raise InputError(f"{path}: the gzip stream is damaged ({str(error).split(': ')[-1]})") from error
            pending = member.unused_data if member.eof else file.read(_BLOCK)
        if len(pending) < len(GZIP_MAGIC):
            pending += file.read(_BLOCK)
