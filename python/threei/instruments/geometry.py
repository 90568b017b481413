"""Places on a spherical Earth, the scan patterns, and the sun. Angles are in degrees; arguments broadcast."""

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.instruments.instrument import instruments

EARTH_RADIUS = 6371.0  # km
TYPICAL_HEIGHT = 840.0  # km; the orbits lie between about 800 and 880
_J2000 = 946728000.0  # 2000-01-01 12:00 UTC in seconds since 1970


def _radians(degrees: ArrayLike, dtype: type = np.float64) -> Array:
    return np.radians(np.asarray(degrees, dtype=dtype))


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike, dtype: type = np.float64) -> Array:
    """Earth-centred unit vectors (..., 3). Single precision is several times faster, and good to 2 m."""
    north, east = np.broadcast_arrays(_radians(latitude, dtype), _radians(longitude, dtype))
    from_axis = np.cos(north)
    return np.stack([from_axis * np.cos(east), from_axis * np.sin(east), np.sin(north)], axis=-1)


def latitude_longitude(vectors: Array) -> tuple[Array, Array]:
    """The places at which vectors (..., 3) of any length point."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def wrap_longitude(longitude: ArrayLike) -> Array:
    """Longitudes from -180 to 180. Those already there keep every bit."""
    east = np.asarray(longitude, dtype=np.float64)
    return east - 360 * np.round(east / 360)


def distance_between(vectors: Array, others: Array) -> Array:
    """The great-circle distance in km between unit vectors (..., 3)."""
    difference = vectors - others
    chord = np.sqrt(np.einsum("...i,...i->...", difference, difference))
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1))


def great_circle_distance(
    latitude: ArrayLike, longitude: ArrayLike, other_latitude: ArrayLike, other_longitude: ArrayLike
) -> Array:
    """The distance in km."""
    return distance_between(unit_vectors(latitude, longitude), unit_vectors(other_latitude, other_longitude))


def scan_angles(instrument: str) -> Array:
    """The angle from nadir of each spot of an instrument; negative to the left of the track."""
    scanner = instruments()[instrument]
    return (np.arange(scanner.spots) - (scanner.spots - 1) / 2) * scanner.step


def satellite_zenith_angle(scan_angle: ArrayLike, height: ArrayLike = TYPICAL_HEIGHT) -> Array:
    """The zenith angle at the ground, never negative, of a view from `height` km."""
    return np.degrees(np.arcsin((1 + np.asarray(height) / EARTH_RADIUS) * np.abs(np.sin(_radians(scan_angle)))))


def solar_zenith_angle(time: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """The sun's zenith angle, without refraction, at `time` in seconds since 1970 (low-precision almanac formulas)."""
    days = (np.asarray(time, dtype=np.float64) - _J2000) / 86400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days) - right_ascension + _radians(longitude)
    north = _radians(latitude)
    cosine = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def sun_ahead(time: Array, latitude: Array, longitude: Array) -> Array:
    """The horizontal component of the sun's direction that points away from the satellite, for places (line, spot)
    across a scan. It is 0 where the scan's direction cannot be told, as for a spot alone.
    """
    up = unit_vectors(latitude, longitude)
    nadir = up[:, [(up.shape[1] - 1) // 2, up.shape[1] // 2]].mean(axis=1, keepdims=True)
    away = up * np.sum(nadir * up, axis=-1, keepdims=True) - nadir
    ahead = np.cos(np.radians(solar_zenith_angle(time, *latitude_longitude(away))))
    return np.where(np.linalg.norm(away, axis=-1) > 1e-6, ahead, 0)
