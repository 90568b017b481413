"""Do the values belong to the places given for them? Coasts and the other instruments tell."""

from collections.abc import Iterator, Mapping

import numpy as np

from threei.core import topography
from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments.geometry import EARTH_RADIUS
from threei.instruments.instrument import Instrument, instruments
from threei.quality.robust import precision, present_channels, runs
from threei.quality.steps import REACH

_GRID_SECONDS, _GRID_SPOTS = 25.0, 11  # coasts are sought at MSU's spacing, where every footprint resolves them
_ICE_FREE = 50.0  # degree of latitude
_LEAST_CROSSINGS = 20
_COAST_CONTRAST = 4.0  # K rms between neighbours; with less the channel shows no coasts anywhere
FITS, _MISFITS = 0.45, 0.25  # correlations
_SIGMAS = 3.5  # of Fisher's z, below which a correlation of twins counts as none
OPPOSED = -0.5  # the correlation of two twins' tilts below which one instrument is mirrored
_CLEAR_TILT = 0.5  # K between the halves of a scan; an instrument's own asymmetry can make as much
_CHANGE_SECONDS = 50.0  # in which the air that they see changes
_TURNED = (2.4, 1.4)  # how much better a line continues the one before when mirrored: at a turn, and at the turn back


def nearest_lines(time: Array, others: Array) -> Array:
    return np.rint(np.interp(time, others, np.arange(len(others)))).astype(int)


def _correlation(one: Array, other: Array) -> float:
    both = np.isfinite(one + other)
    one, other = (values[both] - values[both].mean() for values in (one, other)) if both.any() else (one[:0], one[:0])
    return float(one @ other / np.sqrt((one @ one) * (other @ other) + 1e-12))


def coasts(scanner: Instrument, scans: Scans, lines: Array | None = None) -> str:
    """How a microwave window channel fits the map: "right", "mirrored", "wrong", or "" if that cannot be told."""
    fit, mirrored = coast_fits(scanner, scans, lines)
    if max(fit, mirrored) > FITS and abs(fit - mirrored) > 0.15:
        return "right" if fit > mirrored else "mirrored"
    return "wrong" if max(fit, mirrored) < _MISFITS else ""


def coast_fits(scanner: Instrument, scans: Scans, lines: Array | None = None) -> tuple[float, float]:
    """The window channel's correlation with the map, as given and mirrored; NaN where there are too few coasts.

    Land is far brighter than the sea, so its steps between neighbours follow those of the land fraction.
    """
    chosen = np.flatnonzero(np.abs(scans.latitude[:, scanner.spots // 2]) < _ICE_FREE)
    chosen = (chosen if lines is None else chosen[lines[chosen]])[:: max(1, round(_GRID_SECONDS / scanner.period))]
    grid = np.ix_(chosen, np.rint(np.linspace(0, scanner.spots - 1, _GRID_SPOTS)).astype(int))
    observed = scans.brightness_temperature[grid]
    windows = scanner.channels.microwave & scanner.channels.having("surface") & ~scanner.channels.having("temperature")
    windows &= 2 * np.isfinite(observed).sum(axis=(0, 1)) > observed[..., 0].size
    if not windows.any():
        return np.nan, np.nan
    window = observed[..., windows.argmax()]
    north, east = np.degrees(0.4 * scanner.footprint / EARTH_RADIUS) * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    corners = scans.latitude[grid][..., None] + north, scans.longitude[grid][..., None] + east
    land = 1 - topography.surface_at(*corners)[1].mean(axis=-1)
    following = np.diff(scans.time[chosen]) < 2 * _GRID_SECONDS
    given, mirrored, on_map = (np.diff(field, axis=0)[following].ravel() for field in (window, window[:, ::-1], land))
    known = np.isfinite(given + on_map)
    if (np.abs(on_map[known]) > 0.5).sum() < _LEAST_CROSSINGS or given[known].std() < _COAST_CONTRAST:
        return np.nan, np.nan
    return _correlation(given, on_map), _correlation(mirrored, on_map)


def _twin_series(scanner: Instrument, scans: Mapping[str, Scans], along: bool) -> Iterator[tuple[str, Array]]:
    """For each channel with a twin: that one's instrument, and (2, line) the two's tilts or changes, in K."""

    def series(temperature: Array) -> Array:
        across = np.linspace(-1, 1, temperature.shape[1])
        weights = (np.abs(across) < 0.7) if along else np.sign(across)
        return temperature @ (2 * weights / len(weights)).astype(temperature.dtype)

    own, apart = scans[scanner.name], round(_CHANGE_SECONDS / scanner.period)
    for channel, row in enumerate(scanner.channels.rows):
        for name, other in scans.items():
            if row.twin in (channels := instruments()[name].channels):
                theirs = series(other.brightness_temperature[..., channels.index(row.twin)])
                pair = np.array(
                    [series(own.brightness_temperature[..., channel]), np.interp(own.time, other.time, theirs)]
                )
                pair[1, np.abs(other.time[nearest_lines(own.time, other.time)] - own.time) > 15] = np.nan
                yield name, pair[:, apart:] - pair[:, :-apart] if along else pair


def _significant(scanner: Instrument, pair: Array) -> float:
    """The correlation of two series; zero if it may be chance."""
    independent = np.isfinite(pair.sum(axis=0)).sum() * scanner.period / _CHANGE_SECONDS
    found = _correlation(*pair)
    return found if np.arctanh(min(abs(found), 0.95)) ** 2 * (independent - 3) > _SIGMAS**2 else 0.0


def twins(
    scanner: Instrument, scans: Mapping[str, Scans], along: bool = False, lines: Array | slice = slice(None)
) -> tuple[str, float]:
    """The instrument with a twin of one of these channels, and how the two's tilts across the scan correlate.

    With `along`, it is their changes along the track, in the middle of the scan.
    """
    found = [(name, _significant(scanner, pair[:, lines])) for name, pair in _twin_series(scanner, scans, along)]
    return max([("", 0.0), *found], key=lambda it: abs(it[1]))


def _clearest(scanner: Instrument, pair: Array, sign: int) -> tuple[int, int] | None:
    """The start and stop of the stretch in which two tilts most clearly have this relative sign, if any has."""
    total = np.append(0, np.cumsum(np.nan_to_num(sign * pair[0] * pair[1] - _CLEAR_TILT**2)))
    stop = int((total - np.minimum.accumulate(total)).argmax())
    start = int(total[: stop + 1].argmin())
    return (start, stop) if sign * _significant(scanner, pair[:, start:stop]) > -OPPOSED else None


def opposed_lines(scanner: Instrument, scans: Mapping[str, Scans]) -> tuple[str, Array]:
    """An instrument that mirrors this one for part of the pass, and the lines up to where the two clearly agree.

    This finds a turn that `turned_lines` misses because the scene was symmetric there.
    """
    marked = np.zeros(len(scans[scanner.name].time), dtype=bool)
    for name, pair in _twin_series(scanner, scans, along=False):
        if opposed := _clearest(scanner, pair, -1):
            start, stop = opposed
            before, after = (_clearest(scanner, side, 1) for side in (pair[:, :start], pair[:, stop:]))
            if before or after:
                marked[before[1] if before else 0 : stop + after[0] if after else None] = True
                return name, marked
    return "", marked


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
    whole = np.isfinite(odd).all(axis=1)  # a missing value would pass for a turn
    lines, odd = lines[whole], odd[whole]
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
