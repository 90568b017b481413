"""What the editions 1988 and 1989 learn of a box before the inversion: air mass, surface, rain and clouds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from threei.core.arrays import Array, joined
from threei.core.boxes import Boxes, average_rows
from threei.core.kernels import even_blocks, in_threads
from threei.core.quality import Quality
from threei.forward.gases import co2_ppmv
from threei.forward.model import ForwardModel
from threei.forward.planck import C2
from threei.library import tables_grid as grid
from threei.library.atmospheres import MIDLATITUDE, Library
from threei.library.tables_screening import ScreeningTables, screening_tables
from threei.retrieval.screening import cloud_tests, emissivity
from threei.retrieval.screening.air_mass import classify
from threei.retrieval.screening.settings import ScreeningSettings

if TYPE_CHECKING:
    from threei.retrieval.config import Config

SEA, LAND, SEA_ICE, SNOW = 0, 1, 2, 3

_LARGEST_ANGLE = 62.0  # degree
_PRESSURE_RANGE = (400.0, 1100.0)  # hPa
_BLOCK = 128 * 56  # spots examined at once, which the processor's cache can hold
_PLAUSIBLE = (100.0, 400.0)  # K
_FEWEST_CHANNELS = 3  # of HIRS, in a usable spot
_FEWEST_SOUNDING = 2  # microwave temperature channels, in a usable spot of a box that has no such HIRS spot


@dataclass(frozen=True)
class Screening:
    """Arrays are (box,) unless they say otherwise, with NaN where there is no result."""

    quality: Array  # int32 `Quality` bits: NO_DATA, OUTSIDE_TABLES, and RAIN if that test is on
    air_mass: Array  # int8: TROPICAL, MIDLATITUDE or POLAR
    surface_type: Array  # int8: SEA, LAND, SEA_ICE or SNOW
    statistical_emissivity: Array  # at 50.3 GHz and nadir, by the printed regression
    physical_emissivity: Array  # the same, by the printed direct physical formula
    slant_emissivity: Array  # at the box's own angle and surface pressure, by regression on the library
    msu2_surface_slope: Array  # K per unit of that emissivity
    cloud_tests: Array  # int32: the tests that fired on any spot
    clear_spots: Array  # int32: how many passed
    cloudy: Array  # bool: the box flag A3
    retained: Array  # (box, SPOTS) bool: the spots that A3 averages
    brightness_temperature: Array  # (box, channel) K, their mean
    satellite_zenith_angle: Array  # degree: the angle of their mean secant
    mean_brightness_temperature: Array  # (box, channel) K: of the mean radiance of all the spots


def air_masses(boxes: Boxes, model: ForwardModel, library: Library) -> Array:
    """The air mass alone, (box,) int8, as deltas with a term for it need in every edition."""
    observed, members = _usable_spots(boxes, model, microwave_alone=True)
    return _classify(
        boxes, model, screening_tables(model, library), average_rows(observed, members), ScreeningSettings()
    )


def screen(boxes: Boxes, model: ForwardModel, library: Library, config: "Config") -> Screening:
    settings, spots = config.screening, boxes.spots
    tables = screening_tables(model, library)
    observed, members = _usable_spots(boxes, model, config.boxes.microwave_alone)
    plain_means = average_rows(observed, members)
    air_mass = _classify(boxes, model, tables, plain_means, settings)
    evidence, findings = _examine_spots(boxes, model, tables, observed, members, air_mass, settings)

    analysed = np.isfinite(_analysis(boxes))
    required = np.where(analysed, settings.clear_spots_with_analysis, settings.clear_spots_without_analysis)
    line_time = spots.line_time
    if boxes.scattered:  # one spot must do, and no line touches another
        required, line_time = np.minimum(required, 1), np.full(len(boxes), np.nan)
    verdict = cloud_tests.detect_clouds(evidence, line_time, members, required, settings)
    cloudy = verdict.clear_spots < required
    retained = np.where(verdict.retained, members, -1)
    means = dict(zip(findings, average_rows(np.column_stack([*findings.values()]), retained).T, strict=True))

    snow = (verdict.spot_tests & cloud_tests.CloudTest.SNOW > 0).sum(axis=1) * 2 >= np.maximum(verdict.clear_spots, 1)
    # With no emissivity to go by, a clear sea that is far below freezing is ice.
    frozen = ~cloudy & (means["surface"] < settings.freezing_sea - settings.hidden_surface)
    sea_ice = np.where(np.isnan(means["water_emissivity"]), frozen, means["sea_ice"] >= 0.5)
    over_sea = boxes.water_fraction >= settings.sea_water_fraction
    surface_type = np.where(over_sea, np.where(sea_ice, SEA_ICE, SEA), np.where(snow, SNOW, LAND))

    angle = np.degrees(np.arccos(np.minimum(1 / means["secant"], 1)))
    averaged = average_rows(observed, retained)
    microwave = _of_tables(averaged, model)[:, grid.MSU1 :]
    difference = emissivity.rain_difference(tables.microwave, microwave, air_mass, angle, boxes.surface_pressure)
    # Over land and ice, and so near any, the two channels are always close.
    open_sea = (surface_type == SEA) & (means["microwave_water"] >= settings.rain_water_fraction)
    rain = open_sea & (means["sea_ice"] == 0) & (difference < settings.rain_difference)
    empty = ~verdict.retained.any(axis=1)
    within = (angle <= _LARGEST_ANGLE) & _within(boxes.surface_pressure, _PRESSURE_RANGE)
    quality = empty * Quality.NO_DATA + (~empty & ~within) * Quality.OUTSIDE_TABLES
    return Screening(
        quality=(quality + (rain & settings.rain_test) * Quality.RAIN).astype(np.int32),
        air_mass=air_mass,
        surface_type=surface_type.astype(np.int8),
        statistical_emissivity=means["statistical"],
        physical_emissivity=means["physical"],
        slant_emissivity=means["slant"],
        msu2_surface_slope=means["msu2_slope"],
        cloud_tests=np.bitwise_or.reduce(verdict.spot_tests, axis=1),
        clear_spots=verdict.clear_spots,
        cloudy=cloudy,
        retained=verdict.retained,
        brightness_temperature=averaged,
        satellite_zenith_angle=angle,
        mean_brightness_temperature=_all_sky_means(observed, members, plain_means, model),
    )


def _within(values: Array, limits: tuple[float, float]) -> Array:
    return (values >= limits[0]) & (values <= limits[1])


def _analysis(boxes: Boxes) -> Array:
    return np.full(len(boxes), np.nan) if boxes.background is None else boxes.background.surface_temperature


def _usable_spots(boxes: Boxes, model: ForwardModel, microwave_alone: bool) -> tuple[Array, Array]:
    """Brightness temperatures (line * spot, channel), NaN in unusable spots; and the members without those spots."""
    spots, channels = boxes.spots, model.platform.channels
    observed = spots.brightness_temperature.reshape(-1, len(channels))
    plausible = _within(observed, _PLAUSIBLE)
    located = np.isfinite(spots.latitude + spots.surface_pressure + spots.water_fraction)
    located = (located & _within(spots.satellite_zenith_angle, (0, 89))).ravel()
    usable = located & (plausible[:, channels.of("hirs")].sum(axis=1, dtype=np.int16) >= _FEWEST_CHANNELS)
    members = np.where(usable[boxes.members], boxes.members, -1)
    if microwave_alone and (blind := members.max(axis=1) < 0).any():
        sounding = plausible[:, channels.microwave & channels.having("temperature")]
        sounded = located & (sounding.sum(axis=1, dtype=np.int16) >= _FEWEST_SOUNDING)
        members[blind] = np.where(sounded[boxes.members[blind]], boxes.members[blind], -1)
        plausible[~usable, channels.of("hirs")] = False
        usable[members[members >= 0]] = True
    plausible[~usable] = False
    return observed if plausible.all() else np.where(plausible, observed, np.float64(np.nan)), members


def _of_tables(observed: Array, model: ForwardModel) -> Array:
    """(n, channel) on the tables' channels."""
    columns = grid.table_channels(model.platform)
    if np.array_equal(columns, np.arange(observed.shape[1])):
        return observed
    chosen = observed.take(columns, axis=1)
    chosen[:, columns < 0] = np.nan
    return chosen


