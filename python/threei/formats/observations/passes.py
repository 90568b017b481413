"""Any observation files, recognised by content, to one Swath."""

import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.swath import Scans, Swath
from threei.formats.content import file_size
from threei.formats.observations.cleaning import clean
from threei.formats.observations.merging import concatenate, each_line_once
from threei.formats.observations.reading import MAX_LINES, Reading, check_line_count, fields_of, iso_time
from threei.formats.observations.swath_file import write_swath
from threei.formats.registry import read_file
from threei.instruments.instrument import instruments
from threei.quality.track import PASS_GAP, plausible_times

__all__ = ["Description", "describe", "fault_lines", "read", "read_cleaned", "write_swath"]

log = logging.getLogger(__name__)

_COMPANION_SECONDS = 40.0  # a line with none of another instrument this close in time goes without
_EDGE_LINES = 8  # so many may go without at the ends of a sound pass


@dataclass(frozen=True)
class Description:
    """What a file is, enough to pair it with others."""

    path: str
    kind: str  # "swath file", "POD Level 1b", "KLM Level 1b" or "BUFR"
    platform: str
    instruments: tuple[str, ...]  # such as "hirs"
    start: float  # first and last line, in seconds since 1970
    end: float


def describe(path: FilePath) -> Description:
    """Recognise a file without checking its values. Raises InputError for one that holds no observations."""
    reading = read_file(path, quick=True)
    times = {name: scans.time[plausible_times(scans.time, reading.one_pass)] for name, scans in reading.scans.items()}
    held = tuple(name for name in instruments() if len(times.get(name, ())))
    if not held:
        raise InputError(f"{path}: no usable scan line")
    time = np.concatenate(list(times.values()))
    return Description(os.fspath(path), reading.kind, reading.platform, held, float(time.min()), float(time.max()))


def read(paths: FilePath | Iterable[FilePath]) -> Swath:
    """Read one file, or the several that make a pass, in any order, gzipped or not.

    Bad values become NaN and bad lines are left out. `Swath.faults` lists each loss, and one warning a file is logged.
    Raises InputError if a file holds nothing usable, or if the files do not belong together.
    """
    readings: dict[str, Reading] = {}
    for name in _distinct(paths):
        readings[name] = read_cleaned(name)
        _check_addition(name, readings)
    _check_one_pass(readings)
    faults = {name: fault_lines(name, reading) for name, reading in readings.items()}
    merged = {}
    for instrument in instruments():
        if parts := [reading.scans[instrument] for reading in readings.values() if instrument in reading.scans]:
            merged[instrument] = each_line_once(instrument, concatenate(parts))
    for name, cause in _check_companions(readings, merged):
        if not any(line.endswith(cause) for line in faults[name]):
            faults[name].append(f"{name}: {cause}")
    for name, lines in faults.items():
        if lines:
            log.warning("%s: %s", name, "; ".join(line.removeprefix(f"{name}: ") for line in lines))
    scans = {instrument: _double_precision(lines) for instrument, lines in merged.items()}
    every_fault = dict.fromkeys(line for lines in faults.values() for line in lines)
    platform = next(iter(readings.values())).platform
    return Swath(platform, sources=tuple(readings), faults=tuple(every_fault)).with_scans(scans)


def read_cleaned(path: FilePath) -> Reading:
    """One file with its faults taken out, in single precision."""
    return clean(path, read_file(path))


def fault_lines(name: str, reading: Reading) -> list[str]:
    """The faults that a swath file recalls from its inputs, then the file's own, but for those it recalls."""
    earlier = reading.earlier_faults
    return [*earlier, *(f"{name}: {cause}" for cause in reading.faults if not any(cause in line for line in earlier))]


def _distinct(paths: FilePath | Iterable[FilePath]) -> list[str]:
    """The names in a fixed order, each file once however it is reached."""
    names = sorted(map(os.fsdecode, [paths] if isinstance(paths, str | bytes | os.PathLike) else paths))
    if not names:
        raise InputError("no input file")
    by_file: dict[str, str] = {}
    for name in names:
        file_size(name)  # a missing file is named before time is spent on the others
        by_file.setdefault(os.path.realpath(name), name)
    return list(by_file.values())


def _check_addition(name: str, readings: dict[str, Reading]) -> None:
    first = next(iter(readings))
    if readings[name].platform != readings[first].platform:
        raise InputError(f"{name}: from {readings[name].platform}, but {first} is from {readings[first].platform}")
    for instrument in readings[name].scans:
        lines = sum(len(other.scans[instrument].time) for other in readings.values() if instrument in other.scans)
        if lines > MAX_LINES:
            check_line_count(f"{name} and the inputs before it", lines)


def _span(reading: Reading) -> tuple[float, float]:
    times = [scans.time for scans in reading.scans.values()]
    return min(time[0] for time in times), max(time[-1] for time in times)


def _apart(name: str, other: str, readings: dict[str, Reading]) -> InputError:
    spans = [" to ".join(map(iso_time, _span(readings[file]))) for file in (name, other)]
    return InputError(f"{name}: does not overlap {other} in time ({spans[0]} against {spans[1]})")


def _check_one_pass(readings: dict[str, Reading]) -> None:
    latest, *others = sorted(readings, key=lambda name: _span(readings[name]))
    for name in others:
        start, end = _span(readings[name])
        if start > _span(readings[latest])[1] + PASS_GAP:
            raise _apart(name, latest, readings)
        if end > _span(readings[latest])[1]:
            latest = name


def _check_companions(readings: dict[str, Reading], merged: dict[str, Scans]) -> Iterator[tuple[str, str]]:
    """The file and the cause, for each instrument missing for part of the first. Refuses files that share no time."""
    first, *others = merged
    holders = {key: next(name for name in readings if key in readings[name].scans) for key in merged}
    for other in others:
        scans = merged[other]
        alone = _seconds_to_nearest(merged[first].time, scans.time) > _COMPANION_SECONDS
        if alone.all() and holders[other] != holders[first]:
            raise _apart(holders[other], holders[first], readings)
        useful = scans.time[np.isfinite(scans.brightness_temperature).any(axis=(1, 2))]
        count = int((_seconds_to_nearest(merged[first].time, useful) > _COMPANION_SECONDS).sum())
        if count > min(_EDGE_LINES, len(alone) - 1):
            lines = f"{len(alone)} {instruments()[first].label} lines"
            yield holders[other], f"{instruments()[other].label}: missing for {count} of the {lines}"


def _seconds_to_nearest(times: Array, others: Array) -> Array:
    bounded = np.concatenate([[-np.inf], others, [np.inf]])
    after = np.searchsorted(bounded, times)
    return np.minimum(bounded[after] - times, times - bounded[after - 1])


def _double_precision(scans: Scans) -> Scans:
    return Scans(**{name: values.astype(np.float64) for name, values in fields_of(scans).items()})
