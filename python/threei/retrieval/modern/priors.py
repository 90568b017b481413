"""What the modern edition assumes of surfaces and clouds before it looks. Orders follow fortran/modern/."""

from dataclasses import dataclass

import numpy as np

from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.retrieval.modern.groups import Conditions
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.modern.start import NODES, Start

# Places in a box's settings: its unknowns beside the atmosphere.
SKIN_EXCESS, GROUND_LAYER, SURFACE_PRESSURE, MICROWAVE_EMISSIVITY = range(4)
LOG_TOPS, AMOUNTS = slice(4, 6), slice(6, 12)

SHORTWAVE_LOSS = (0.08, 0.06)  # the share by which the upper and lower cloud's amount is less at 4 µm than at 11
CLOUD_REFLECTANCE = (0.08, 0.15)  # of sunlight at 4 µm
_FREEZING_SEA = 271.4  # K
_WEATHER_PRESSURE = ([15, 55], [4.0, 14.0])  # by degree of latitude: hPa by which surface pressure varies


@dataclass(frozen=True)
class Priors:
    """(box, ...) in the kernel's orders."""

    start: Array  # (box, setting): where the iteration begins
    mean: Array  # (box, setting)
    spread: Array  # (box, setting)
    uncertainties: Array  # standard deviations of what is allowed for, but not solved for
    ground_reflectance: Array  # (box,) of sunlight at 4 µm
    open_water: Array  # (box,) 0 to 1
    frozen: Array  # (box,) bool: most of the box's water, if it has any, is under ice


def _surface_shares(start: Start, conditions: Conditions, air: Array) -> Array:
    """(box, 3): open water, ice or snow, and bare land."""
    water, footprint = conditions.water_fraction, np.maximum(conditions.microwave_water_fraction, 0.3)
    over_water = (start.microwave_emissivity - 0.92 * (1 - footprint)) / footprint
    ice = np.clip((over_water - 0.62) / 0.1, 0, 1) * np.clip((276 - start.skin_temperature) / 3, 0, 1)
    ice = np.maximum(ice, np.clip((270 - start.skin_temperature) / 3, 0, 1))
    snow = np.clip((274 - air) / 8, 0, 1)
    return np.column_stack([water * (1 - ice), water * ice + (1 - water) * snow, (1 - water) * (1 - snow)])


def make_priors(start: Start, conditions: Conditions, pressure_known: Array, settings: ModernSettings) -> Priors:
    """`pressure_known` marks the boxes whose surface pressure is a forecast's."""
    pressure, sun = conditions.surface_pressure, conditions.sun
    air = thermodynamics.at_surface(start.nodes[:, : len(NODES[0])], pressure, PRESSURE[NODES[0]])
    shares = _surface_shares(start, conditions, air)

    def by_surface(of_water: Array | float, of_ice: Array | float, of_land: Array | float) -> Array:
        return shares[:, 0] * of_water + shares[:, 1] * of_ice + shares[:, 2] * of_land

    outbreak = np.maximum(_FREEZING_SEA - air, 0)  # cold air over water that cannot follow it down
    coast = 4 * shares[:, 0] * (1 - shares[:, 0])
    clear = (start.box_clear_chance >= settings.clear_chance)[:, None] & (
        start.clear_chance >= np.minimum(start.clear_chance.max(axis=1, keepdims=True), 0.5)
    )
    amounts = start.cloud_amount
    doubt = settings.amount_spread * (amounts * (1 - amounts)) ** 0.65 + 0.003
    doubt[:, 1] += 0.2 * amounts[:, 0] ** 2  # under a thick upper cloud the start knows nothing of the lower one
    amounts = np.where(clear[:, None], 0, amounts)

    mean, spread = np.zeros((2, len(air), 12))
    mean[:, SKIN_EXCESS] = by_surface(1 + outbreak, -0.5, -1 + 7 * sun)
    spread[:, SKIN_EXCESS] = by_surface(1.5 + 0.5 * outbreak, 2.8, 3.2 + 3 * sun) + coast
    spread[:, GROUND_LAYER] = by_surface(0.7, 1.5, 1.5) + np.clip((980 - pressure) / 60, 0, 1.8)
    mean[:, SURFACE_PRESSURE] = pressure
    weather = np.interp(np.abs(conditions.latitude), *_WEATHER_PRESSURE)
    spread[:, SURFACE_PRESSURE] = np.hypot(
        np.where(pressure_known, settings.forecast_pressure_error, weather), np.clip((1000 - pressure) / 10, 0, 8)
    )
    mean[:, MICROWAVE_EMISSIVITY], spread[:, MICROWAVE_EMISSIVITY] = start.microwave_emissivity, 0.08
    mean[:, LOG_TOPS], spread[:, LOG_TOPS] = np.log(start.cloud_pressure), (0.25, 0.12)
    mean[:, AMOUNTS], spread[:, AMOUNTS] = amounts.reshape(-1, 6), doubt.reshape(-1, 6)
    first = mean.copy()
    first[:, SKIN_EXCESS] = start.skin_temperature - air

    uncertainties: list[Array | float] = [
        *(by_surface(0.005, 0.008, 0.012), by_surface(0.003, 0.006, 0.04), by_surface(0.006, 0.01, 0.05)),  # emissivity
        *(0.07, 0.11, by_surface(0.04, 0.03, 0.08)),  # reflectance: upper cloud, lower cloud, ground
        *(0.09, 0.07, 0.04, 0.06, 0.12, 0.1),  # for each cloud: shortwave loss, shortwave mirror, longwave slope
        *(settings.cloud_optics_error, 0.02, 0.03),  # cloud optics, microwave polarisation, liquid water
        by_surface(0.15, 0.5, 1.0) + 1.5 * coast,  # from group to group: K of skin temperature
        *(0.2, 0.09, 0.04, 0.02),  # K of air temperature, ln q, and ln p of each cloud top
    ]
    frozen = shares[:, 0] < conditions.water_fraction / 2
    table = np.stack(np.broadcast_arrays(*uncertainties), axis=1)
    return Priors(first, mean, spread, table, by_surface(0.025, 0.02, 0.06), shares[:, 0], frozen)
