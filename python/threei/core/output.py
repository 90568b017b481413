"""Writing: outputs that appear whole or not at all, and the text of TOML."""

import os
import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from threei.core.arrays import FilePath, plain
from threei.core.errors import InputError

# NetCDF's C library is not thread-safe. Hold this to call it, and to fork a child that will.
NETCDF_LOCK = threading.RLock()


def check_output(path: FilePath, inputs: Iterable[FilePath | None] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or that is also an input."""
    target = Path(path)
    folder = Path(os.path.realpath(target)).parent
    if os.fspath(path).endswith(os.sep):
        raise InputError(f"{path}: the output must be a file, not a folder")
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: the output exists and is not a regular file")
    if not folder.is_dir():
        raise InputError(f"{path}: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: the folder {folder} is not writable")
    for source in filter(None, inputs if target.exists() else ()):
        holder = next(filter(os.path.exists, [source, *Path(source).parents]), None)  # perhaps an archive
        if holder is not None and target.samefile(holder):
            raise InputError(f"{path}: the output is also an input")


@contextmanager
def atomic_output(path: FilePath) -> Iterator[Path]:
    """Yield a hidden path to write to, which takes the place of `path` once the block has succeeded."""
    check_output(path)
    target = Path(os.path.realpath(path))
    plain = re.sub(r"[^ -\[\]-~]", "_", target.name[:80])  # libraries stumble over other encodings and backslashes
    partial = target.with_name(f".{plain}.{os.urandom(4).hex()}.partial")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as RuntimeError
        raise InputError(f"{path}: cannot write: {getattr(error, 'strerror', None) or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def toml_text(table: Mapping[str, Any]) -> str:
    """TOML that reads back to the same values, each list on one line. Entries that are None are left out."""
    return tomli_w.dumps(plain(table), indent=0).replace("[\n", "[").replace(",\n]", "]").replace(",\n", ", ")
