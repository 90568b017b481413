"""From files and folders to passes: the file of the leading instrument, with those of the others that cover it."""

import math
import os
import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from operator import attrgetter
from pathlib import Path

from threei.core.errors import OUT_OF_MEMORY, InputError
from threei.core.swath import Swath
from threei.formats.content import members, read_start
from threei.formats.observations.passes import Description, describe_all, read
from threei.formats.observations.reading import ForeignFile, fields_of
from threei.formats.paths import Paths, files_under, listed_paths
from threei.instruments.instrument import instruments

_WORTH_ADDING = 30.0  # s of the pass that a further file of an instrument must cover; an MSU line takes 25.6 s
_MARGIN = 60.0  # s of microwave lines beyond a pass, which the mapping onto its last spots uses
_SUFFIXES = re.compile(r"(\.(gz|bz2|xz|z|zip|tar|nc|nc4|bufr|bfr|bin|l1b))+$", re.IGNORECASE)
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
    inputs: tuple[str, ...]  # the leading file first
    since: float = -math.inf  # lines outside these times belong to other passes
    until: float = math.inf


@dataclass(frozen=True)
class Unusable:
    """A file from which no observations can be read."""

    path: str
    cause: str
    something_else: bool = False  # a sound file of another kind, such as a note or a forecast, and not a damaged pass


def find_files(inputs: Paths, output: Path | None = None) -> dict[str, bool]:
    """Each file once, by its absolute path, and whether the user named it. Hidden names and `output` are left out."""
    found: dict[str, tuple[str, bool]] = {}
    for given in listed_paths(inputs):
        path = os.path.abspath(given)
        if not os.path.exists(given):
            raise InputError(f"{given}: no such file or folder")
        if not os.path.isdir(path):
            found[os.path.realpath(path)] = (path, True)
        elif output and os.path.realpath(path) == os.path.realpath(output):
            raise InputError(f"{given}: the output folder is also an input")
        else:
            for file in files_under(path, output):
                found.setdefault(os.path.realpath(file), (file, False))
    return dict(sorted(found.values()))


def examine_all(path: str) -> list[Description | Unusable]:
    """What a file holds: an entry for each member of an archive, and for each platform. Never raises."""
    found: list[Description | Unusable] = []
    names = [path]
    with suppress(Exception):  # said again below
        names = members(path)
    for name in names:
        try:
            found += describe_all(name)
        except InputError as error:
            found.append(Unusable(name, str(error), _is_something_else(name, error)))
        except MemoryError:
            found.append(Unusable(name, f"{name}: {OUT_OF_MEMORY}"))
        except Exception as error:  # whatever one file does, the others go on
            found.append(Unusable(name, f"{name}: {type(error).__name__}: {error}"))
    return found


def _is_something_else(path: str, error: InputError) -> bool:
    """Text without the name of a note may be what a failed download left."""
    if _COMPANIONS.search(os.path.basename(path)):
        return True
    with suppress(InputError):
        return isinstance(error, ForeignFile) and b"\0" in read_start(path, 1024)
    return False


class _Shelf:
    """Files of one kind in order of their starts, by platform. Scattered spots go only with their like."""

    def __init__(self, files: Iterable[Description]) -> None:
        self._files = defaultdict(list)
        self._longest = 0.0
        for file in files:
            self._files[file.platform, file.scattered].append(file)
            self._longest = max(self._longest, file.end - file.start)

    def near(self, file: Description) -> list[Description]:
        """Those that may share some time with this one."""
        group, start = self._files[file.platform, file.scattered], attrgetter("start")
        return group[
            bisect_left(group, file.start - self._longest, key=start) : bisect_right(group, file.end, key=start)
        ]


