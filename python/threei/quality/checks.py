"""The checks that need a whole pass: its calibration, its spikes, and its instruments against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments.instrument import instruments
from threei.instruments.platforms import Platform, find_platform
from threei.quality import places
from threei.quality.alignment import disagreement, moved
from threei.quality.offsets import miscalibrated
from threei.quality.plausibility import implausible_stretches, wrong_side
from threei.quality.report import blank, counted, named_channels, tally
from threei.quality.robust import present_channels
from threei.quality.spikes import spikes
from threei.quality.steps import REACH

_SAME = 0.85  # the correlation of two twins' tilts above which they see the same air
_BETTER = 0.04  # by which one position must correlate better with the coasts than another
_FAR = 150.0  # km; misplaced by less, an instrument still fits the coasts fairly

Findings = Iterator[tuple[str, str]]


def check_pass(platform: str, scans: Mapping[str, Scans]) -> list[tuple[str, str]]:
    """Mend a pass in place, after each file has been cleaned. Returns the instrument and the cause of each fault."""
    scans = {name: own for name, own in scans.items() if not own.scattered and len(own.time)}
    on_map = all(own.water_fraction is None for own in scans.values())  # its own surface need not fit the map
    with np.errstate(all="ignore"):
        found = [
            *_check_directions(scans),
            *_check_tracks(scans, on_map),
            *_check_stretches(scans, on_map),
            *_check_scenery(scans, on_map),
            *_check_values(find_platform(platform), scans),
        ]
    return [(name, f"{instruments()[name].label}: {cause}") for name, cause in found]


def _blank_lines(scans: Mapping[str, Scans], name: str, lines: Array | bool, what: str) -> Findings:
    temperature = scans[name].brightness_temperature
    if np.any(lines):
        lost = lines & np.isfinite(temperature).any(axis=(1, 2))
        temperature[lost] = np.nan
        yield from ((name, cause) for cause in tally(lost, "line", f"removed, {what}"))


def _mirror(scans: Mapping[str, Scans], name: str, witness: str) -> Findings:
    for field in (scans[name].brightness_temperature, scans[name].albedo):
        if field is not None:
            field[:] = field[:, ::-1]
    yield name, f"the scan is mirrored, as {witness} show; turned round"


def _check_directions(scans: Mapping[str, Scans]) -> Findings:
    for name, own in scans.items():
        yield from _blank_lines(scans, name, places.turned_lines(own), "running the other way from the rest")


def _check_tracks(scans: Mapping[str, Scans], on_map: bool) -> Findings:
    """Of two instruments that disagree, a third or the coasts tell which is wrong. Else neither is trusted."""
    table, (first, *others) = instruments(), scans or [""]
    disputing = [name for name in others if disagreement(table[name], scans[name], table[first], scans[first])]
    for name in disputing:
        if (found := disagreement(table[name], scans[name], table[first], scans[first])) is None:
            continue
        if mended := _mend_clock(scans, name, found.lag) or (on_map and _mend_shift(scans, name, first, found.shift)):
            yield mended
            continue
        fit = places.coasts(table[name], scans[name], found.lines) if on_map and found.distance > _FAR else ""
        outvoted, why = len(disputing) < len(others), f"lying {found.distance:.0f} km from the track of "
        if outvoted or fit != "right":
            yield from _blank_lines(scans, name, found.lines, why + table[first].label)
        if not outvoted and fit != "wrong":
            lines = np.interp(scans[first].time, scans[name].time, found.lines) > 0  # up to the next that agree
            yield from _blank_lines(scans, first, lines, why + table[name].label)


def _mend_clock(scans: Mapping[str, Scans], name: str, lag: float | None) -> tuple[str, str] | None:
    """If two instruments see the same air at the same place but not at the same time, it is a clock that is wrong."""
    if lag is None:
        return None
    later = {**scans, name: replace(scans[name], time=scans[name].time + lag)}
    (twin, given), (_, shifted) = (places.twins(instruments()[name], version, along=True) for version in (scans, later))
    if shifted <= max(given, -places.OPPOSED):
        return None
    scans[name].time[:] += lag
    return name, f"times moved by {lag:.0f} s, to fit the track of {instruments()[twin].label}"


def _mend_shift(scans: Mapping[str, Scans], name: str, other: str, shift: Array | None) -> tuple[str, str] | None:
    """Move the one of two instruments whose track fits the coasts worse onto the other's."""
    if shift is None:
        return None
    given, back = (places.coast_fits(instruments()[name], it)[0] for it in (scans[name], moved(scans[name], -shift)))
    if not (max(given, back) > places.FITS and abs(given - back) > _BETTER):
        return None
    wrong, shift = (name, -shift) if back > given else (other, shift)
    mended = moved(scans[wrong], shift)
    scans[wrong].latitude[:], scans[wrong].longitude[:] = mended.latitude, mended.longitude
    north, east = shift.round(2) + 0
    return wrong, f"locations moved {north:g} degrees north and {east:g} east, to fit the coasts"


