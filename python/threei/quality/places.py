"""Do the values belong to the places and angles given for them? Other labels are tried, for a better fit."""

import numpy as np

from threei.core import topography
from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments.geometry import satellite_zenith_angle, scan_angles
from threei.instruments.instrument import instruments
from threei.quality.cells import LAND, MAP, ROW, ZONES, Cells, zone_means
from threei.quality.robust import best_run, estimators, quantile, spread

_LAGS = np.array([-12, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 12])  # rows
_GIVEN = len(_LAGS) // 2
_ACROSS = 0.2  # the weight of the structure across the scan, beside the changes along the track
_LEAST_ROWS = 24
_BETTER, _CHANCE = 0.1, 5.0  # other labels must beat the given by this share, and by so many standard deviations
_SIGNIFICANT = (3.8, 3.2)  # standard deviations, for a stretch that is moved in time, and for one across the scan
_LEAST_AGREEMENT = 0.25  # for a stretch to be judged; a lone HIRS has less with the map
_RELATED = 1.6  # times the agreement at the longest lags; sound instruments have over 3
_TIE = 0.85  # of the best owner's gain, from which another may as well be at fault
_SLIPS = np.array([-3, -2, -1, 1, 2, 3])  # spots
_SCAN_BIAS = 0.3  # times a channel's `step`: how much a sound instrument's two sides may differ
_LIMB_ERROR = 0.2  # spots, that this leaves in the centre of the limb effect
_MEMORY = 30  # rows, over which the weather keeps its tilt across the scan
_SLIPPED = (5.0, 2.0, 45.0)  # log of the odds: for a pass, for one known to be mispointed, and for a stretch


def coast_fit(cells: Cells | None, name: str, lines: Array | slice = slice(None)) -> float:
    """How a microwave window channel's changes along the track correlate with the land's; NaN with too few coasts."""
    table = instruments()[name].channels
    windows = np.flatnonzero(table.microwave & table.having("surface") & ~table.having("temperature"))
    if cells is None or not (columns := (cells.owner == name) & np.isin(cells.channel, windows)).any():
        return np.nan
    rows = np.isin(np.arange(len(cells.time)), cells.rows[name][lines]) & cells.whole & (np.abs(cells.latitude) < 50)
    seen, land = np.diff(cells.values[..., [columns.argmax(), -2]], axis=0)[rows[1:] & rows[:-1]].reshape(-1, 2).T
    # Beyond 50 degrees ice hides the coasts, and a channel with steps under 4 K shows none anywhere.
    return np.corrcoef(seen, land)[0, 1] if (np.abs(land) > LAND / 3).sum() >= 20 and seen.std() > 4 else np.nan


def _relabelled(values: Array, how: tuple[int, int] | None) -> Array:
    """Mirrored, or moved by so many rows or zones."""
    return values[:, ::-1] if how is None else np.roll(values, sum(how), axis=int(how[1] != 0))


