"""From a swath to boxes of about 100 km (1988, section 2 and Fig. 1)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from threei.core import topography
from threei.core.arrays import Array
from threei.core.boxes import COLUMNS, SPOTS, Boxes, Spots
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.core.swath import Scans, Swath
from threei.instruments.geometry import latitude_longitude, solar_zenith_angle
from threei.instruments.instrument import Instrument, instruments
from threei.instruments.platforms import Platform, find_platform
from threei.retrieval.boxing.mapping import Views, footprint_means, map_microwave
from threei.retrieval.boxing.settings import BoxSettings
from threei.retrieval.surface_pressure import climatological_surface_pressure

if TYPE_CHECKING:
    from threei.retrieval.config import Config
    from threei.retrieval.forecast import Forecast

_HALF_SCAN = (4, 4, 3, 3, 3, 3, 2, 2, 2, 2)  # spots in a box, from nadir to the limb
_WIDTHS = np.array(_HALF_SCAN[::-1] + _HALF_SCAN)
_LINES = 3
_HIRS = instruments()["hirs"]


def row_lines(line_time: Array, oversample: bool = False) -> Array:
    """(row, 3): the lines of each row of boxes, then -1. No row spans a gap, and every line is in a row.

    With `oversample`, consecutive rows share two lines.
    """
    line = np.arange(len(line_time))
    after_gap = np.diff(line_time, prepend=-np.inf) > 1.5 * _HIRS.period
    run = after_gap.cumsum() - 1
    start = line[after_gap][run]
    stop = np.append(line[after_gap][1:], len(line))[run]
    opens = after_gap | (line + _LINES <= stop) if oversample else (line - start) % _LINES == 0
    lines = line[opens, None] + np.arange(_LINES)
    return np.where(lines < stop[opens, None], lines, -1)


def box_members(lines: Array) -> Array:
    """(box, SPOTS): indices into the flattened spots, line after line, then -1."""
    line, spot = np.divmod(np.arange(SPOTS), _WIDTHS[:, None])  # (column, member)
    line = np.pad(lines, ((0, 0), (0, SPOTS)), constant_values=-1)[:, line]
    members = line * _HIRS.spots + (_WIDTHS.cumsum() - _WIDTHS)[:, None] + spot
    return np.where(line >= 0, members, -1).reshape(len(lines) * COLUMNS, SPOTS).astype(np.int32)


def box_means(values: Array, members: Array) -> Array:
    """The mean over each box's finite spots of a field (line, spot)."""
    gathered = np.append(values, np.nan)[members]
    finite = np.isfinite(gathered)
    count = finite.sum(axis=1)
    return np.where(finite, gathered, 0).sum(axis=1) / np.where(count > 0, count, np.nan)


def _filled(given: Array | None, fallback: Array) -> Array:
    return fallback if given is None else np.where(np.isfinite(given), given, fallback)


def _surface(hirs: Scans) -> tuple[Array, Array]:
    """Altitude and water fraction: the swath's own, else the topography's."""
    own = hirs.surface_altitude, hirs.water_fraction
    if own[0] is None or own[1] is None or not np.isfinite(own[0] + own[1]).all():
        altitude, water = topography.surface_at(hirs.latitude, hirs.longitude)
        return _filled(own[0], altitude).astype(float), _filled(own[1], water).astype(float)
    return own[0].astype(float), own[1].astype(float)


def _mapped(
    scans: Scans, instrument: Instrument, hirs: Views, water_fraction: Array, own_surface: bool, settings: BoxSettings
) -> tuple[Array, Array]:
    source = Views.of(scans)
    water = footprint_means(hirs, water_fraction, source, instrument)
    unseen = np.isnan(water)  # by HIRS, as in its calibration gap
    if unseen.any() and own_surface:
        water = _filled(water, footprint_means(hirs, water_fraction, source, instrument, widening=4))
    elif unseen.any():
        water[unseen] = topography.surface_at(scans.latitude[unseen], scans.longitude[unseen])[1]
    observed = np.asarray(scans.brightness_temperature, dtype=float)
    return map_microwave(instrument, source, observed, water, hirs, settings.mapping, settings.mapping_radius)


