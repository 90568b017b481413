"""Hold two instruments' tracks against each other: they are on one satellite."""

from dataclasses import dataclass, replace

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments.geometry import EARTH_RADIUS, latitude_longitude, unit_vectors, wrap_longitude
from threei.instruments.instrument import Instrument
from threei.quality.places import nearest_lines
from threei.quality.track import GROUND_SPEED

_TOLERANCE = 30.0  # km, or half a footprint; along the track also the flight during half of each scan
_LONGEST_SPAN = 60.0  # s between two lines, within which the track is straight
_EXACT = 8.0  # km rms that a shift may leave unexplained
_DEGREE = np.radians(EARTH_RADIUS)  # km


@dataclass(frozen=True)
class Disagreement:
    lines: Array  # the mask of those that are not where the other instrument has the satellite
    distance: float  # km
    shift: Array | None  # degrees north and east, if one shift of the whole pass explains it
    lag: float | None  # s to add to its times, if that explains it


def _nadir(scans: Scans) -> tuple[Array, Array]:
    """The times of the lines that have a location, and their centres as unit vectors."""
    middle = [(scans.latitude.shape[1] - 1) // 2, scans.latitude.shape[1] // 2]
    centre = unit_vectors(scans.latitude[:, middle], scans.longitude[:, middle]).mean(axis=1)
    known = np.isfinite(centre[:, 0])
    return scans.time[known], centre[known]


def disagreement(scanner: Instrument, scans: Scans, other_scanner: Instrument, other: Scans) -> Disagreement | None:
    """How the track of `scans` departs from the other's, if it does."""
    (time, centre), (other_time, other_centre) = _nadir(scans), _nadir(other)
    if len(other_time) < 2:
        return None
    before = np.clip(np.searchsorted(other_time, time) - 1, 0, len(other_time) - 2)
    span, since = other_time[before + 1] - other_time[before], time - other_time[before]
    velocity = (other_centre[before + 1] - other_centre[before]) / span[:, None]
    expected, speed = other_centre[before] + since[:, None] * velocity, np.linalg.norm(velocity, axis=1)
    known = (since >= 0) & (since <= span) & (span < _LONGEST_SPAN)
    known &= np.abs(EARTH_RADIUS * speed / GROUND_SPEED - 1) < 0.2
    offset = EARTH_RADIUS * (centre - expected)[known]
    distance, along = np.linalg.norm(offset, axis=1), (offset * velocity[known]).sum(axis=1) / speed[known]
    tolerance = max(_TOLERANCE, scanner.footprint / 2)
    slack = GROUND_SPEED * (scanner.period + other_scanner.period) / 2
    astray = (distance**2 - along**2 > tolerance**2) | (np.abs(along) > tolerance + slack)
    if not astray.any():
        return None
    # A shift hides where it lies along the track, and one in longitude near the poles; if it fits, it holds for all.
    shift = _shift(centre[known], expected[known], velocity[known], slack, astray)
    lines = astray[nearest_lines(scans.time, time[known])] | (astray.mean() > 0.8 or shift is not None)
    steady = np.quantile(np.abs(distance - abs(np.median(along))), 0.95) < tolerance + 0.05 * np.median(distance)
    lag = float(np.median(along) / (EARTH_RADIUS * speed[known].mean())) if steady and astray.mean() > 0.8 else None
    return Disagreement(lines, float(np.median(distance[astray])), shift, lag)


def _shift(centre: Array, expected: Array, velocity: Array, slack: float, astray: Array) -> Array | None:
    """Least squares for a shift north and east, beside the lag between the moments by which the two date a line."""
    found, wanted, second_later = (np.array(latitude_longitude(at)) for at in (centre, expected, expected + velocity))
    to_km = _DEGREE * np.array([np.ones(len(centre)), np.cos(np.radians(wanted[0]))])
    apart, drift = (wrap_longitude(place - wanted) * to_km for place in (found, second_later))
    design = np.stack([to_km * [[1], [0]], to_km * [[0], [1]], drift], axis=-1).reshape(-1, 3)
    solution, _, rank, singular = np.linalg.lstsq(design / [_DEGREE, _DEGREE, GROUND_SPEED], apart.ravel())
    fitted = solution / [_DEGREE, _DEGREE, GROUND_SPEED]
    squares = ((design @ fitted).reshape(apart.shape) - apart) ** 2
    misfit = np.sqrt(max(squares.mean(), squares[:, astray].mean()))
    # On a short, straight piece of track a lag and a shift look alike.
    certain = rank == 3 and singular[-1] > 0.05 * singular[0] and misfit < _EXACT and abs(solution[2]) < slack
    return fitted[:2] if certain else None


def moved(scans: Scans, shift: Array) -> Scans:
    """The lines so many degrees further north and east."""
    return replace(
        scans,
        latitude=np.clip(scans.latitude + shift[0], -90, 90),
        longitude=wrap_longitude(scans.longitude + shift[1]),
    )