def relabelling(cells: Cells) -> tuple[list[str], slice, float]:
    """The owners, if any, that agree far better with the rest once their values are moved; in which rows; and how.

    Agreement is the sum of the squared correlations between two owners' whitened changes along the track. The values
    belong so many seconds later; 0 means mirrored, and NaN nowhere near. Of several owners, any may be the wrong one.
    """
    owners, tried = list(dict.fromkeys(cells.owner.tolist())), [*((lag, 0) for lag in _LAGS), None]
    member = np.array(owners)[:, None] == cells.owner
    same, change = member.T @ member, np.diff(cells.values, axis=0, prepend=cells.values[:1])
    change += _ACROSS * (cells.values - cells.values.mean(axis=1, keepdims=True))
    change[~cells.whole | ~np.roll(cells.whole, 1) | (np.diff(cells.time, prepend=0) > 1.5 * ROW)] = 0
    flat, rows = change.reshape(-1, len(same)), change[:, 0].any(axis=1).sum()
    if rows < _LEAST_ROWS:
        return [], slice(0), 0
    for share in (same / same.sum(axis=0) / 2, 0 * same):  # fronts are weighed down, so that no few cells decide
        covariance = flat.T @ flat * same / (rows * ZONES) + 1e-3 * np.eye(len(same))
        flat = flat @ np.linalg.inv(np.linalg.cholesky(covariance)).T.astype(np.float32)
        flat /= np.sqrt(1 + flat**2 @ share.astype(np.float32))
    change = flat.reshape(change.shape)
    ahead = [_relabelled(change, lag).reshape(flat.shape).T @ flat * ~same / (rows * ZONES) for lag in tried[_GIVEN:]]
    agreement = (np.array([*(it.T for it in ahead[-2:0:-1]), *ahead]) ** 2).sum(axis=2) @ member.T  # (tried, owner)
    strange = (agreement.max(axis=0) < _RELATED * agreement[[0, 1, -3, -2]].mean(axis=0))[:-1]
    if strange.any() and len(owners) > 2 and rows > max(0.7 * len(change), 3 * _LEAST_ROWS):
        return [owners[np.flatnonzero(strange)[-1]]], slice(None), np.nan  # a sound microwave would fit the map
    gain, chance = agreement - agreement[_GIVEN], (member.sum(axis=1) * (~member).sum(axis=1) / ZONES) ** 0.5 / rows
    index, owner = np.unravel_index(gain.argmax(), gain.shape)
    if gain.max() > _BETTER * agreement[_GIVEN, owner] + _CHANCE * chance[owner]:
        lag, near = (tried[index] or (0, 0))[0], np.s_[index - 1 : index + 2]
        if 0 < index < len(_LAGS) - 1:  # the top of a parabola
            lag = np.roots(np.polyder(np.polyfit(_LAGS[near], agreement[near, owner], 2)))[0]
        return _suspects(owners, gain.max(axis=0)), slice(None), ROW * lag

    if agreement[_GIVEN].max() < _LEAST_AGREEMENT:
        return [], slice(0), 0
    tried += [(0, -1), (0, 1)]
    expected, gains = change @ ahead[0].astype(np.float32), np.zeros((len(owners), len(tried), len(change)))
    for columns, fits in zip(member, gains, strict=True):
        own, wanted = change.compress(columns, axis=2), expected.compress(columns, axis=2)
        fits[:] = [np.einsum("rzc,rzc->r", _relabelled(own, lag), wanted) for lag in tried]
    totals = np.cumsum(gains := gains - gains[:, _GIVEN, None], axis=2)
    owner, index, _ = np.unravel_index((totals - np.minimum.accumulate(totals, axis=2)).argmax(), totals.shape)
    total, start, stop = best_run(gain := gains[owner, index])
    if not total > _SIGNIFICANT[bool(index >= len(_LAGS))] * np.linalg.norm(gain[start:stop]):
        return [], slice(0), 0
    names = _suspects(owners, gains[..., start:stop].sum(axis=2).max(axis=1))
    _, start, stop = best_run(gain + 0.2 * total / (stop - start))  # as far as the given labels are not the better
    return (
        names,
        slice((start - 1) * (start > 3), stop + 1 + 3 * (stop + 4 > len(change))),
        np.nan if tried[index] else 0,
    )


def _suspects(owners: list[str], gain: Array) -> list[str]:
    """Those that gain most by other labels. The map is at fault, and so all, only where no instrument would do."""
    return [name for name, own in zip(owners[:-1], gain, strict=False) if own >= _TIE * gain.max()] or [MAP]