def make_passes(files: Iterable[Description], microwave_alone: bool = False) -> list[Pass]:
    """One pass for each file that holds an infrared sounder, in order of time.

    With `microwave_alone`, a pass goes on wherever its microwave files do; and a file of a microwave temperature
    sounder leads a pass of its own if none takes it and the infrared files cover less than half of it.
    """
    files = sorted(files, key=lambda file: (file.start, file.path))
    infrared = {name for name, item in instruments().items() if item.kind == "infrared"}
    sounders = {name for name, item in instruments().items() if item.channels.having("temperature").any()}
    leading = [file for file in files if infrared & set(file.instruments)]
    rest = [file for file in files if not infrared & set(file.instruments)]
    leaders, partners = _Shelf(leading), _Shelf(rest)
    groups = {file.path: _partners(file, partners) for file in leading}
    taken = {path for group in groups.values() for path in group}
    for file in rest if microwave_alone else ():
        alone = sum(end - start for start, end in _gaps(file, leaders.near(file)))
        if file.path not in taken and sounders & set(file.instruments) and alone >= (file.end - file.start) / 2:
            groups[file.path] = _partners(file, partners)
    passes, names = [], Counter[str]()
    for file in (file for file in files if file.path in groups):
        name = product_name(file.platform, file.start) + _stem(file.path)
        names[name.lower()] += 1
        repeat = f"+{names[name.lower()]}" if names[name.lower()] > 1 else ""
        passes.append(Pass(f"{name}{repeat}.nc", file.platform, file.start, file.end, (file.path, *groups[file.path])))
    return _sharing_out(passes) if microwave_alone else passes


def _partners(leader: Description, shelf: _Shelf) -> list[str]:
    candidates = [file for file in shelf.near(leader) if not set(leader.instruments) & set(file.instruments)]
    chosen: list[Description] = []
    for name in instruments():
        taken, holders = ([file for file in group if name in file.instruments] for group in (chosen, candidates))
        chosen += _covering(leader, taken, holders)
    return [file.path for file in chosen]


def _sharing_out(passes: Sequence[Pass]) -> list[Pass]:
    """A file that serves several passes, such as a day of MSU, is cut where the next of them begins."""
    shared, latest = list(passes), dict[str, int]()
    for index, item in enumerate(passes):
        for path in item.inputs[1:]:
            if (before := latest.get(path)) is not None and passes[before].end < item.end - _MARGIN:
                shared[before] = replace(shared[before], until=max(passes[before].end, item.start) + _MARGIN)
                shared[index] = replace(shared[index], since=item.start - _MARGIN)
            latest[path] = index
    return shared


def read_pass(item: Pass) -> Swath:
    swath, cut = read(item.inputs), {}
    for name, scans in swath.scans.items():
        if not (kept := (scans.time >= item.since) & (scans.time <= item.until)).all():
            cut[name] = replace(scans, **{field: values[kept] for field, values in fields_of(scans).items()})
    return swath.with_scans({name: scans if len(scans.time) else None for name, scans in cut.items()})


def _gaps(file: Description, others: Iterable[Description]) -> list[tuple[float, float]]:
    """The times of the file that the others leave uncovered."""
    gaps = [(file.start, file.end)]
    for other in others:
        sides = [part for start, end in gaps for part in ((start, min(end, other.start)), (max(start, other.end), end))]
        gaps = [(start, end) for start, end in sides if start < end]
    return gaps


def _covering(
    leader: Description, taken: Sequence[Description], candidates: Sequence[Description]
) -> list[Description]:
    """Beside those `taken`, the file that covers most of the leader, then others for what is left.

    Orbits overlap by minutes, so taking all that overlap would make a pass depend on its neighbours.
    """

    def merit(file: Description) -> tuple[float, int]:
        """Of two copies, the one in the nearer folder wins."""
        gaps = _gaps(leader, chosen)
        covered = sum(max(0.0, min(end, file.end) - max(start, file.start)) for start, end in gaps)
        return covered, len(os.path.commonpath([os.path.abspath(file.path), os.path.abspath(leader.path)]))

    chosen = list(taken)
    while candidates and merit(best := max(candidates, key=merit))[0] > (_WORTH_ADDING if chosen else 0.0):
        chosen.append(best)
    return chosen[len(taken) :]


def product_name(platform: str, start: float) -> str:
    """How the name of a product begins, so that names sort by platform and time."""
    return f"{platform}_{datetime.fromtimestamp(start, UTC):%Y%m%dT%H%M%S}_"


def _stem(path: str) -> str:
    return re.sub(r"[^A-Za-z0-9._-]+", "_", _SUFFIXES.sub("", os.path.basename(path)))[:120]
