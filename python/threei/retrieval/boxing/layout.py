"""Which spots there are, and which of them make a box (1988, section 2 and Fig. 1).

The spots are HIRS's. Where it has none, lines of the same pattern are laid along the microwave sounder's scan.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import COLUMNS, SPOTS, average_rows
from threei.core.swath import Scans
from threei.instruments import geometry
from threei.instruments.instrument import Instrument, instruments
from threei.retrieval.boxing.mapping import Views, coinciding

HIRS = instruments()["hirs"]
LINES = 3  # in a row of boxes

_HALF_SCAN = (4, 4, 3, 3, 3, 3, 2, 2, 2, 2)  # spots in a box, from nadir to the limb
_WIDTHS = np.array(_HALF_SCAN[::-1] + _HALF_SCAN)
_FEWEST_LAID = 2 * LINES  # beside HIRS: its calibration, with a lost line or two, stays a gap
_LONGEST_STEP = 2.5  # periods between the sounder's lines: one lost line is bridged


def row_lines(line_time: Array, oversample: bool = False, laid: Array | None = None) -> Array:
    """(row, 3): the lines of each row of boxes, then -1. No row spans a gap, and every line is in a row.

    With `oversample`, consecutive rows share two lines. `laid` marks the lines that are not HIRS's: they have rows of
    their own, which begin at fixed times, wherever the pass was cut.
    """
    line = np.arange(len(line_time))
    after_gap = np.diff(line_time, prepend=-np.inf) > 1.5 * HIRS.period
    if laid is not None:
        after_gap[1:] |= laid[1:] != laid[:-1]
        after_gap |= laid & (np.rint(line_time / HIRS.period) % LINES == 0) & (not oversample)
    run = after_gap.cumsum() - 1
    start = line[after_gap][run]
    stop = np.append(line[after_gap][1:], len(line))[run]
    opens = after_gap | (line + LINES <= stop) if oversample else (line - start) % LINES == 0
    lines = line[opens, None] + np.arange(LINES)
    return np.where(lines < stop[opens, None], lines, -1)


def box_members(lines: Array) -> Array:
    """(box, SPOTS): indices into the flattened spots, line after line, then -1."""
    line, spot = np.divmod(np.arange(SPOTS), _WIDTHS[:, None])  # (column, member)
    line = np.pad(lines, ((0, 0), (0, SPOTS)), constant_values=-1)[:, line]
    members = line * HIRS.spots + (_WIDTHS.cumsum() - _WIDTHS)[:, None] + spot
    return np.where(line >= 0, members, -1).reshape(len(lines) * COLUMNS, SPOTS).astype(np.int32)


def box_means(values: Array, members: Array) -> Array:
    """The mean over each box's finite spots of a field (line, spot)."""
    return average_rows(np.reshape(values, (-1, 1)), members)[:, 0]


def some_lines(scans: Scans, lines: Array | slice) -> Scans:
    return replace(scans, **{name: values[lines] for name, values in vars(scans).items() if values is not None})


def with_stand_ins(hirs: Scans | None, sounder: Scans, instrument: Instrument) -> tuple[Scans, Array]:
    """HIRS's lines together with blank ones wherever the sounder alone has looked, and the mask of those."""
    if sounder.scattered:
        alone = np.ones(len(sounder.time), bool)
        if hirs is not None:
            alone = np.isnan(coinciding(Views.of(hirs), hirs.latitude[..., None], Views.of(sounder))[:, 0, 0])
        blank = _as_hirs(some_lines(sounder, alone), instrument)
    elif hirs is None:
        blank = _laid_along(sounder, instrument, None)
    else:
        located = np.isfinite(hirs.latitude + hirs.satellite_zenith_angle).any(axis=1)
        blank = _laid_along(sounder, instrument, hirs.time[located])
        if not located.all():  # lines without a place give way
            hirs = some_lines(hirs, located | (_distance(hirs.time, blank.time) > HIRS.period))
    if hirs is None:
        return blank, np.ones(len(blank.time), bool)
    if not len(blank.time):
        return hirs, np.zeros(len(hirs.time), bool)
    order = np.argsort(np.append(hirs.time, blank.time), kind="stable")

    def joined(name: str) -> Array | None:
        if getattr(hirs, name) is None and getattr(blank, name) is None:
            return None
        parts = [(getattr(one, name), one.latitude.shape) for one in (hirs, blank)]
        return np.concatenate([np.full(shape, np.nan) if part is None else part for part, shape in parts])[order]

    arrays: dict[str, Any] = {name: joined(name) for name in vars(hirs) if name != "is_antenna_temperature"}
    return Scans(**arrays), order >= len(hirs.time)