def _all_sky_means(observed: Array, members: Array, plain_means: Array, model: ForwardModel) -> Array:
    """By Planck's function without its constant factor, in single precision. In the microwave it is linear."""
    means, infrared = plain_means.copy(), model.platform.channels.of("hirs")
    energy = (C2 * model.wavenumber[infrared]).astype(np.float32)
    photons = 1 / (np.exp(energy / observed[:, infrared].astype(np.float32)) - 1)
    means[:, infrared] = energy / np.log1p(1 / average_rows(photons, members))
    return means


def _classify(
    boxes: Boxes, model: ForwardModel, tables: ScreeningTables, means: Array, settings: ScreeningSettings
) -> Array:
    over_sea = boxes.water_fraction >= settings.sea_water_fraction
    view = boxes.satellite_zenith_angle, boxes.surface_pressure, over_sea, boxes.latitude, co2_ppmv(boxes.time)
    return classify(tables, _of_tables(means, model), *view)


def _examine_spots(
    boxes: Boxes,
    model: ForwardModel,
    tables: ScreeningTables,
    observed: Array,
    members: Array,
    box_air_mass: Array,
    settings: ScreeningSettings,
) -> tuple[cloud_tests.Evidence, dict[str, Array]]:
    """For every spot, what the cloud tests take, and what a box averages."""
    box = np.full(len(observed) + 1, -1)
    box[members] = np.arange(len(boxes))[:, None]  # a spot takes the air mass and analysis of its last box
    air_mass, analysis = np.append(box_air_mass, np.int64(MIDLATITUDE)), np.append(_analysis(boxes), np.nan)
    box_over_sea = boxes.water_fraction >= settings.sea_water_fraction
    co2 = np.repeat(co2_ppmv(boxes.spots.line_time), boxes.spots.latitude.shape[1])
    flat = {name: np.ravel(values) for name, values in vars(boxes.spots).items() if np.ndim(values) == 2}

    def examine(part: slice) -> tuple[cloud_tests.Evidence, dict[str, Array]]:
        own = box[:-1][part]
        spots = {name: values[part] for name, values in flat.items()} | {"co2": co2[part], "air_mass": air_mass[own]}
        # The forecast's value is of the box's kind of surface.
        alike = (spots["water_fraction"] >= settings.sea_water_fraction) == box_over_sea[own]
        spots["analysis"], spots["alike"] = analysis[own], alike
        return _examine(spots, _of_tables(observed[part], model), model, tables, settings)

    evidence, findings = zip(*in_threads(examine, even_blocks(len(observed), _BLOCK)), strict=True)
    return joined(evidence), joined(findings)


