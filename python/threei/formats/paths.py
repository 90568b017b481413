"""Wherever several files are taken, a folder or `@LIST` stands for those that it holds."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.text import read_text

log = logging.getLogger(__name__)

Paths = FilePath | Iterable[FilePath]

_NEVER_DATA = re.compile(
    r"^(readme|md5sums|sha\d+sums).*|^manifest\.json$|(^|\.)licen[cs]e(\.txt)?$|\.(md|html|log|pdf|png|jpg|md5|sha\d+|sh|py|idx)$",
    re.IGNORECASE,
)


def expand_paths(given: Paths, wanted: Callable[[str], bool] | None = None, skip: FilePath | None = None) -> list[str]:
    """The files, each once, in the order given. One that is named is always kept, even if it does not exist.

    A folder gives its files at any depth, by name: not hidden ones, notes, pictures or checksums, nor those that
    `wanted` refuses, of which a warning tells unless it is `skip`, the output. An output of the wanted kind stays,
    for `check_output` to refuse. A folder that gives none is an InputError.
    """
    found: dict[str, str] = {}
    for path in listed_paths(given):
        files = [path]
        if os.path.isdir(path):
            held = [file for file in files_under(path) if not _NEVER_DATA.search(os.path.basename(file))]
            files = list(filter(wanted, held))
            if not files:
                raise InputError(f"{path}: the folder holds no files{' of the kind wanted' if held else ''}")
            others = sorted(set(held) - set(files))
            if others := [file for file in others if not skip or os.path.realpath(file) != os.path.realpath(skip)]:
                log.warning("%s: passed over %d files of other kinds, such as %s", path, len(others), others[0])
        for file in files:
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def listed_paths(given: Paths) -> Iterator[str]:
    """The paths, with each `@LIST` replaced by its lines. Blank lines and those that begin with # are left out.

    A relative name is sought in the working folder, then beside the list.
    """
    for path in map(os.fsdecode, [given] if isinstance(given, str | bytes | os.PathLike) else given):
        if not path.startswith("@") or os.path.lexists(path):
            yield path
            continue
        lines = [line.strip() for line in read_text(path[1:]).split("\n")]
        names = [line for line in lines if line and not line.startswith("#")]
        if not names:
            raise InputError(f"{path[1:]}: the list names no files")
        for name in names:
            places = [name, name.strip('"'), os.path.join(os.path.dirname(path[1:]), name.strip('"'))]
            if (place := next(filter(os.path.lexists, places), None)) is None:
                raise InputError(f"{path[1:]}: it lists {name!r:.200}, which does not exist")
            yield place


def files_under(folder: str, skip: FilePath | None = None) -> Iterator[str]:
    """Every file at any depth, by name, but for hidden ones and the file or folder `skip`."""
    visited = {os.path.realpath(skip)} if skip else set()

    def walk(path: str) -> Iterator[str]:
        if (real := os.path.realpath(path)) in visited:  # also ends a loop of links
            return
        if not os.path.isdir(path):
            yield path
            return
        visited.add(real)
        try:
            names = sorted(name for name in os.listdir(path) if not name.startswith("."))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        for name in names:
            yield from walk(os.path.join(path, name))

    return walk(folder)
