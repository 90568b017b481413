"""Text files as editors, Windows and spreadsheets save them, TOML among them."""

import codecs
import io
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.content import open_content, read_content, read_start

MAX_TEXT_BYTES = 256 * 2**20  # before and after decompression
MAX_TOML_BYTES = 16 * 2**20


def decoded(content: bytes) -> Any:
    """Its `unicode_markup` and `original_encoding`: by the byte-order mark, else the first of these that fits."""
    from bs4 import UnicodeDammit

    empty = content in (b"", codecs.BOM_UTF16_LE)  # the library stumbles on these
    return UnicodeDammit(b"\n" if empty else content, user_encodings=["utf-8", "windows-1252", "latin-1"])


def decode_text(content: bytes, name: FilePath) -> str:
    """The text, with every line ending turned into "\\n"."""
    text = decoded(content).unicode_markup.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: not a text file; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: FilePath, limit: int | None = None) -> io.TextIOWrapper:
    """A stream, for a file too long to hold. Reading raises EOFError where a compressed one is cut short."""
    return io.TextIOWrapper(open_content(path, limit), decoded(read_start(path, 4096)).original_encoding, "replace")


def _piped(path: FilePath, limit: int) -> bytes:
    """A pipe to which nothing writes is refused, rather than waited for."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            os.set_blocking(file.fileno(), True)
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(content) > limit or (not content and Path(path).is_fifo()):
        raise InputError(f"{path}: {'larger than the limit' if content else 'a pipe to which nothing writes'}")
    return content


def read_text(path: FilePath, limit: int = MAX_TEXT_BYTES) -> str:
    """A text file, compressed or not, of at most `limit` bytes."""
    if os.path.exists(path) and not os.path.isdir(path) and not (os.path.isfile(path) and os.path.getsize(path)):
        return decode_text(_piped(path, limit), path)
    content = read_content(path, limit)
    if content.cut:
        raise InputError(f"{path}: the compressed stream is cut short")
    return decode_text(content.data, path)


def parse_toml(text: str, name: FilePath) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\u00a0", " "))  # text pasted from a web page has no-break spaces
    except (ValueError, RecursionError) as error:
        hint = '; use plain quotes (")' if re.search("[\u2018\u2019\u201c\u201d]", text) else ""
        raise InputError(f"{name}: not valid TOML: {error}{hint}") from error


def read_toml(path: FilePath) -> dict[str, Any]:
    return parse_toml(read_text(path, MAX_TOML_BYTES), path)
