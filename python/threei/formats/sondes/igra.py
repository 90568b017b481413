"""Soundings in the fixed columns of IGRA 2 (NCEI's "IGRA v2.2 Format Description: Sounding Data")."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

import numpy as np

from threei.formats.sondes.ascent import Ascent, Wanted, water_vapour_of
from threei.quality.report import counted

_HEADER = re.compile(
    r"#(\S{11}) (\d{4}) ([ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]{3}\d) ([ \d]{3}\d)"
    r" .{8} .{8} ([ \d-]{6}\d) ([ \d-]{7}\d)\s*",
    re.ASCII,
)
# Level type, elapsed time, pressure, height, temperature, relative humidity, dew-point depression, wind.
_LEVEL = re.compile(r"[123]([012]) .{5} (.{6})[ AB].{5}[ AB](.{5})[ AB](.{5}) (.{5}) .{5} .{5}\s*")
_MISSING = (-9999, -8888)  # never reported; removed by quality assurance
_MOST_LEVELS = 9999


def is_igra(text: str) -> bool:
    """Whether a sounding begins in this start of a file."""
    return any(map(_HEADER.fullmatch, text.splitlines()))


def _launch_time(header: re.Match[str]) -> float:
    """The release time on the day that brings it nearest the nominal hour; failing that, the nominal hour."""
    year, month, day, hour, release = (int(field) for field in header.groups()[1:6])
    midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
    release_hour, minute = divmod(release, 100)
    if release_hour > 23:
        return midnight + 3600 * hour if hour <= 23 else np.nan
    clock = 3600 * release_hour + 60 * (minute if minute < 60 else 30)
    if hour <= 23:
        clock -= 86400 * round((clock - 3600 * hour) / 86400)
    return midnight + clock


def _ascent(header: re.Match[str], time: float, lines: list[str]) -> Ascent:
    levels = [_LEVEL.fullmatch(line) for line in lines]
    if not all(levels):
        raise ValueError("a level is not in IGRA's columns")
    fields = np.array([[int(field) for field in level.groups()] for level in levels if level], dtype=float)
    fields[np.isin(fields, _MISSING)] = np.nan
    kind, pressure, temperature, relative, depression = fields.reshape(-1, 5).T
    pressure, temperature = pressure / 100, temperature / 10 + 273.15
    return Ascent(
        station=header[1],
        time=time,
        latitude=int(header[8]) / 1e4,
        longitude=int(header[9]) / 1e4,
        surface_pressure=np.fmax.reduce(pressure[kind == 1], initial=np.nan),
        pressure=pressure,
        temperature=temperature,
        water_vapour=water_vapour_of(pressure, temperature, temperature - depression / 10, relative / 1000),
    )


def _soundings(lines: Iterable[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each header with its line number, and the lines below it."""
    start, header, levels = 0, "", list[str]()
    for number, line in enumerate(lines, 1):
        if (line := line.lstrip("\ufeff")).startswith("#"):
            if header:
                yield start, header, levels
            start, header, levels = number, line, []
        elif len(levels) <= _MOST_LEVELS and line.strip(" \t\n\x1a"):
            levels.append(line)
    if header:
        yield start, header, levels


def read_igra(lines: Iterable[str], wanted: Wanted, faults: list[str]) -> Iterator[Ascent]:
    """The ascents, one at a time. Any that is damaged is left out and noted in `faults`."""
    damaged = first_damaged = 0
    for number, line, levels in _soundings(lines):
        header = _HEADER.fullmatch(line)
        if header is None and not levels:
            continue  # a remark
        try:
            # With more levels than it declares, a sounding has taken over those of one whose header is lost.
            if header is None or len(levels) > int(header[7]):
                raise ValueError("the header does not fit")
            time = _launch_time(header)
            if np.isnan(time) or wanted(time):
                if len(levels) < int(header[7]):
                    raise ValueError("levels are lost")
                yield _ascent(header, time, levels)
        except ValueError:
            damaged, first_damaged = damaged + 1, first_damaged or number
    if damaged:
        faults.append(f"{counted(damaged, 'sounding')} damaged or cut short, left out (first at line {first_damaged})")
