"""From a swath to boxes of about 100 km (1988, section 2 and Fig. 1)."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from threei.core import topography
from threei.core.arrays import Array
from threei.core.boxes import COLUMNS, SPOTS, Boxes, Spots, average_rows
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.core.swath import Scans, Swath
from threei.instruments.geometry import EARTH_RADIUS, latitude_longitude, solar_zenith_angle, unit_vectors
from threei.instruments.instrument import Instrument
from threei.instruments.platforms import Platform, find_platform
from threei.retrieval.boxing.layout import HIRS, box_means, box_members, row_lines, with_stand_ins
from threei.retrieval.boxing.mapping import Views, coinciding, fine_means, footprint_means, map_microwave
from threei.retrieval.boxing.settings import BoxSettings
from threei.retrieval.surface_pressure import climatological_surface_pressure

if TYPE_CHECKING:
    from threei.retrieval.config import Config

__all__ = ["box_means", "box_members", "make_boxes", "orbit_angles", "remove_deltas", "row_lines"]

_MIDDLE = (HIRS.spots - 1) / 2
_RING = 0.54  # of a footprint's radius: its centre and six points on this ring spread as its weights do


def _filled(given: Array | None, fallback: Array) -> Array:
    return fallback if given is None else np.where(np.isfinite(given), given, fallback)


def _surface(hirs: Scans) -> tuple[Array, Array]:
    """Altitude and water fraction: the swath's own, else the topography's."""
    own = hirs.surface_altitude, hirs.water_fraction
    if own[0] is None or own[1] is None or not np.isfinite(own[0] + own[1]).all():
        altitude, water = topography.surface_at(hirs.latitude, hirs.longitude)
        return _filled(own[0], altitude).astype(float), _filled(own[1], water).astype(float)
    return own[0].astype(float), own[1].astype(float)


def _footprint_water(spots: Scans, views: Views, instrument: Instrument) -> Array:
    """The topography's water fraction over the sounder's footprint at each scattered spot."""
    east = unit_vectors(0.0, spots.longitude + 90)
    north = np.cross(views.place / EARTH_RADIUS, east)
    reach = _RING * instrument.footprint * np.exp(1.3 * views.slant)[..., None]
    ring = [reach * (np.cos(turn) * east + np.sin(turn) * north) for turn in np.arange(6) * np.pi / 3]
    return topography.surface_at(*latitude_longitude(views.place + np.stack([0 * east, *ring])))[1].mean(axis=0)


def _mapped(
    scans: Scans, instrument: Instrument, spots: Scans, views: Views, water: Array, settings: BoxSettings
) -> tuple[Array, Array]:
    """An instrument's brightness temperatures at the spots, and the water fraction that they stand for."""
    observed = np.asarray(scans.brightness_temperature, dtype=float)
    if scans.scattered:
        return coinciding(Views.of(scans), observed, views), _footprint_water(spots, views, instrument)
    if instrument.step < HIRS.step:
        return fine_means(instrument, Views.of(scans, np.float32), observed, views, settings.mapping_radius), water
    source = Views.of(scans)
    if instrument.supplementary:  # it sees smooth air and no ground, so a wide mean loses nothing but noise
        no_water = np.zeros(source.slant.shape)
        return map_microwave(instrument, source, observed, no_water, views, "wide", settings.mapping_radius)
    seen = footprint_means(views, water, source, instrument)
    unseen = np.isnan(seen)  # by HIRS, as in its calibration gap
    if unseen.any() and spots.water_fraction is not None:
        seen = _filled(seen, footprint_means(views, water, source, instrument, widening=4))
    elif unseen.any():
        seen[unseen] = topography.surface_at(scans.latitude[unseen], scans.longitude[unseen])[1]
    return map_microwave(instrument, source, observed, seen, views, settings.mapping, settings.mapping_radius)


