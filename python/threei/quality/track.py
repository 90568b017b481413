"""Find wrong times and places, by holding each against the other, the scan pattern and the other instruments."""

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments import geometry
from threei.instruments.geometry import EARTH_RADIUS, distance_between, unit_vectors
from threei.instruments.instrument import Instrument
from threei.quality.robust import quantile

PASS_GAP = 3 * 3600.0  # s; lines further apart than this do not belong together
_FIRST_TIME, _LAST_TIME = (float(np.datetime64(year, "s").astype(np.int64)) for year in ("1978", "2060"))
GROUND_SPEED = 6.6  # km/s
_TRACK_TOLERANCE = (15.0, 0.06)  # km, and share of the distance flown
_NEAR = 4.5  # scan periods; it reaches across the HIRS/2 calibration gap
_NEIGHBOURS = 4  # in order of time, with which each line is compared
_ADJOINING = 200.0  # km; more than one MSU line or the HIRS calibration gap
_APART = 30.0  # km between two instruments, or half a footprint
_SPOT_SPACING = (0.5, 1.7)  # times the file's usual spacing at that scan position


def plausible_times(time: Array, one_pass: bool = False) -> Array:
    """Which times lie within the record, and not in a small group hours away from the rest."""
    plausible = (time > _FIRST_TIME) & (time < _LAST_TIME)
    order = np.flatnonzero(plausible)[np.argsort(time[plausible])]
    if len(order):
        group = np.cumsum(np.append(0, np.diff(time[order]) > PASS_GAP))
        sizes = np.bincount(group)
        plausible[order] = group == sizes.argmax() if one_pass else sizes[group] * 10 > sizes.max()
    return plausible