def _as_hirs(scans: Scans, instrument: Instrument) -> Scans:
    """Scattered spots, with no radiances and with their positions counted as HIRS's."""
    assert scans.scan_position is not None
    position = (scans.scan_position - (instrument.spots + 1) / 2) * instrument.step / HIRS.step + (HIRS.spots + 1) / 2
    return replace(scans, brightness_temperature=_nothing(scans.latitude.shape), scan_position=position)


def _nothing(shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(np.float32(np.nan), (*shape, len(HIRS.channels)))


def _distance(time: Array, others: Array) -> Array:
    """From each time to the nearest of the others."""
    bounded = np.concatenate([[-np.inf], others, [np.inf]])
    following = np.searchsorted(bounded, time)
    return np.minimum(bounded[following] - time, time - bounded[following - 1])


def _laid_along(sounder: Scans, instrument: Instrument, hirs_time: Array | None) -> Scans:
    """The lines that a HIRS would have scanned between the sounder's, where the real one has none."""
    usable = np.flatnonzero(np.isfinite(sounder.latitude + sounder.satellite_zenith_angle).mean(axis=1) > 0.5)
    time, longest = sounder.time[usable], _LONGEST_STEP * instrument.period
    slots = np.ceil(time[:-1, None] / HIRS.period) + np.arange(np.ceil(longest / HIRS.period))
    inside = (slots * HIRS.period < time[1:, None]) & (np.diff(time) < longest)[:, None]
    if hirs_time is not None:
        inside &= _distance(slots * HIRS.period, hirs_time) > 0.75 * HIRS.period
    before, slots = np.nonzero(inside)[0], slots[inside]
    if hirs_time is not None:
        run = np.cumsum(np.diff(slots, prepend=-np.inf) > 1)
        long_enough = np.bincount(run)[run] >= _FEWEST_LAID
        before, slots = before[long_enough], slots[long_enough]

    # Across the scan, places are linear in the angle at the Earth's centre; along it, in time.
    angles = geometry.scan_angles(instrument.name), geometry.scan_angles(HIRS.name)
    own, wanted = (np.sign(angle) * geometry.satellite_zenith_angle(angle) - angle for angle in angles)
    left = np.clip(np.searchsorted(own, wanted) - 1, 0, instrument.spots - 2)
    rightward = ((wanted - own[left]) / np.diff(own)[left])[:, None]
    forward = ((slots * HIRS.period - time[before]) / np.diff(time)[before])[:, None, None]
    lines = usable[np.stack([before, before + 1])]

    def between(values: Array) -> Array:
        """(line, HIRS spot, k) from (the line before or after, line, spot, k)."""
        line = values[0] + forward * (values[1] - values[0])
        return line[:, left] + rightward * np.diff(line, axis=1)[:, left]

    def surface(values: Array | None, *limits: float) -> Array | None:
        return None if values is None else between(values[lines, :, None])[..., 0].clip(limits[0], limits[1])

    place = between(geometry.unit_vectors(sounder.latitude[lines], sounder.longitude[lines]))

    # sin(zenith angle) / sin(scan angle) is the orbit's radius over the Earth's.
    sines = np.sin(np.radians(sounder.satellite_zenith_angle[lines[0]], dtype=float))
    radius = np.nansum(sines, axis=1) / (np.isfinite(sines) @ np.abs(np.sin(np.radians(angles[0]))))
    with np.errstate(invalid="ignore"):
        zenith = geometry.satellite_zenith_angle(angles[1], geometry.EARTH_RADIUS * (radius[:, None] - 1))
    latitude, longitude = geometry.latitude_longitude(place)
    return Scans(
        time=slots * HIRS.period,
        latitude=latitude,
        longitude=longitude,
        satellite_zenith_angle=zenith,
        brightness_temperature=_nothing(zenith.shape),
        surface_altitude=surface(sounder.surface_altitude, -500, 9000),
        water_fraction=surface(sounder.water_fraction, 0, 1),
    )