def limb_centre(cells: Cells, name: str, scans: Scans) -> Array:
    """(row,) by how many spots the centre of an instrument's limb effect lies after that of its zenith angles."""
    scanner = instruments()[name]
    nominal = satellite_zenith_angle(scan_angles(name) + np.array([[-0.5], [0.5]]) * scanner.step)
    given = quantile(scans.satellite_zenith_angle[:: 1 + len(scans.time) // 20].T)
    path, before, after = zone_means(scanner, -np.log(np.cos(np.radians([given, *nominal])))[..., None])[..., 0]
    limb = (cells.usual[1] + cells.usual[-2] - 2 * cells.usual[ZONES // 2]) / (path[1] + path[-2])
    inverse = np.linalg.inv(cells.covariance + np.diag(_SCAN_BIAS * cells.step) ** 2)
    weights = estimators(inverse, (limb * (cells.owner == name))[:, None])[:, 0]
    inner = slice(None) if scanner.spots > ZONES else slice(1, -1)  # a slip loses the last spot
    seen, slope = (cells.values @ weights + cells.usual @ weights - path)[:, inner], (before - after)[inner]
    return np.where(cells.whole, seen @ slope / (slope @ slope), np.nan)


def slipped_rows(centre: Array) -> slice:
    """The stretch, if any, in which the `limb_centre` is a spot aside. Weather can do as much, but not at a stroke."""
    scatter = np.maximum(spread(centre[8:] - centre[:-8]) / 2**0.5, _LIMB_ERROR)
    apart = max((it - min(quantile(it, 0.3), 0.2) for it in (centre, -centre)), key=lambda it: best_run(it - 0.5))
    total, start, stop = best_run(apart - 0.5)
    sharp = any(abs(quantile(centre[end : end + 5]) - quantile(centre[end - 5 : end])) > 0.6 for end in (start, stop))
    sure = total / (8 * scatter**2) * (1 + sharp) > _SLIPPED[2] and scatter < 0.4 and stop - start > 8
    return (
        slice(*best_run(apart - 0.33)[1:]) if sure and spread(np.delete(centre, np.s_[start:stop])) < 0.6 else slice(0)
    )


def slip(cells: Cells, name: str, scans: Scans, centre: Array, known: bool) -> int:
    """How many spots after their own places an instrument's values lie, by the `limb_centre` and the coasts."""
    middle, share = quantile(centre), _MEMORY / cells.whole.sum()
    variance = _LIMB_ERROR**2 + spread(centre - middle) ** 2 * share + (share / 2) ** 2
    odds = _SLIPS * (middle - _SLIPS / 2) / variance + 1 - np.abs(_SLIPS)
    odds -= max(odds.max() - min(2 * instruments()[name].step, 9), 0)  # another tilt could do as much, in a fine scan
    if odds.max() > -_SLIPPED[0] and scans.water_fraction is None:  # a swath's own surface need not be the real one
        odds += min(0.4 + 0.15 / share, 1) * (coasts := _coast_gains(cells, name, scans)) * np.abs(coasts)
    return int(_SLIPS[odds.argmax()]) * bool(odds.max() > _SLIPPED[known])


def _coast_gains(cells: Cells, name: str, scans: Scans) -> Array:
    """(slip,) standard deviations by which the window channels' edges across the scan then fit the map's better."""
    lines = np.argsort(-np.abs(np.diff(cells.values[..., -2:], axis=1)).sum(axis=(1, 2))[cells.rows[name]])[:200]
    altitude, water = topography.surface_at(scans.latitude[lines], scans.longitude[lines])
    on_map = np.nan_to_num(np.diff([water, altitude / 500]).clip(-1, 1))[..., 3:-3]
    edges = np.diff(scans.brightness_temperature[lines][..., instruments()[name].channels.having("surface")], axis=1)
    edges = np.nan_to_num(edges / (np.abs(edges) + 3)).sum(axis=2)  # beyond 3 K a coast is no clearer than a cloud
    fits = []
    for spots in (0, *_SLIPS):
        products = (np.roll(edges, -spots, axis=1)[:, 3:-3] * on_map).sum(axis=2)
        coast, rise = (np.bincount(cells.rows[name][lines], product) for product in products)
        fits.append(np.abs(coast) - rise)  # the land may be warmer or colder than the sea, but mountains are colder
    gains = np.array(fits[1:]) - fits[0]
    return np.nan_to_num(gains.sum(axis=1) / np.linalg.norm(gains, axis=1))
