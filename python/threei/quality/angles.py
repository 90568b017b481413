"""Hold the viewing angles against the scan pattern."""

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments import geometry
from threei.instruments.instrument import Instrument
from threei.quality.report import tally
from threei.quality.robust import quantile

_ZENITH_TOLERANCE = 3.0  # degree; the orbits' heights make up to 1.5 at the limb
_LIMB_EFFECT = 1.5  # K: the least by which some sounding channel differs at the limb from nadir


def mend_angles(scanner: Instrument, scans: Scans) -> list[str]:
    """Compute, in place, the angles that are missing or wrong at spots that have a location. Returns the causes."""
    zenith = np.abs(scans.satellite_zenith_angle, out=scans.satellite_zenith_angle)
    usual, causes = quantile(zenith.T), []
    expected = _from_places(scanner, scans)
    odd = np.nanmax(np.abs(usual - expected), initial=0)
    if np.nanmax(usual, initial=0) < 1 < odd and _corrected_to_nadir(scanner, scans.brightness_temperature):
        causes.append(f"zenith angles up to {odd:.0f} degrees off the scan's, used as given: no limb effect shows")
    else:
        usual = np.where(np.isnan(usual) | (odd > _ZENITH_TOLERANCE), expected, usual)
    mended, located = ~(np.abs(zenith - usual) < _ZENITH_TOLERANCE), np.isfinite(scans.latitude)
    mended[(mended & located).sum(axis=1) > scanner.spots / 2] = True  # then those near nadir are right by chance
    np.copyto(zenith, usual, where=mended, casting="same_kind")
    if (solar := scans.solar_zenith_angle) is not None:
        line, spot = np.nonzero(~((solar >= 0) & (solar <= 180)))
        place = scans.latitude[line, spot], scans.longitude[line, spot]
        solar[line, spot] = geometry.solar_zenith_angle(scans.time[line], *place)
        mended[line, spot] = True
    return causes + tally(mended & located, "spot", "with missing or wrong angles, now computed")


def _from_places(scanner: Instrument, scans: Scans) -> Array:
    """(spot,) the scan angle plus the arc from nadir, which is half that to the opposite spot."""
    lines = slice(None, None, 1 + len(scans.time) // 20)
    places = geometry.unit_vectors(scans.latitude[lines], scans.longitude[lines])
    from_nadir = np.degrees(quantile(geometry.distance_between(places, places[:, ::-1]).T) / geometry.EARTH_RADIUS) / 2
    scan = geometry.scan_angles(scanner.name)
    found, typical = np.abs(scan) + from_nadir, geometry.satellite_zenith_angle(scan)
    return np.where(np.abs(found - typical) < _ZENITH_TOLERANCE, found, typical)


def _corrected_to_nadir(scanner: Instrument, temperature: Array) -> bool:
    """Zeros are a fill value, but also the truth for such data."""
    limb = (temperature[:, 0] + temperature[:, -1]) / 2 - temperature[:, scanner.spots // 2]
    sounding = ~scanner.channels.having("surface") & ~scanner.channels.having("sunlit")
    return not (np.abs(quantile(limb.T))[sounding] > _LIMB_EFFECT).any()