def _check_stretches(scans: Mapping[str, Scans], on_map: bool) -> Findings:
    """Of two instruments that mirror each other for a while, a third or the coasts tell which is wrong."""
    table = instruments()
    for name, own in scans.items():
        twin, lines = places.opposed_lines(table[name], scans)
        if not twin:
            continue
        beside = {key: lines[places.nearest_lines(it.time, own.time)] for key, it in scans.items()}
        outvoted = any(places.twins(table[key], scans, lines=beside[key])[1] > _SAME for key in scans if key != name)
        fit = "mirrored" if outvoted else places.coasts(table[name], own, lines) if on_map else ""
        for one, other, cleared in ((name, twin, "right"), (twin, name, "mirrored")):
            if fit != cleared:
                yield from _blank_lines(scans, one, beside[one], f"mirroring those of {table[other].label}")


def _check_scenery(scans: Mapping[str, Scans], on_map: bool) -> Findings:
    table = instruments()
    fits = {name: places.coasts(table[name], own) if on_map else "" for name, own in scans.items()}
    for name, fit in fits.items():
        if fit == "mirrored":
            yield from _mirror(scans, name, "the coasts")
    for name in sorted(scans, key=lambda name: not fits[name]):
        twin, correlation = places.twins(table[name], scans)
        if fits[name] == "wrong":
            yield from _blank_lines(scans, name, True, "with coasts not where the map has them")
            if correlation > _SAME:
                yield from _blank_lines(scans, twin, True, f"lying where {table[name].label}'s do")
        elif correlation < places.OPPOSED and bool(fits[name]) != bool(fits[twin]):
            wrong, sound = (twin, name) if fits[name] else (name, twin)
            yield from _mirror(scans, wrong, f"the coasts and {table[sound].label}")
        elif correlation < places.OPPOSED:
            for one, other in ((name, twin), (twin, name)):
                yield from _blank_lines(scans, one, True, f"mirroring those of {table[other].label}")
        if twin and fits[name] and abs(correlation) > -places.OPPOSED:
            fits[twin] = "right"


def _stretches(scans: Scans) -> Array:
    """(line,) the number of gaps before each line across which no step could be seen."""
    lines = np.flatnonzero(present_channels(scans.brightness_temperature).any(axis=1))
    return np.searchsorted(lines[1:][np.diff(scans.time[lines]) >= REACH], np.arange(len(scans.time)), side="right")


def _check_values(platform: Platform, scans: Mapping[str, Scans]) -> Findings:
    for name, own in scans.items():
        scanner, temperature = instruments()[name], own.brightness_temperature
        wrong, doubtful = miscalibrated(scanner, own.time, temperature, partial(wrong_side, platform, scans, name))
        causes = blank(temperature, wrong, "badly calibrated")
        causes += blank(temperature, doubtful, "removed on both sides of a step in calibration")
        if (stretch := _stretches(own)).any():
            wrong = implausible_stretches(platform, scans, name, stretch) & present_channels(temperature)
            causes += blank(temperature, wrong, "at a level that no atmosphere gives, beyond a gap,")
        line, spot, channel = spikes(scanner, own)
        temperature[line, spot, channel] = np.nan
        if len(line):
            hit = np.isin(np.arange(temperature.shape[2]), channel)
            causes.append(f"{counted(len(line), 'spike')} removed in {named_channels(hit)}")
        yield from ((name, cause) for cause in causes)
