"""Text files as editors, Windows and spreadsheets save them, TOML among them."""

import codecs
import io
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.content import file_size, open_content, read_content, read_start

MAX_TEXT_BYTES = 256 * 2**20  # before and after decompression
MAX_TOML_BYTES = 16 * 2**20
_LONGEST_LINE = 2**22

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes announce: by a byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:512:2].count(0), start[1:512:2].count(0)
    if max(even, odd) > len(start[:512]) / 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


def decode_text(content: bytes, name: FilePath) -> str:
    """The text, without a byte-order mark and with every line ending turned into "\\n"."""
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{name}: damaged {encoding.upper()} text at byte {error.start}") from error
        # A legacy code page. Keys and numbers are ASCII in all of them, so only comments and names can be misspelt.
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def text_lines(path: FilePath, limit: int | None = None) -> Iterator[str]:
    """The same as `read_text`, a line at a time. Raises EOFError where a compressed stream is cut short."""
    encoding = encoding_of(read_start(path, 512))
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    with io.TextIOWrapper(open_content(path, limit), encoding, errors) as text:
        try:
            while line := text.readline(_LONGEST_LINE):
                if not line.isascii():
                    line = line.lstrip("\ufeff")
                    if re.search("[\udc80-\udcff]", line):
                        line = line.encode(errors=errors).decode("cp1252", errors="replace")
                if "\0" in (line := line.rstrip("\x1a\0")) or len(line) == _LONGEST_LINE:
                    raise InputError(f"{path}: not a text file")
                yield line
        except UnicodeError as error:
            raise InputError(f"{path}: damaged {encoding.upper()} text") from error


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
    if file_size(path) > limit or len((content := read_content(path)).data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MB for this kind of file")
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
