"""The deltas in every form that a caller may give them, and the choice of those for one pass."""

import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from threei.core.arrays import FilePath
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.formats.paths import expand_paths
from threei.formats.text import read_toml
from threei.instruments.instrument import instruments
from threei.instruments.platforms import find_platform

log = logging.getLogger(__name__)

_One = Deltas | FilePath | Mapping[str, Any]
GivenDeltas = _One | Iterable[_One]


def load_deltas(given: GivenDeltas, platform: str | None = None) -> list[Deltas]:
    """From files, folders, records and dictionaries.

    A dictionary is laid out as the file, or goes by channel ({"hirs5": 0.4}, in K, for `platform`), or by platform.
    """
    if isinstance(given, Deltas):
        return [given]
    from threei.formats.products.deltas_file import deltas_from_table, read_deltas

    if isinstance(given, str | os.PathLike):
        return [read_deltas(path) for path in expand_paths(given, _may_be_deltas)]
    if isinstance(given, bytes) or not isinstance(given, Iterable):
        raise TypeError(f"deltas are files, a dictionary or the result of calibrate, not {type(given).__name__}")
    if not isinstance(given, Mapping):
        return [deltas for item in given for deltas in load_deltas(item, platform)]
    if "channel" in given:
        return [deltas_from_table({"platform": platform, **given} if platform else dict(given), "deltas")]
    if given and not any(str(name).lower().startswith(tuple(instruments())) for name in given):
        return [deltas for name, item in given.items() for deltas in _of_platform(item, find_platform(str(name)).name)]
    if platform is None:
        raise InputError('deltas: say whose they are, as in {"NOAA-14": {"hirs5": 0.4}}')
    entries = {name: {"delta": float(item)} if isinstance(item, Real) else item for name, item in given.items()}
    return load_deltas({"channel": entries}, platform)


def _of_platform(given: GivenDeltas, platform: str) -> list[Deltas]:
    found = load_deltas(given, platform)
    for deltas in found:
        deltas.check(platform)
    return found


def _may_be_deltas(path: str) -> bool:
    """A damaged TOML file must not be passed over, since other deltas might then be taken in its place."""
    try:
        return "channel" in read_toml(path)
    except InputError:
        return ".toml" in os.path.basename(path).lower()


def choose_deltas(candidates: Sequence[Deltas], platform: str, start: float, end: float) -> Deltas:
    """The platform's whose period lies nearest to the pass, and of those the shortest. Undated ones come last."""

    def distance(deltas: Deltas) -> tuple[float, float]:
        if deltas.start is None or deltas.end is None:
            return math.inf, math.inf
        middle = (start + end) / 2
        return max(deltas.start - middle, middle - deltas.end, 0.0), deltas.end - deltas.start

    if not candidates:
        raise InputError("deltas: the list is empty")
    own = sorted((deltas for deltas in candidates if deltas.platform == platform), key=distance)
    if not own:
        source = candidates[0].source + (f" and {len(candidates) - 1} more" if len(candidates) > 1 else "")
        others = ", ".join(sorted({deltas.platform for deltas in candidates}))
        raise InputError(f"{source}: these deltas are for {others}, the observations from {platform}")
    best = own[0]
    for other in own[1:]:
        if other.channels != best.channels and distance(other) == distance(best):
            raise InputError(
                f"{other.source}: like {best.source}, it holds {platform}'s deltas for this time; give one"
            )
        if other.channels != best.channels and distance(other)[0] in (0, math.inf):
            log.warning("%s: passed over for %s, whose period fits the pass better", other.source, best.source)
    return best
