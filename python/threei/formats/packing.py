"""Undo gzip, bzip2, xz and compress (.Z), a block at a time, so that no stream swells unseen."""

import re
import zlib
from collections.abc import Generator, Iterator
from importlib import import_module
from typing import IO, Any

from threei.core.arrays import FilePath
from threei.core.errors import InputError

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "compress": rb"\x1f\x9d",
}
_LONGEST_MAGIC = 10
_IN, _OUT = 1 << 16, 1 << 20  # bytes taken and given at a time
_XZ_MEMORY = 1 << 28  # xz -9 needs 65 MiB
_CLEAR = 256  # the code of compress that empties its table
_LZW_MEMORY = 1 << 28  # of its table, which only endless runs of one byte fill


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
    elif packing == "compress":
        yield from _uncompress(file, name, pending)
    else:
        while packing_of(pending) == packing:
            pending = yield from _stream(file, name, packing, pending)
            pending = (pending + file.read(_LONGEST_MAGIC)).lstrip(b"\0")


def _stream(file: IO[bytes], name: FilePath, packing: str, pending: bytes) -> Generator[bytes, None, bytes]:
    """The blocks of the stream that begins with `pending`; returns what was read beyond its end."""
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
            block = decoder.decompress(pending, _OUT)
        except damage as error:
            raise InputError(f"{name}: the {packing} stream is damaged ({str(error).split(': ')[-1]})") from error
        pending = getattr(decoder, "unconsumed_tail", b"")  # zlib hands back what the others keep
        if block:
            yield block
        elif not decoder.eof and not (pending := pending or file.read(_IN)):
            raise EOFError
    return decoder.unused_data


def _uncompress(file: IO[bytes], name: FilePath, data: bytes) -> Iterator[bytes]:
    """LZW as compress writes it. It has no checksum and no end mark, so only the content can show it damaged or cut.

    Codes come in groups of eight, lowest bit first. The rest of a group is skipped when their width changes.
    """
    damaged = InputError(f"{name}: the compress (.Z) stream is damaged")
    widest, clears = int.from_bytes(data[2:3]) & 0x1F, int.from_bytes(data[2:3]) >> 7
    if not 9 <= widest <= 16:
        raise damaged
    table = [bytes([value]) for value in range(256)] + [b""] * clears
    position, width, last, held, block = 3, 9, b"", 0, bytearray()
    while group := data[position : position + width]:
        position += width
        if len(data) - position < widest:
            data, position = data[position:] + file.read(_IN), 0
        codes, mask = int.from_bytes(group, "little"), (1 << width) - 1
        for shift in range(0, 8 * len(group) - width + 1, width):
            code = codes >> shift & mask
            if code == _CLEAR and clears:
                del table[_CLEAR + 1 :]
                width, last, held = 9, b"", 0
                break
            if code >= len(table) + bool(last):
                raise damaged
            entry = table[code] if code < len(table) else last + last[:1]
            if last and len(table) < 1 << widest:
                table.append(last + entry[:1])
                held += len(last)
            block += entry
            last = entry
            if len(table) > mask and width < widest:
                width += 1
                break
        if held > _LZW_MEMORY:
            raise InputError(f"{name}: the compress (.Z) stream swells as no data do")
        if len(block) >= _IN:
            yield bytes(block)
            block.clear()
    yield bytes(block)
