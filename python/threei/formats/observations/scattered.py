"""Spots that make no scan lines: thinned data, and the radiances of another system's soundings."""

from dataclasses import replace

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.formats.observations.reading import select_lines
from threei.instruments import geometry
from threei.instruments.instrument import instruments
from threei.quality.report import named_channels, tally
from threei.quality.track import plausible_times

_ZENITH_TOLERANCE = 5.0  # degree, from that of the spot's place in the scan


def scan_position(instrument: str, number: Array, angle: Array, zenith: Array) -> Array:
    """Each spot's number in its scan: as given if that fits its signed view angle, else from that or the zenith angle.

    Producers count from 0 or from 1, so the angles decide where they can. NaN if nothing tells.
    """
    table = instruments()[instrument]
    if not (zenith < 0).any():  # without a sign it does not tell the side
        zenith = np.full_like(zenith, np.nan)
    sine = np.sin(np.radians(zenith)) / (1 + geometry.TYPICAL_HEIGHT / geometry.EARTH_RADIUS)
    by_angle, by_zenith = (
        np.rint(it / table.step + (table.spots + 1) / 2) for it in (angle, np.degrees(np.arcsin(sine)))
    )
    offsets = (by_angle - number)[np.isfinite(by_angle - number)]
    from_zero = (offsets == 1).all() if len(offsets) else (number == 0).any() and not (number == table.spots).any()
    position = np.where(np.isfinite(number), number + from_zero, np.where(np.isfinite(by_angle), by_angle, by_zenith))
    return np.where((position >= 1) & (position <= table.spots), position, np.nan)


def nominal_zenith(instrument: str, position: Array) -> Array:
    table = instruments()[instrument]
    return geometry.satellite_zenith_angle((position - (table.spots + 1) / 2) * table.step)


def nearest_position(instrument: str, scanner: str, position: Array) -> Array:
    """The instrument's spot that looks closest to each of another scanner's, onto which its values were mapped."""
    theirs, own = geometry.scan_angles(scanner), geometry.scan_angles(instrument)
    angle = np.interp(position, np.arange(len(theirs)) + 1, theirs, np.nan, np.nan)
    return np.rint(np.interp(angle, own, np.arange(len(own)) + 1))


def clean_spots(instrument: str, scans: Scans) -> tuple[Scans | None, list[str]]:
    """The spots in order of time, each once, and without those that are of no use."""
    causes: list[str] = []
    assert scans.scan_position is not None
    position, zenith = scans.scan_position[:, 0], np.abs(scans.satellite_zenith_angle[:, 0])
    kept = np.isfinite(scans.brightness_temperature).any(axis=(1, 2))
    numbered = np.isin(position, np.arange(1, instruments()[instrument].spots + 1))
    nominal = nominal_zenith(instrument, position)
    for sound, what in (
        (plausible_times(scans.time), "with a wild time"),
        ((np.abs(scans.latitude[:, 0]) <= 90) & (np.abs(scans.longitude[:, 0]) <= 360), "without a location"),
        (numbered, "without a place in the scan"),
        (~(np.abs(zenith - nominal) > _ZENITH_TOLERANCE), "whose zenith angle and place in the scan disagree"),
    ):
        causes += tally(kept & ~sound, "spot", f"{what} left out")
        kept &= sound
    causes += tally(kept & np.isnan(zenith), "spot", "with missing or wrong angles, now computed")
    scans.satellite_zenith_angle[:, 0] = np.where(np.isnan(zenith), nominal, zenith)
    scans.longitude[:] = geometry.wrap_longitude(scans.longitude)
    scans = each_spot_once(select_lines(scans, np.flatnonzero(kept)))
    causes += tally(np.ones(kept.sum() - len(scans.time)), "repeated spot", "left out")
    if not kept.any():
        return None, causes
    dead = np.asarray(np.isnan(scans.brightness_temperature).all(axis=(0, 1)))
    if dead.any():
        causes.append(f"no data in {named_channels(dead)}")
    sun = geometry.solar_zenith_angle(scans.time[:, None], scans.latitude, scans.longitude).astype(np.float32)
    if (given := scans.solar_zenith_angle) is not None:
        sun = np.where((given >= 0) & (given <= 180), given, sun)
    return replace(scans, solar_zenith_angle=sun), causes


def each_spot_once(scans: Scans) -> Scans:
    """Sort by time and place, and keep the fullest of the spots that share both."""
    keys = np.stack([scans.longitude[:, 0], scans.latitude[:, 0], scans.time])
    temperature = scans.brightness_temperature[:, 0]
    order = np.lexsort((np.nansum(temperature, axis=1), np.isnan(temperature).sum(axis=1), *keys))
    return select_lines(scans, order[np.diff(keys[:, order], prepend=np.inf).any(axis=0)])