def _make_spots(swath: Swath, platform: Platform, hirs: Scans, views: Views, settings: BoxSettings) -> Spots:
    altitude, water = _surface(hirs)
    observed = np.full((*water.shape, len(platform.channels)), np.nan)
    microwave_water = water
    for name, instrument in platform.instruments.items():
        scans, channels = swath.scans.get(name), platform.channels.of(name)
        if scans is hirs:
            observed[..., channels] = hirs.brightness_temperature
        elif scans is not None and len(scans.time):
            own_surface = hirs.water_fraction is not None
            observed[..., channels], mapped_water = _mapped(scans, instrument, views, water, own_surface, settings)
            if name == platform.microwave:
                microwave_water = _filled(mapped_water, water)
    observed[~np.isfinite(views.place[..., 0] + views.slant)] = np.nan
    observed[..., platform.channels.named(settings.excluded_channels)] = np.nan
    sun = hirs.solar_zenith_angle
    if sun is None or not np.isfinite(sun).all():
        sun = _filled(sun, solar_zenith_angle(hirs.time[:, None], hirs.latitude, hirs.longitude))
    return Spots(
        line_time=hirs.time,
        latitude=hirs.latitude,
        longitude=hirs.longitude,
        satellite_zenith_angle=hirs.satellite_zenith_angle,
        solar_zenith_angle=sun,
        albedo=np.full(water.shape, np.nan) if hirs.albedo is None else hirs.albedo,
        surface_altitude=altitude,
        water_fraction=water,
        surface_pressure=climatological_surface_pressure(hirs.time[:, None], hirs.latitude, altitude),
        brightness_temperature=observed,
        microwave_water_fraction=microwave_water,
    )


def remove_deltas(boxes: Boxes, deltas: Deltas, air_mass: Array | None = None) -> Boxes:
    """The boxes with δ taken from their spots. Its term by air mass needs `air_mass`, (box,)."""
    spots = boxes.spots
    deltas.check(boxes.platform)
    spot_air_mass = None
    if air_mass is not None:  # a spot in several oversampled boxes takes the air mass of the last
        spot_air_mass = np.full(spots.latitude.shape, -1)
        box, member = np.nonzero(boxes.members >= 0)
        spot_air_mass.flat[boxes.members[box, member]] = air_mass[box]
    delta = deltas.delta(boxes.channels, spots.line_time[:, None], np.arange(_HIRS.spots), spot_air_mass)
    return replace(boxes, spots=replace(spots, brightness_temperature=spots.brightness_temperature - delta))


def make_boxes(
    swath: Swath,
    config: "Config",
    forecast: "Forecast | None" = None,
    deltas: Deltas | None = None,
    platform: Platform | None = None,
) -> Boxes:
    """The boxes of a pass, each at the centroid of its spots. Of `deltas`, the term by air mass is left out.

    `platform` narrows the instruments; by default the spots have every channel of the swath's platform.
    """
    platform = platform or find_platform(swath.platform)
    hirs = swath.hirs
    if hirs is None or not len(hirs.time):
        causes = "; ".join(swath.faults[:3])
        source = ", ".join(swath.sources) or "the swath"
        raise InputError(f"{source}: no HIRS data, which the retrieval needs" + (f" ({causes})" if causes else ""))
    views = Views.of(hirs)
    spots = _make_spots(swath, platform, hirs, views, config.boxes)
    lines = row_lines(hirs.time, config.boxes.oversample)
    members = box_members(lines)
    latitude, longitude = latitude_longitude(np.stack([box_means(views.place[..., i], members) for i in range(3)], -1))
    boxes = Boxes(
        platform=platform.name,
        spots=spots,
        members=members,
        time=box_means(hirs.time, lines).round(3).repeat(COLUMNS),
        latitude=latitude,
        longitude=longitude,
        satellite_zenith_angle=np.degrees(np.arccos(np.minimum(1 / box_means(np.exp(views.slant), members), 1))),
        solar_zenith_angle=box_means(spots.solar_zenith_angle, members),
        surface_altitude=box_means(spots.surface_altitude, members),
        water_fraction=box_means(spots.water_fraction, members),
        surface_pressure=box_means(spots.surface_pressure, members),
        channels=platform.channels,
    )
    if forecast is not None:
        from threei.retrieval.background import with_forecast

        boxes = with_forecast(boxes, forecast, config.forecast)
    return boxes if deltas is None else remove_deltas(boxes, deltas)
