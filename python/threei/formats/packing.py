"""Undo gzip, bzip2, xz and compress (.Z), a block at a time, so that no stream swells unseen."""

import tempfile
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import IO, Any

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.signatures import PACKINGS, SIGNATURE_BYTES, signature_of

_IN, _BLOCK = 1 << 16, 1 << 20  # bytes taken and given at a time
_XZ_MEMORY = 1 << 28  # xz -9 needs 65 MiB


def packing_of(file: IO[bytes]) -> str | None:
    """The compression that a file announces. The file is left at its start."""
    signature = signature_of(file.read(SIGNATURE_BYTES))
    file.seek(0)
    return signature if signature in PACKINGS else None


def unpack(file: IO[bytes], name: FilePath, enough: int) -> Generator[bytes, None, None]:
    """The blocks of a file, compressed or not, which may stop once past `enough` bytes.

    Streams may follow each other, and padding after them is ignored. Raises EOFError after the last block of one that
    is cut short. A damaged one is refused whole: it yields wrong bytes for an unknown stretch before the damage shows.
    """
    if (packing := packing_of(file)) is None:
        yield from iter(partial(file.read, min(enough, _BLOCK)), b"")
    elif packing == "compress":
        yield from _uncompressed(file, name, enough)
    else:
        pending = file.read(_IN)
        while signature_of(pending) == packing:
            pending = yield from _stream(file, name, packing, pending)
            pending = (pending + file.read(SIGNATURE_BYTES)).lstrip(b"\0")


def _stream(file: IO[bytes], name: FilePath, packing: str, pending: bytes) -> Generator[bytes, None, bytes]:
    """The blocks of the stream that begins with `pending`; returns what was read beyond its end.

    `bz2.open` and `lzma.open` would take a later stream that is damaged for padding, and drop it in silence.
    """
    decoder: Any
    damage: type[Exception]
    if packing == "gzip":
        decoder, damage = zlib.decompressobj(wbits=31), zlib.error
    elif packing == "bzip2":
        decoder, damage = import_module("bz2").BZ2Decompressor(), OSError
    else:
        lzma = import_module("lzma")
        decoder, damage = lzma.LZMADecompressor(memlimit=_XZ_MEMORY), lzma.LZMAError
    while not decoder.eof:
        try:
            block = decoder.decompress(pending, _BLOCK)
        except damage as error:
            raise InputError(f"{name}: the {packing} stream is damaged ({str(error).split(': ')[-1]})") from error
        pending = getattr(decoder, "unconsumed_tail", b"")  # zlib hands back what the others keep
        if block:
            yield block
        elif not decoder.eof and not (pending := pending or file.read(_IN)):
            raise EOFError
    return decoder.unused_data


@dataclass
class _Pipe:
    """Both ends of ncompress, which cannot pause: its input ends once it has written enough.

    `write` must not raise, since in the last call that would abort Python.
    """

    source: IO[bytes]
    sink: IO[bytes]
    room: int  # bytes
    failure: Exception | None = None

    def read(self, count: int) -> bytes:
        return self.source.read(count) if self.room >= 0 else b""

    def write(self, block: bytes) -> int:
        try:
            if self.room >= 0:
                self.room -= self.sink.write(block)
        except (OSError, MemoryError) as error:
            self.room, self.failure = -1, error
        return len(block)


def _uncompressed(file: IO[bytes], name: FilePath, enough: int) -> Iterator[bytes]:
    """This format has no checksum and no end mark, so only its content can show it damaged or cut."""
    import ncompress

    with tempfile.SpooledTemporaryFile(32 * _BLOCK) as sink:
        pipe = _Pipe(file, sink, enough)
        try:
            ncompress.decompress(pipe, pipe)
        except ValueError as error:
            raise InputError(f"{name}: the compress (.Z) stream is damaged") from error
        if pipe.failure:
            raise pipe.failure
        sink.seek(0)
        yield from iter(partial(sink.read, _BLOCK), b"")