def misplaced_spots(latitude: Array, longitude: Array) -> Array:
    """Spots (line, spot) that have a location, but not at the usual distance from a neighbour in their line."""
    outside = (np.abs(latitude) > 90) | (np.abs(longitude) > 180)
    north, east = (np.radians(np.where(outside, np.nan, angle)) for angle in (latitude, longitude))
    # The haversine formula keeps its accuracy in single precision.
    haversine = np.sin(np.diff(north) / 2) ** 2
    haversine += np.cos(north[:, 1:]) * np.cos(north[:, :-1]) * np.sin(np.diff(east) / 2) ** 2
    spacing = 2 * EARTH_RADIUS * np.sqrt(np.abs(haversine))
    ratio = spacing / quantile(np.where(spacing > 2, spacing, np.nan)[:: 1 + len(spacing) // 200].T)
    usual = np.pad((ratio > _SPOT_SPACING[0]) & (ratio < _SPOT_SPACING[1]), ((0, 0), (1, 1)))
    judged = np.pad(np.isfinite(spacing), ((0, 0), (1, 1)))
    known = latitude[np.isfinite(north)]
    if len(known) > 10 * latitude.shape[1] and np.ptp(known) < 1:  # ten lines span more, wherever they are
        return np.isfinite(north) | outside
    return outside | ((judged[:, 1:] | judged[:, :-1]) & ~(usual[:, 1:] | usual[:, :-1]))


def off_track(scanner: Instrument, time: Array, latitude: Array, longitude: Array) -> Array:
    """Lines, given in the order of the file, whose time and place do not go together.

    Lines close in time that lie as far apart as the satellite flies are joined into stretches. A jump between
    stretches is no fault in itself, nor is a gap. A line is wrong if it agrees with none of its neighbours, if it
    falls within the time of a longer stretch, or if its short stretch adjoins a long one in the file and on the
    ground but not in time.
    """
    left, right = _central_places(scanner, latitude, longitude)
    wrong = np.zeros(len(time), dtype=bool)
    lines = np.flatnonzero(np.isfinite(left + right).all(axis=1))
    lines = lines[np.argsort(time[lines], kind="stable")]
    time, centre, ahead = time[lines], (left + right)[lines], np.cross(left, right)[lines]
    centre /= np.maximum(np.linalg.norm(centre, axis=1, keepdims=True), 1e-9)

    first, second = _near_pairs(time, _NEAR * scanner.period)
    flown = GROUND_SPEED * (time[second] - time[first])
    distance = distance_between(centre[first], centre[second])
    forward = np.einsum("ij,ij->i", centre[second] - centre[first], ahead[first]) > 0
    moving = flown > _TRACK_TOLERANCE[0]
    agree = np.abs(distance - flown) < _TRACK_TOLERANCE[0] + _TRACK_TOLERANCE[1] * flown
    agree &= ~moving | (forward == (2 * forward[agree & moving].sum() >= (agree & moving).sum()))
    if not (agree & moving).any():  # no track to hold the lines against: it stands still, or is not an orbit's
        wrong[lines] = moving.any() and np.median(distance[moving] / flown[moving]) < 0.1
        return wrong

    stretch = _components(len(lines), first[agree], second[agree])
    if not stretch.any():
        return wrong
    size = np.bincount(stretch)[stretch]
    travels = np.isin(stretch, stretch[first[agree & moving]])
    contradicted = np.isin(np.arange(len(lines)), (first[~agree], second[~agree]))
    wrong[lines] = (contradicted & ~travels) | _within_longer(time, stretch, size)
    in_file = np.argsort(lines)
    wrong[lines] |= np.isin(stretch, _displaced(time[in_file], centre[in_file], stretch[in_file], size[in_file]))
    return wrong


def _central_places(scanner: Instrument, latitude: Array, longitude: Array) -> list[Array]:
    spots = scanner.spots // 2 - 1, (scanner.spots + 1) // 2
    return [unit_vectors(latitude[:, spot], longitude[:, spot]) for spot in spots]


def _near_pairs(time: Array, reach: float) -> tuple[Array, Array]:
    """Each line, in order of time, with those of the next few that follow within `reach` seconds."""
    first = np.repeat(np.arange(len(time)), _NEIGHBOURS)
    second = first + np.tile(np.arange(1, _NEIGHBOURS + 1), len(time))
    near = np.append(time, [np.inf] * _NEIGHBOURS)[second] - time[first] < reach
    return first[near], second[near]


def _components(count: int, first: Array, second: Array) -> Array:
    """For each node of a graph, the lowest node that it is connected with."""
    label = np.arange(count)
    while (label[first] != label[second]).any():
        ends = label[first], label[second]
        np.minimum.at(label, np.maximum(*ends), np.minimum(*ends))
        while (label[label] != label).any():
            label = label[label]
    return label


def _within_longer(time: Array, stretch: Array, size: Array) -> Array:
    """Lines, in order of time, that have one longer stretch close by on both sides, or share their time with one."""
    padded = [np.pad(values, _NEIGHBOURS, constant_values=-1) for values in (time, stretch, size)]
    times, stretches, sizes = (np.lib.stride_tricks.sliding_window_view(item, 2 * _NEIGHBOURS + 1) for item in padded)
    longer = sizes > size[:, None]
    before, after = stretches[:, :_NEIGHBOURS, None], stretches[:, None, _NEIGHBOURS + 1 :]
    enclosed = ((before == after) & longer[:, :_NEIGHBOURS, None]).any(axis=(1, 2))
    return enclosed | (longer & (np.abs(times - time[:, None]) < 1)).any(axis=1)


def _displaced(time: Array, centre: Array, stretch: Array, size: Array) -> Array:
    """The short stretches that continue a far longer one in the file and on the ground, at quite another time."""
    distance = distance_between(centre[:-1], centre[1:])
    torn = (distance < _ADJOINING) & (GROUND_SPEED * np.abs(np.diff(time)) > distance + _ADJOINING / 2)
    return np.append(stretch[1:][torn & (3 * size[1:] < size[:-1])], stretch[:-1][torn & (3 * size[:-1] < size[1:])])


def disagreement(
    scanner: Instrument, scans: Scans, other_scanner: Instrument, other: Scans
) -> tuple[Array, float] | None:
    """The lines, if any, that are not where the other has the satellite; and the lag in s that explains them, or 0."""
    centre = np.mean(_central_places(scanner, scans.latitude, scans.longitude), axis=0)
    theirs = np.mean(_central_places(other_scanner, other.latitude, other.longitude), axis=0)
    times, theirs = other.time[np.isfinite(theirs[:, 0])], theirs[np.isfinite(theirs[:, 0])]
    if len(times) < 2:
        return None
    before = np.clip(np.searchsorted(times, scans.time) - 1, 0, len(times) - 2)
    span, since = times[before + 1] - times[before], scans.time - times[before]
    velocity = (theirs[before + 1] - theirs[before]) / span[:, None]
    offset, speed = centre - theirs[before] - since[:, None] * velocity, EARTH_RADIUS * np.linalg.norm(velocity, axis=1)
    known = (since >= 0) & (since <= span) & (span < 60) & np.isfinite(centre[:, 0])
    known &= np.abs(speed / GROUND_SPEED - 1) < 0.2
    distance = EARTH_RADIUS * np.linalg.norm(offset[known], axis=1)
    along = (EARTH_RADIUS**2 * (offset * velocity).sum(axis=1) / speed)[known]
    tolerance, slack = max(_APART, scanner.footprint / 2), GROUND_SPEED * (scanner.period + other_scanner.period) / 2
    usual = np.clip(quantile(along), -slack, slack)  # the two date a line by different moments of its scan
    if not (astray := (distance**2 - along**2 > tolerance**2) | (np.abs(along - usual) > tolerance)).any():
        return None
    steady = np.quantile(np.abs(distance - abs(np.median(along))), 0.95) < tolerance + 0.05 * np.median(distance)
    lines = (np.interp(scans.time, scans.time[known], astray) > 0.5) | (astray.mean() > 0.4)  # a shift hides in places
    return lines, float(np.median(along) / speed[known].mean()) * bool(steady and astray.mean() > 0.8)


def move_along(scans: Scans, lag: float) -> None:
    """Give the lines, in place, the times and places that are so many seconds further along their own track."""
    lines = np.flatnonzero(np.isfinite(scans.latitude).mean(axis=1) > 0.5)
    time, places = scans.time[lines], unit_vectors(scans.latitude[lines], scans.longitude[lines])
    scans.time[:] += lag
    after = np.clip(np.searchsorted(time, scans.time), 1, len(time) - 1)
    share = ((scans.time - time[after - 1]) / (time[after] - time[after - 1]))[:, None, None]
    places = places[after - 1] * (1 - share) + places[after] * share
    scans.latitude[:], scans.longitude[:] = geometry.latitude_longitude(places)
    if scans.solar_zenith_angle is not None:
        scans.solar_zenith_angle[:] = geometry.solar_zenith_angle(scans.time[:, None], scans.latitude, scans.longitude)
    beyond = np.minimum(np.abs(scans.time - time[after]), np.abs(scans.time - time[after - 1])) > 50  # s; it curves
    scans.brightness_temperature[beyond[:, None] | np.isnan(scans.latitude)] = np.nan
