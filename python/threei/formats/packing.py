"""Undo gzip, bzip2, xz and compress (.Z), a block at a time, so that no stream swells unseen."""

import tempfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import IO

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.signatures import PACKINGS, SIGNATURE_BYTES, signature_of

_MODULES = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}
_BLOCK = 1 << 20  # bytes


def packing_of(file: IO[bytes]) -> str | None:
    """The compression that a file announces. The file is left at its start."""
    signature = signature_of(file.read(SIGNATURE_BYTES))
    file.seek(0)
    return signature if signature in PACKINGS else None


def unpack(file: IO[bytes], name: FilePath, enough: int) -> Iterator[bytes]:
    """The blocks of a file, compressed or not, which may stop once past `enough` bytes.

    Raises EOFError after the last of a stream that is cut short. A damaged stream is refused whole: it yields wrong
    bytes for an unknown stretch before the damage shows.
    """
    if (packing := packing_of(file)) is None:
        yield from iter(partial(file.read, min(enough, _BLOCK)), b"")
    elif packing == "compress":
        yield from _uncompressed(file, name, enough)
    else:
        module = import_module(_MODULES[packing])
        damaged = f"{name}: the {packing} stream is damaged"
        try:
            with module.open(file) as stream:
                yield from iter(partial(stream.read1, min(enough, _BLOCK)), b"")
        except (OSError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
            if getattr(error, "errno", None):
                raise
            if not str(error).startswith("Not a gzipped file"):  # said of padding other than zeros
                raise InputError(f"{damaged} ({str(error).split(': ')[-1]})") from error
        # The libraries take a later stream whose start is damaged for padding, which would be one byte repeated.
        if len(set(file.read(_BLOCK))) > 1:
            raise InputError(f"{damaged} (other data follow it)")


class _Sink(tempfile.SpooledTemporaryFile[bytes]):
    """Stops the decoder, which would not pause, once it holds enough."""

    def __init__(self, enough: int) -> None:
        super().__init__(max_size=32 * _BLOCK)
        self.enough = enough

    def write(self, block: bytes) -> int:  # type: ignore[override]
        if self.tell() > self.enough:
            raise OverflowError
        return super().write(block)


def _uncompressed(file: IO[bytes], name: FilePath, enough: int) -> Iterator[bytes]:
    """This format has no checksum and no end mark, so only its content can show it damaged or cut."""
    import ncompress

    with _Sink(enough) as sink:
        try:
            with suppress(OverflowError):
                ncompress.decompress(file, sink)
        except ValueError as error:
            raise InputError(f"{name}: the compress (.Z) stream is damaged") from error
        sink.seek(0)
        yield from iter(partial(sink.read, _BLOCK), b"")