def _examine(
    spots: dict[str, Array], channels: Array, model: ForwardModel, tables: ScreeningTables, settings: ScreeningSettings
) -> tuple[cloud_tests.Evidence, dict[str, Array]]:
    latitude, angle, pressure = spots["latitude"], spots["satellite_zenith_angle"], spots["surface_pressure"]
    water, microwave_water = spots["water_fraction"], spots["microwave_water_fraction"]
    air_mass, analysis, co2 = spots["air_mass"], spots["analysis"], spots["co2"]
    over_sea = water >= settings.sea_water_fraction

    window = emissivity.read_window(tables.microwave, channels[:, grid.MSU1 :], air_mass, angle, pressure)
    sea, land = emissivity.surface_emissivities(model.platform, angle)
    place = tables.channels.locate(air_mass, angle, pressure, np.where(over_sea, grid.OVER_SEA, grid.OVER_LAND), co2)
    reduced = channels - place.shift[:, : grid.CHANNELS]
    found = emissivity.usable_emissivity(window.slant_emissivity, land + microwave_water * (sea - land))
    reduced[:, grid.MSU2] -= window.msu2_slope * (found - np.where(over_sea, sea, land))

    surface8, surface18, surface19 = cloud_tests.surface_estimates(tables.channels, place, reduced)
    night = spots["solar_zenith_angle"] >= settings.night_zenith_angle
    surface = np.where(night & np.isfinite(surface18), surface18, surface8)

    statistical = emissivity.statistical_emissivity(window, air_mass, settings)
    skin = np.fmax(surface8, window.skin_temperature - settings.hidden_surface)
    physical = emissivity.physical_emissivity(window, skin, air_mass, settings)
    direct = np.where(np.isnan(statistical), physical, (statistical + physical) / 2)
    of_water = emissivity.water_emissivity(direct, microwave_water, land)
    sea_ice = over_sea & emissivity.find_sea_ice(of_water, np.fmax(surface8, analysis), window, latitude, settings)

    hirs7_residual, msu2_residual, msu3_residual = cloud_tests.interchannel_residuals(tables.channels, place, reduced)
    evidence = cloud_tests.Evidence(
        latitude=latitude,
        solar_zenith_angle=spots["solar_zenith_angle"],
        albedo=spots["albedo"],
        altitude=spots["surface_altitude"],
        water_fraction=water,
        **{f"hirs{number}": channels[:, number - 1] for number in (5, 7, 8, 13, 18, 19)},
        surface8=surface8,
        surface18=surface18,
        surface19=surface19,
        surface=surface,
        analysis=np.where(spots["alike"] & ~sea_ice, analysis, np.nan),  # it says nothing of the top of the ice
        hirs7_residual=hirs7_residual,
        msu2_residual=msu2_residual,
        msu3_residual=msu3_residual,
        emissivity=of_water,
        sea_ice=sea_ice,
    )
    with np.errstate(invalid="ignore"):
        secant = 1 / np.cos(np.radians(angle))
    return evidence, {
        "statistical": statistical,
        "physical": physical,
        "slant": window.slant_emissivity,
        "msu2_slope": window.msu2_slope,
        "water_emissivity": of_water,
        "surface": surface,
        "sea_ice": sea_ice,
        "microwave_water": microwave_water,
        "secant": secant,
    }
