"""BUFR files of HIRS, MSU or AMSU-A brightness temperatures, in which each subset is one spot."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.swath import Scans
from threei.formats.bufr_messages import Split, decode_each, is_bufr, losses, split_messages
from threei.formats.content import read_content
from threei.formats.isolation import Failure
from threei.formats.observations.bufr_spots import Spots, decode_spots
from threei.formats.observations.reading import Reading, check_line_count, counted, tally, tally_channels
from threei.instruments.instrument import instruments
from threei.instruments.platforms import platforms

KIND = "BUFR"
MAX_SUBSETS = 5_600_000  # the most lines of HIRS
_MAIN_SHARE = 0.75  # of the spots; a file with less from any one satellite is a mixture
_SECONDS_PER_SPOT = {"hirs": 0.1, "msu": 1.84, "amsua": 0.2025, "amsub": 0.019, "mhs": 0.019}
_FIELDS = ("latitude", "longitude", "satellite_zenith_angle", "brightness_temperature", "solar_zenith_angle")
_SAMPLED = 12  # messages, for a quick look

Columns = dict[str, Array]


def read_if_known(path: FilePath, start: bytes, quick: bool) -> Reading | None:
    """The scan lines in a file's messages, rebuilt from their spots. A `quick` look decodes only a sample of them."""
    if not is_bufr(start):
        return None
    split = split_messages(path, read_content(path))
    declared = sum(map(_declared_spots, split.messages))
    if declared > MAX_SUBSETS:
        raise InputError(f"{path}: {declared} subsets; the limit is {MAX_SUBSETS}")
    if quick and len(split.messages) > 2 * _SAMPLED:
        # In pairs, in case two instruments take turns.
        starts = np.linspace(0, len(split.messages) - 2, _SAMPLED // 2).astype(int)
        sample = [split.messages[first + step] for first in starts for step in (0, 1)]
        with suppress(InputError):
            return _read_messages(path, replace(split, messages=sample))
    return _read_messages(path, split)


def _read_messages(path: FilePath, split: Split) -> Reading:
    by_instrument, causes = _decode(path, split)
    satellite, platform = _satellite(path, np.concatenate([spots["satellite"] for spots in by_instrument.values()]))
    scans = {}
    for instrument, spots in by_instrument.items():
        label, flagged = f"{instruments()[instrument].label} spot", spots["flagged"]
        ours = spots["satellite"] == satellite
        placed = np.isfinite(spots["time"]) & (spots["spot"] >= 1) & (spots["spot"] <= instruments()[instrument].spots)
        causes += tally(~ours, label, "of other satellites left out")
        causes += tally(ours & ~placed, label, "without a valid time or spot number left out")
        causes += tally_channels(flagged, label, "flagged as unusable")
        if (ours & placed).any():
            scans[instrument] = _lines(
                path, instrument, {name: column[ours & placed] for name, column in spots.items()}
            )
    return Reading(KIND, platform, scans, tuple(causes))


def _decode(path: FilePath, split: Split) -> tuple[dict[str, Columns], list[str]]:
    found: dict[str, list[Columns]] = defaultdict(list)
    foreign: Counter[str] = Counter()
    failures = 0
    for result in decode_each(path, split.messages, decode_spots):
        if isinstance(result, Spots):
            found[result.instrument].append(result.columns)
        elif isinstance(result, str):
            foreign[result] += 1
        failures += isinstance(result, Failure)
    causes = losses(split, failures)
    kinds = " and ".join(kind for kind, _ in foreign.most_common(3))
    if not found:
        held = f"of {kinds}, not of" if foreign else "without usable"
        raise InputError("; ".join([f"{path}: BUFR {held} HIRS, MSU or AMSU-A brightness temperatures", *causes]))
    if foreign:
        causes.append(f"{counted(foreign.total(), 'message')} of {kinds} left out")
    joined = {
        instrument: {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for instrument, parts in sorted(found.items())
    }
    return joined, causes


def _declared_spots(message: memoryview) -> int:
    """The number of subsets in section 3, read without ecCodes so that a vast file is refused at once."""
    position = 8
    has_section_2 = int.from_bytes(message[position + (9 if message[7] == 4 else 7) :][:1]) & 0x80
    for _ in range(2 if has_section_2 else 1):
        position += int.from_bytes(message[position : position + 3])
    return int.from_bytes(message[position + 4 : position + 6])


def _satellite(path: FilePath, identifiers: Array) -> tuple[float, str]:
    """The WMO identifier and the name of the satellite that the file is about."""
    names = {float(platform.wmo_id): platform.name for platform in platforms()}
    codes, counts = np.unique(identifiers, return_counts=True)
    if counts.max() < _MAIN_SHARE * counts.sum():
        listed = ", ".join(names.get(code, f"WMO satellite {code:.0f}") for code in codes[:8])
        raise InputError(f"{path}: it mixes platforms ({listed}); split it by satelliteIdentifier with bufr_filter")
    code = float(codes[counts.argmax()])
    if code not in names:
        raise InputError(f"{path}: unknown platform: WMO satellite identifier {code:.0f}")
    return code, names[code]


def _line_times(instrument: str, time: Array, spot: Array) -> Array:
    """The time of each spot's line. Some producers give that; others, the spot's own, perhaps in whole seconds."""
    elapsed = np.diff(time)[np.diff(spot) == 1]
    elapsed = elapsed[(elapsed >= 0) & (elapsed < 3)]
    step = _SECONDS_PER_SPOT[instrument]
    return np.round(time - step * (spot - 1), 3) if len(elapsed) and elapsed.mean() > step / 2 else time


def _lines(path: FilePath, instrument: str, spots: Columns) -> Scans:
    """Gather spots of one time and line number into a line. A spot that comes again starts another copy of it."""
    scanner = instruments()[instrument]
    spot = spots["spot"].astype(int) - 1
    time = _line_times(instrument, spots["time"], spots["spot"])
    order = np.lexsort((time, spots["line"]))
    starts = (np.diff(spots["line"][order]) != 0) | (np.diff(time[order]) > scanner.period / 4)
    line = np.empty(len(time), dtype=np.int64)
    line[order] = np.cumsum(np.append(0, starts))
    _, first, line = np.unique(line + len(time) * _repeat_number(line * scanner.spots + spot), True, True)
    check_line_count(path, len(first))

    line_time = np.full(len(first), -np.inf)
    np.maximum.at(line_time, line, time)  # the latest, since whole seconds are cut, not rounded
    # Calibration lines come with a place but no values. The others keep the order of the file.
    earth = np.flatnonzero(np.bincount(line, spots["observed"]))
    earth = earth[np.argsort(first[earth])]
    fields = {}
    for name in _FIELDS:
        if name in spots and not (name == "solar_zenith_angle" and np.isnan(spots[name]).all()):
            field = np.full((len(first), scanner.spots, *spots[name].shape[1:]), np.nan, dtype=np.float32)
            field[line, spot] = spots[name]
            fields[name] = field[earth]
    return Scans(time=line_time[earth], **fields)


def _repeat_number(keys: Array) -> Array:
    """How many times each key has come before."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty_like(keys)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats
