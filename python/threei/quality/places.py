"""Do the values belong to the places given for them? Coasts, the other instruments and their tracks tell."""

from collections.abc import Mapping

import numpy as np

from threei.core import topography
from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors
from threei.instruments.instrument import Instrument, instruments
from threei.quality.robust import precision, present_channels, runs
from threei.quality.steps import REACH
from threei.quality.track import GROUND_SPEED

_TRACK_TOLERANCE = 30.0  # km between two instruments' tracks; along them, also the flight during half of each scan
_GRID_SECONDS, _GRID_SPOTS = 25.0, 11  # coasts are sought at MSU's spacing, where every footprint resolves them
_ICE_FREE = 50.0  # degree of latitude
_LEAST_CROSSINGS = 20
_COAST_CONTRAST = 4.0  # K rms between neighbours; with less the channel shows no coasts anywhere
_FITS, _MISFITS = 0.45, 0.25  # correlations
_LEAST_TWIN_LINES = 40
_TURNED = (2.4, 1.4)  # how much better a line continues the one before when mirrored: at a turn, and at the turn back


def nearest_lines(time: Array, others: Array) -> Array:
    return np.rint(np.interp(time, others, np.arange(len(others)))).astype(int)


def _correlation(one: Array, other: Array) -> float:
    both = np.isfinite(one + other)
    one, other = (values[both] - values[both].mean() for values in (one, other)) if both.any() else (one[:0], one[:0])
    return float(one @ other / np.sqrt((one @ one) * (other @ other) + 1e-12))


def coasts(scanner: Instrument, scans: Scans, lines: Array | None = None) -> str:
    """How a microwave window channel fits the map: "right", "mirrored", "wrong", or "" if that cannot be told.

    Land is far brighter than the sea, so its steps between neighbours follow those of the land fraction.
    """
    chosen = np.flatnonzero(np.abs(scans.latitude[:, scanner.spots // 2]) < _ICE_FREE)
    chosen = (chosen if lines is None else chosen[lines[chosen]])[:: max(1, round(_GRID_SECONDS / scanner.period))]
    grid = np.ix_(chosen, np.rint(np.linspace(0, scanner.spots - 1, _GRID_SPOTS)).astype(int))
    observed = scans.brightness_temperature[grid]
    windows = scanner.channels.microwave & scanner.channels.having("surface") & ~scanner.channels.having("temperature")
    windows &= 2 * np.isfinite(observed).sum(axis=(0, 1)) > observed[..., 0].size
    if not windows.any():
        return ""
    window = observed[..., windows.argmax()]
    north, east = np.degrees(0.4 * scanner.footprint / EARTH_RADIUS) * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    corners = scans.latitude[grid][..., None] + north, scans.longitude[grid][..., None] + east
    land = 1 - topography.surface_at(*corners)[1].mean(axis=-1)
    following = np.diff(scans.time[chosen]) < 2 * _GRID_SECONDS
    given, mirrored, on_map = (np.diff(field, axis=0)[following].ravel() for field in (window, window[:, ::-1], land))
    known = np.isfinite(given + on_map)
    if (np.abs(on_map[known]) > 0.5).sum() < _LEAST_CROSSINGS or given[known].std() < _COAST_CONTRAST:
        return ""
    fit, mirrored_fit = _correlation(given, on_map), _correlation(mirrored, on_map)
    if max(fit, mirrored_fit) > _FITS and abs(fit - mirrored_fit) > 0.15:
        return "right" if fit > mirrored_fit else "mirrored"
    return "wrong" if max(fit, mirrored_fit) < _MISFITS else ""


def _tilts(temperature: Array) -> Array:
    """(line, channel): one half of the scan less the other."""
    across = np.sign(np.arange(temperature.shape[1]) - (temperature.shape[1] - 1) / 2)
    return across.astype(temperature.dtype) @ temperature


def twins(scanner: Instrument, scans: Mapping[str, Scans]) -> tuple[str, float]:
    """The instrument with a twin of one of these channels, and how the two's tilts across the scan correlate."""
    own, best = scans[scanner.name], ("", 0.0)
    for channel, row in enumerate(scanner.channels.rows):
        for name, other in scans.items():
            if row.twin in (channels := instruments()[name].channels):
                nearest = nearest_lines(own.time, other.time)
                mine = _tilts(own.brightness_temperature[..., channel, None])[:, 0]
                theirs = _tilts(other.brightness_temperature[..., channels.index(row.twin), None])[nearest, 0]
                both = np.isfinite(mine + theirs) & (np.abs(other.time[nearest] - own.time) < 15)
                if both.sum() * scanner.period > _LEAST_TWIN_LINES * 6.4:
                    best = max(best, (name, _correlation(mine[both], theirs[both])), key=lambda pair: abs(pair[1]))
    return best


def turned_lines(scans: Scans) -> Array:
    """The lines that run the other way from most of their stretch, by the places where the scan turns round."""
    temperature = scans.brightness_temperature
    lines = np.flatnonzero(present_channels(temperature).any(axis=1))
    # The odd part of the scan, in three zones from nadir to the limb, changes sign at a turn.
    across = np.linspace(-0.999, 0.999, temperature.shape[1])
    zones = np.sign(across) * ((3 * np.abs(across)).astype(int) == np.arange(3)[:, None])
    odd = (zones.astype(temperature.dtype) @ temperature)[lines].reshape(
        len(lines), zones.shape[0] * temperature.shape[2]
    )
    odd = odd[:, 2 * np.isfinite(odd).sum(axis=0) > len(lines)]
    kept, turned = odd[1:] - odd[:-1], odd[1:] + odd[:-1]
    inverse = precision(kept)
    kept, turned = (np.einsum("ij,ij->i", change @ inverse, change) for change in np.nan_to_num([kept, turned]))
    ratio = np.sqrt(kept / np.maximum(turned, max(odd.shape[1], 1)))
    if len(lines) < 4 * odd.shape[1]:  # too few to know the weather's covariance by
        ratio /= 1.4
    marked = np.zeros(len(temperature), dtype=bool)
    for start, stop in runs(np.diff(scans.time[lines]) < REACH):
        own = ratio[start:stop]
        turns = own > _TURNED[0]
        if turns.sum() % 2:  # the turn back may lie in a scene that is nearly symmetric
            turns |= own >= max(own[~turns].max(initial=0), _TURNED[1])
        other_way = np.append(0, np.cumsum(turns) % 2)
        marked[lines[start : stop + 1]] = other_way != (other_way.mean() > 0.5)
    return marked


def _nadir(scans: Scans) -> tuple[Array, Array]:
    """The times of the lines that have a location, and their centres as unit vectors."""
    middle = [(scans.latitude.shape[1] - 1) // 2, scans.latitude.shape[1] // 2]
    centre = unit_vectors(scans.latitude[:, middle], scans.longitude[:, middle]).mean(axis=1)
    known = np.isfinite(centre[:, 0])
    return scans.time[known], centre[known]


def tracks_apart(scanner: Instrument, scans: Scans, other_scanner: Instrument, other: Scans) -> tuple[Array, float]:
    """The lines of `scans` that are not where the other instrument has the satellite, and how far off in km."""
    (time, centre), (other_time, other_centre) = _nadir(scans), _nadir(other)
    before = np.clip(np.searchsorted(other_time, time) - 1, 0, len(other_time) - 2)
    apart = np.zeros(len(scans.time), dtype=bool)
    if len(other_time) < 2:
        return apart, 0.0
    span, since = other_time[before + 1] - other_time[before], time - other_time[before]
    flight = EARTH_RADIUS * (other_centre[before + 1] - other_centre[before])
    offset = EARTH_RADIUS * (centre - other_centre[before]) - (since / span)[:, None] * flight
    length, distance = np.linalg.norm(flight, axis=1), np.linalg.norm(offset, axis=1)
    along = np.abs(np.einsum("ij,ij->i", offset, flight)) / length
    comparable = (since >= 0) & (since <= span) & (span < 60) & (np.abs(length / span / GROUND_SPEED - 1) < 0.2)
    slack = GROUND_SPEED * (scanner.period + other_scanner.period) / 2
    astray = ((along > _TRACK_TOLERANCE + slack) | (distance**2 - along**2 > _TRACK_TOLERANCE**2))[comparable]
    if not astray.any():
        return apart, 0.0
    # A shift in longitude hardly shows near the poles, so what holds for most of the pass holds for all.
    apart = astray[nearest_lines(scans.time, time[comparable])] | (astray.mean() > 0.6)
    return apart, float(np.median(distance[comparable][astray]))
