"""From the boxes' observations to the atmospheres with which the inversions start (Chedin 1988, 2.3 and 2.4)."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, taken
from threei.core.boxes import Boxes, average_rows
from threei.core.cache import cached_arrays
from threei.core.levels import LEVELS
from threei.core.thermodynamics import at_surface
from threei.forward.gases import co2_ppmv
from threei.forward.model import States
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import Platform
from threei.library import tables_grid as grid
from threei.library.atmospheres import Library
from threei.library.tables_search import M2, PARAMETERS, PATTERN_CHANNELS, T_1000, T_LS, SearchTables
from threei.retrieval.classic.recognition import Recogniser
from threei.retrieval.classic.state import log_water_vapour
from threei.retrieval.screening import emissivity
from threei.retrieval.screening.screen import SEA, Screening


@dataclass(frozen=True)
class Cases:
    """Boxes as the inversions see them. Arrays are (n,) unless they say otherwise."""

    observed: Array  # (n, channel) K
    pattern: Array  # (n, parameter) K, carried to the conditions of the subset
    subset: Array
    air_mass: Array
    surface: Array  # OVER_SEA or OVER_LAND; sea ice counts as land
    cloudy: Array
    night: Array
    spots: Array  # how many were averaged
    zenith_angle: Array  # degree
    surface_pressure: Array  # hPa
    co2: Array  # ppmv
    open_water: Array  # 0 to 1
    microwave_emissivity: Array
    sea_surface_temperature: Array  # K, from the forecast; NaN if it has none for the box

    __getitem__ = taken


def make_cases(boxes: Boxes, screening: Screening, platform: Platform, recogniser: Recogniser, night: Array) -> Cases:
    settings, angle = recogniser.settings, screening.satellite_zenith_angle
    over_sea = screening.surface_type == SEA
    surface = np.where(over_sea, grid.OVER_SEA, grid.OVER_LAND)
    co2 = co2_ppmv(boxes.time)
    place = recogniser.statistics.locate(screening.air_mass, angle, boxes.surface_pressure, surface, co2)
    open_water = np.where(over_sea, boxes.water_fraction, np.minimum(boxes.water_fraction, 1 - boxes.water_fraction))
    sea, land = emissivity.surface_emissivities(platform, angle)
    found = emissivity.usable_emissivity(screening.slant_emissivity, land + open_water * (sea - land))

    pattern, channels = np.full((len(boxes), PARAMETERS), np.nan), list(PATTERN_CHANNELS)
    pattern[:, :T_LS] = screening.brightness_temperature[:, grid.table_channels(platform)[channels]]
    pattern[:, :T_LS] -= place.shift[:, channels]
    pattern[:, M2] -= screening.msu2_surface_slope * (found - np.where(over_sea, sea, land))
    sst = np.full(len(boxes), np.nan)
    if boxes.background is not None:
        low = boxes.surface_pressure >= settings.forecast_ground
        pattern[low, T_1000] = boxes.background.temperature_1000[low]
        open_sea = open_water >= settings.sst_water_fraction
        sst[open_sea] = boxes.background.surface_temperature[open_sea]
    return Cases(
        observed=screening.brightness_temperature,
        pattern=pattern,
        subset=place.subset,
        air_mass=screening.air_mass,
        surface=surface,
        cloudy=screening.cloudy,
        night=night,
        spots=screening.retained.sum(axis=1),
        zenith_angle=angle,
        surface_pressure=boxes.surface_pressure,
        co2=co2,
        open_water=open_water,
        microwave_emissivity=found,
        sea_surface_temperature=sst,
    )


def member_table(tables: SearchTables, library: Library) -> Array:
    """What a first guess averages: (row, T, ln q and ozone on their levels, then the skin's excess by surface)."""

    def build() -> dict[str, Array]:
        sample = grid.Sample.of(library)[tables.atmosphere]
        parts = sample.temperature, log_water_vapour(sample), sample.ozone, sample.skin_excess
        return {"rows": np.column_stack(parts)}

    return cached_arrays("members", tables.key, build)["rows"]


def first_guess(cases: Cases, members: Array, table: Array, platform: Platform, fixed_skin: Array) -> States:
    """The mean of each circle, in the box's exact conditions. Where `fixed_skin` holds, the skin is the SST."""
    temperature, log_water, ozone, excess = np.split(average_rows(table, members), LEVELS * np.arange(1, 4), axis=1)
    skin = at_surface(temperature, cases.surface_pressure) + excess[np.arange(len(excess)), cases.surface]
    emissivities = typical_emissivity(platform, cases.open_water, cases.zenith_angle)
    emissivities[:, platform.channels.microwave] = cases.microwave_emissivity[:, None]
    skin = np.where(fixed_skin, cases.sea_surface_temperature, skin)
    return States(
        temperature=temperature,
        water_vapour=np.exp(log_water),
        ozone=ozone,
        surface_pressure=cases.surface_pressure,
        skin_temperature=skin,
        zenith_angle=cases.zenith_angle,
        co2=cases.co2,
        emissivity=emissivities,
    )
