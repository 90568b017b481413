"""What the microwave window tells directly: emissivity, sea ice (Scott 1988, 2.2) and rain (1989, 5.3)."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import Platform
from threei.library import tables_grid as grid
from threei.library.atmospheres import POLAR
from threei.library.tables_screening import EMISSIVITY, MSU2_SLOPE, NADIR_MSU1, NADIR_MSU2, SEA_LEVEL_SKIN, SURFACE_SKIN
from threei.library.tables_statistics import Statistics
from threei.retrieval.screening.settings import ScreeningSettings

_EMISSIVITY_RANGE = (0.4, 1.0)


@dataclass(frozen=True)
class Window:
    """Regressions on the four microwave channels, (n,). Those that need channel 1 or 2 are NaN without it."""

    nadir_msu1: Array  # K, as an MSU would see the scene at nadir and sea level
    nadir_msu2: Array  # K
    slant_emissivity: Array
    skin_temperature: Array  # K: rough, but blind to cloud
    sea_level_warming: Array  # K: the mean skin at sea level less that at the surface pressure
    msu2_slope: Array  # K per unit of emissivity


def read_window(statistics: Statistics, microwave: Array, air_mass: Array, angle: Array, pressure: Array) -> Window:
    """From MSU 1 to 4 or their stand-ins, (n, 4)."""
    place = statistics.locate(air_mass, angle, pressure, grid.OVER_LAND)
    wanted = [NADIR_MSU1, NADIR_MSU2, EMISSIVITY, SURFACE_SKIN]
    found = statistics.regress(place.subset, microwave - place.shift[:, :4], range(4), wanted) + place.shift[:, wanted]
    found[np.isnan(microwave[:, 0]), 0::2] = np.nan
    found[np.isnan(microwave[:, 1]), 1::2] = np.nan
    averaged = [SEA_LEVEL_SKIN, SURFACE_SKIN, MSU2_SLOPE]
    sea_level, surface, slope = (
        statistics.by_subset(statistics.mean)[:, averaged][place.subset] + place.shift[:, averaged]
    ).T
    return Window(
        nadir_msu1=found[:, 0],
        nadir_msu2=found[:, 1],
        slant_emissivity=found[:, 2],
        skin_temperature=found[:, 3],
        sea_level_warming=sea_level - surface,
        msu2_slope=slope,
    )


def surface_emissivities(platform: Platform, angle: Array) -> tuple[Array, Array]:
    """The tables' emissivities of the sea and of land at 50.3 GHz, (n,)."""
    sea, land = (typical_emissivity(platform, water, grid.ANGLES)[:, platform.msu(1)] for water in (1.0, 0.0))
    return np.interp(angle, grid.ANGLES, sea), np.interp(angle, grid.ANGLES, land)


def usable_emissivity(found: Array, likely: Array) -> Array:
    """One for a forward model: as found if that is possible, and the likely one without MSU 1."""
    return np.where(np.isnan(found), likely, np.clip(found, *_EMISSIVITY_RANGE))


def statistical_emissivity(window: Window, air_mass: Array, settings: ScreeningSettings) -> Array:
    """The direct statistical method. The tropics, for which nothing is printed, take the midlatitude constants."""
    polar, other = settings.statistical_emissivity_polar, settings.statistical_emissivity_midlatitude
    a, b, c = np.array([other, polar])[(air_mass == POLAR).astype(int)].T
    return a + b * window.nadir_msu1 + c * window.nadir_msu2


def physical_emissivity(window: Window, skin: Array, air_mass: Array, settings: ScreeningSettings) -> Array:
    """The direct physical method: MSU1 = ε (τ Ts - α) + β."""
    polar, other = settings.physical_emissivity_polar, settings.physical_emissivity_midlatitude
    tau, alpha, beta = np.array([other, polar])[(air_mass == POLAR).astype(int)].T
    with np.errstate(divide="ignore", invalid="ignore"):
        return (window.nadir_msu1 - beta) / (tau * (skin + window.sea_level_warming) - alpha)


def water_emissivity(emissivity: Array, water_fraction: Array, land_emissivity: Array) -> Array:
    """Of the water alone, in a footprint that also holds land; NaN if it holds mostly land."""
    return (emissivity - (1 - water_fraction) * land_emissivity) / np.where(
        water_fraction >= 0.5, water_fraction, np.nan
    )


def find_sea_ice(
    emissivity: Array, infrared_skin: Array, window: Window, latitude: Array, settings: ScreeningSettings
) -> Array:
    """Where water of this emissivity is frozen. Rain and wet cloud raise the emissivity too, but over a warm sea."""
    polar = (latitude > settings.ice_latitude_north) | (latitude < settings.ice_latitude_south)
    cold = ~(infrared_skin > settings.ice_temperature) & (polar | (window.skin_temperature < settings.ice_temperature))
    return cold & (np.abs(latitude) > settings.ice_latitude) & (emissivity > settings.ice_emissivity)


def rain_difference(statistics: Statistics, microwave: Array, air_mass: Array, angle: Array, pressure: Array) -> Array:
    """MSU 2 less MSU 1 at nadir, (n,) K, for open sea: there the slant path lengthens whatever warms the window."""
    place = statistics.locate(air_mass, angle, pressure, grid.OVER_SEA)
    wanted = [NADIR_MSU1, NADIR_MSU2]
    nadir = statistics.regress(place.subset, microwave - place.shift[:, :4], range(4), wanted) + place.shift[:, wanted]
    return np.where(np.isfinite(microwave[:, :2]).all(axis=1), nadir[:, 1] - nadir[:, 0], np.nan)