def _make_spots(swath: Swath, platform: Platform, hirs: Scans, views: Views, settings: BoxSettings) -> Spots:
    altitude, water = _surface(hirs)
    observed = np.full((*water.shape, len(platform.channels)), np.nan)
    microwave_water = water
    for name, instrument in platform.instruments.items():
        scans, channels = swath.scans.get(name), platform.channels.of(name)
        if name == HIRS.name:
            observed[..., channels] = hirs.brightness_temperature
        elif scans is not None and len(scans.time):
            observed[..., channels], mapped_water = _mapped(scans, instrument, hirs, views, water, settings)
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
    position = _MIDDLE * (1 + boxes.scan_position[:, None]) if boxes.scattered else np.arange(HIRS.spots)
    delta = deltas.delta(boxes.channels, spots.line_time[:, None], position, spot_air_mass)
    sun, observed = np.maximum(np.cos(np.radians(spots.solar_zenith_angle)), 0), spots.brightness_temperature
    delta = delta + deltas.by_scene(boxes.channels, observed, sun, orbit_angles(spots)[:, None])
    return replace(boxes, spots=replace(spots, brightness_temperature=observed - delta))


def orbit_angles(spots: Spots) -> Array:
    """(line, 3): sin u, cos u and cos 2u of the satellite's angle u from its ascending node; 0 for what is unknown.

    The scan lies across the track, so its two ends give the way up and the way ahead, whose polar parts these are.
    """
    first, last = (unit_vectors(spots.latitude[:, end], spots.longitude[:, end]) for end in (0, -1))
    ways = np.stack([first + last, np.cross(first, last)], axis=1)
    sine, cosine = (ways[..., 2] / np.linalg.norm(ways, axis=-1).clip(1e-9)).T
    return np.nan_to_num(np.column_stack([sine, cosine, 1 - 2 * sine**2]))


def _lines(swath: Swath, platform: Platform, settings: BoxSettings) -> tuple[Scans, Array | None]:
    """The lines on which the boxes lie, and the mask of those that stand in for HIRS's."""
    present = {name: scans for name, scans in swath.scans.items() if name in platform.instruments and len(scans.time)}
    lines, sounder, laid = present.get(HIRS.name), present.get(platform.microwave), None
    instrument = platform.instruments[platform.microwave]
    if sounder is not None and settings.microwave_alone:
        lines, laid = with_stand_ins(lines, sounder, instrument)
    if lines is not None and len(lines.time):
        return lines, laid
    if sounder is None:
        lack = f"no HIRS data and no {instrument.label} data; the retrieval needs one of them"
    elif settings.microwave_alone:
        lack = f"no HIRS data, and no two {instrument.label} lines that follow each other"
    else:
        lack = f"no HIRS data; only the modern edition, with boxes.microwave_alone, works from {instrument.label} alone"
    causes = "; ".join(swath.faults[:3])
    raise InputError(f"{', '.join(swath.sources) or 'the swath'}: {lack}" + (f" ({causes})" if causes else ""))


def make_boxes(swath: Swath, config: "Config", platform: Platform | None = None) -> Boxes:
    """The boxes of a pass, each at the centroid of its spots. Those have the channels of the `platform`."""
    platform = platform or find_platform(swath.platform)
    hirs, laid = _lines(swath, platform, config.boxes)
    views = Views.of(hirs)
    spots = _make_spots(swath, platform, hirs, views, config.boxes)
    if hirs.scan_position is None:
        lines = row_lines(hirs.time, config.boxes.oversample, laid)
        members, time, columns = box_members(lines), box_means(hirs.time, lines).round(3).repeat(COLUMNS), COLUMNS
        position = np.broadcast_to(np.arange(HIRS.spots), hirs.latitude.shape)
    else:
        members, time, columns = np.full((len(hirs.time), SPOTS), -1, np.int32), hirs.time, 1
        members[:, 0], position = np.arange(len(time)), hirs.scan_position - 1
    latitude, longitude = latitude_longitude(average_rows(views.place.reshape(-1, 3), members))
    alike = ("solar_zenith_angle", "surface_altitude", "water_fraction", "surface_pressure")
    means: dict[str, Any] = {name: box_means(getattr(spots, name), members) for name in alike}
    return Boxes(
        platform=platform.name,
        spots=spots,
        members=members,
        time=time,
        latitude=latitude,
        longitude=longitude,
        satellite_zenith_angle=np.degrees(np.arccos(np.minimum(1 / box_means(np.exp(views.slant), members), 1))),
        channels=platform.channels,
        scan_position=box_means(position, members) / _MIDDLE - 1,
        columns=columns,
        **means,
    )
