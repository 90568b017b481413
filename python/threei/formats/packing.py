"""Undo compression, a block at a time, so that no stream swells unseen."""

import re
import zlib
from collections.abc import Generator
from typing import IO

from threei.core.arrays import FilePath
from threei.core.errors import InputError

_MAGIC = {"gzip": rb"\x1f\x8b"}
_LONGEST_MAGIC = 10
_IN, _OUT = 1 << 16, 1 << 20  # bytes taken and given at a time


def packing_of(start: bytes) -> str | None:
    """The compression that a file's first bytes announce."""
    return next((name for name, magic in _MAGIC.items() if re.match(magic, start)), None)


def unpack(file: IO[bytes], name: FilePath) -> Generator[bytes, None, None]:
    """The blocks of a file, compressed or not. Raises EOFError after the last of a stream that is cut short.

    Streams may follow each other, and padding after them is ignored. A damaged stream is refused whole: it yields
    wrong bytes for an unknown stretch before the damage shows.
    """
    pending = file.read(_IN)
    if (packing := packing_of(pending)) is None:
        while pending:
            yield pending
            pending = file.read(_OUT)
    else:
        while packing_of(pending) == packing:
            pending = yield from _stream(file, name, packing, pending)
            pending = (pending + file.read(_LONGEST_MAGIC)).lstrip(b"\0")


def _stream(file: IO[bytes], name: FilePath, packing: str, pending: bytes) -> Generator[bytes, None, bytes]:
    """The blocks of the stream that begins with `pending`; returns what was read beyond its end."""
    decoder, damage = zlib.decompressobj(wbits=31), zlib.error
    while not decoder.eof:
        try:
            block = decoder.decompress(pending, _OUT)
        except damage as error:
            raise InputError(f"{name}: the {packing} stream is damaged ({str(error).split(': ')[-1]})") from error
        pending = getattr(decoder, "unconsumed_tail", b"")  # zlib hands back what the others keep
        if block:
            yield block
        elif not decoder.eof and not (pending := pending or file.read(_IN)):
            raise EOFError
    return decoder.unused_data
