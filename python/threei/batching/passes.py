"""From files and folders to passes: each HIRS file with the microwave files that cover it."""

import os
import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from threei.core.errors import InputError
from threei.formats.bufr_messages import decode_messages, is_bufr
from threei.formats.content import read_start
from threei.formats.netcdf import is_netcdf, read_netcdf
from threei.formats.observations.passes import Description, describe

_WORTH_ADDING = 30.0  # s of the HIRS file that a further microwave file must cover; an MSU line takes 25.6 s
_SATELLITE_CATEGORIES = (3, 21)  # of BUFR table A
_SUFFIXES = re.compile(r"(\.(gz|nc|nc4|bufr|bfr|bin|l1b))+$", re.IGNORECASE)
_COMPANIONS = re.compile(
    r"(^(readme|licen[cs]e|md5sums|sha\d+sums).*|\.(txt|md|toml|json|xml|html|csv|log|pdf|png|jpg|md5|sha\d+|sh|py))$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Pass:
    name: str  # of its product, in the output folder
    platform: str
    start: float  # seconds since 1970
    end: float
    inputs: tuple[str, ...]  # the HIRS file first


@dataclass(frozen=True)
class Unusable:
    """A file from which no observations can be read."""

    cause: str
    something_else: bool = False  # a sound file of another kind, such as a note or a forecast, and not a damaged pass


def find_files(inputs: Iterable[str], output: Path | None = None) -> dict[str, bool]:
    """Each file once, by its absolute path, and whether the user named it. Hidden names and `output` are left out."""
    found: dict[str, tuple[str, bool]] = {}
    written = {os.path.realpath(output)} if output else set()
    visited = set(written)
    for given in inputs:
        path = os.path.abspath(given)
        if not os.path.exists(path):
            raise InputError(f"{given}: no such file or folder")
        if not os.path.isdir(path):
            found[os.path.realpath(path)] = (path, True)
        elif os.path.realpath(path) in written:
            raise InputError(f"{given}: the output folder is also an input")
        else:
            for file in _files_under(path, visited):
                found.setdefault(os.path.realpath(file), (file, False))
    return dict(sorted(found.values()))


def _files_under(folder: str, visited: set[str]) -> Iterator[str]:
    if os.path.realpath(folder) in visited:  # also ends a loop of links
        return
    visited.add(os.path.realpath(folder))
    with os.scandir(folder) as listing:
        entries = sorted((entry.path, entry.is_dir()) for entry in listing if not entry.name.startswith("."))
    for path, is_folder in entries:
        yield from _files_under(path, visited) if is_folder else [path]


def examine(path: str) -> Description | Unusable:
    try:
        return describe(path)
    except InputError as error:
        return Unusable(str(error), _is_something_else(path))
    except Exception as error:  # whatever one file does, the others go on
        return Unusable(f"{path}: {type(error).__name__}: {error}")


def _is_something_else(path: str) -> bool:
    if _COMPANIONS.search(os.path.basename(path)):
        return True
    try:
        start = read_start(path, 128)
        if is_netcdf(start):
            return read_netcdf(path, lambda dataset: bool(dataset.variables) and not dataset.groups)
        if is_bufr(start):
            categories, losses = decode_messages(path, lambda message: message.category)
            return not losses and not set(categories) & set(_SATELLITE_CATEGORIES)
    except InputError:
        return False
    return start.startswith(b"GRIB")


def make_passes(files: Iterable[Description]) -> list[Pass]:
    """One pass for each file that holds HIRS, in order of time."""
    files = sorted(files, key=lambda file: (file.start, file.path))
    microwave = defaultdict(list)
    for file in files:
        if "hirs" not in file.instruments:
            microwave[file.platform].append(file)
    longest = max((file.end - file.start for group in microwave.values() for file in group), default=0.0)
    passes, names = [], Counter[str]()
    for file in files:
        if "hirs" not in file.instruments:
            continue
        group = microwave[file.platform] if len(file.instruments) == 1 else []
        first, last = (bisect_left(group, time, key=lambda it: it.start) for time in (file.start - longest, file.end))
        inputs = (file.path, *(partner.path for partner in _covering(file, group[first:last])))
        name = _product_name(file)
        names[name.lower()] += 1
        repeat = f"+{names[name.lower()]}" if names[name.lower()] > 1 else ""
        passes.append(Pass(f"{name}{repeat}.nc", file.platform, file.start, file.end, inputs))
    return passes


def _covering(hirs: Description, candidates: Sequence[Description]) -> list[Description]:
    """The file that covers most of the HIRS file, then others for what is left.

    Orbits overlap by minutes, so taking all that overlap would make a pass depend on its neighbours.
    """
    gaps = [(hirs.start, hirs.end)]

    def merit(file: Description) -> tuple[float, int]:
        """Of two copies, the one in the nearer folder wins."""
        covered = sum(max(0.0, min(end, file.end) - max(start, file.start)) for start, end in gaps)
        return covered, len(os.path.commonpath([os.path.abspath(file.path), os.path.abspath(hirs.path)]))

    chosen: list[Description] = []
    while candidates:
        best = max(candidates, key=merit)
        if merit(best)[0] <= (_WORTH_ADDING if chosen else 0.0):
            break
        chosen.append(best)
        sides = [part for start, end in gaps for part in ((start, min(end, best.start)), (max(start, best.end), end))]
        gaps = [(start, end) for start, end in sides if start < end]
    return chosen


def _product_name(hirs: Description) -> str:
    stem = re.sub(r"[^A-Za-z0-9._-]+", "_", _SUFFIXES.sub("", os.path.basename(hirs.path)))[:120]
    return f"{hirs.platform}_{datetime.fromtimestamp(hirs.start, UTC):%Y%m%dT%H%M%S}_{stem}"
