"""The small tables that every edition needs: regressions for each subset, and the air-mass clusters."""

from dataclasses import dataclass, fields

import numpy as np

from threei.arrays import Array
from threei.cache import cached_arrays
from threei.errors import InputError
from threei.forward.model import ForwardModel, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.noise import specified_noise
from threei.instruments.platforms import find_platform
from threei.library import tables_grid as grid
from threei.library.atmospheres import Library
from threei.library.tables_clusters import DESCRIPTORS, GROUP_ANGLES, GROUP_PRESSURES, Clusters, find_clusters
from threei.library.tables_statistics import Statistics, moments

VERSION = 2  # of everything in library/tables*.py that decides the contents
_MEMBERS = 500  # of each air mass: enough for regressions on eight predictors
_CO2_MEMBERS = 25
_CO2_STEP = 1.1
_MSU_PLATFORM = "NOAA-9"  # any platform with an MSU

# The variables of `ScreeningTables.microwave`, after the four channels as observed.
NADIR_MSU1, NADIR_MSU2, EMISSIVITY, SURFACE_SKIN, SEA_LEVEL_SKIN, MSU2_SLOPE = range(4, 10)
_MICROWAVE = np.arange(grid.MSU1, grid.MSU4 + 1)


@dataclass(frozen=True)
class ScreeningTables:
    channels: Statistics  # on the variables of `tables_grid`, over sea and land
    pooled: Statistics  # the same, over all air masses
    # One surface, of any emissivity from open water's to 1. NADIR_MSU1 and 2 are what an MSU would see at nadir and
    # sea level; MSU2_SLOPE is in K per unit of emissivity.
    microwave: Statistics
    clusters: Clusters


def tables_key(model: ForwardModel, library: Library) -> tuple[object, ...]:
    """What any table of the library depends on."""
    emissivity = typical_emissivity(model.platform, [[0.0], [1.0]], grid.ANGLES)
    return VERSION, model.digest, library.digest, emissivity, *specified_noise(model.platform)


def screening_tables(model: ForwardModel, library: Library) -> ScreeningTables:
    arrays = cached_arrays("screening", tables_key(model, library), lambda: _build(model, library))

    def part(name: str, kind: type) -> list[Array]:
        return [arrays[f"{name}.{item.name}"] for item in fields(kind)]

    return ScreeningTables(
        Statistics(*part("channels", Statistics)),
        Statistics(*part("pooled", Statistics)),
        Statistics(*part("microwave", Statistics)),
        Clusters(*part("clusters", Clusters)),
    )


def _build(model: ForwardModel, library: Library) -> dict[str, Array]:
    whole = grid.Sample.of(library)
    air_masses = grid.air_mass_members(library, np.arange(len(library)), _MEMBERS)
    channels, microwave, described = [], [], []
    for air_mass, members in enumerate(air_masses):
        sample = whole[members]
        if np.isnan(grid.View(model, sample, 0.0, _MICROWAVE).brightness_temperature()).any():
            raise InputError(f"{library.name}: an atmosphere lies outside the range of the forward model")
        by_angle = [_channel_statistics(model, sample, angle) for angle in grid.ANGLES]
        channels.append([statistics for statistics, _ in by_angle])
        microwave.append(_microwave_statistics(model, sample))
        own = library.air_mass[members] == air_mass
        descriptors = np.stack([by_angle[angle][1] for angle in GROUP_ANGLES], axis=1)
        described.append((descriptors[own], np.abs(library.latitude[members][own])))

    arrays = {f"clusters.{name}": values for name, values in vars(find_clusters(described)).items()}
    for name, parts in (("channels", channels), ("microwave", microwave)):
        for item in fields(Statistics):
            arrays[f"{name}.{item.name}"] = np.array([[getattr(one, item.name) for one in row] for row in parts])
    pooled = Statistics(*(arrays[f"channels.{item.name}"] for item in fields(Statistics))).pooled()
    return arrays | {f"pooled.{name}": values for name, values in vars(pooled).items()}


def _channel_statistics(model: ForwardModel, sample: grid.Sample, angle: float) -> tuple[Statistics, Array]:
    """At one angle; and the air-mass descriptors over land, (n, group pressure, descriptor)."""
    every = np.arange(grid.CHANNELS)
    view = grid.View(model, sample, angle, every)
    simulated = view.brightness_temperature()
    values = np.empty((*simulated.shape[:-1], grid.LOWER_STRATOSPHERE + 1))
    values[..., every] = simulated
    values[..., grid.SKIN] = view.skin
    values[..., grid.LOWER_STRATOSPHERE] = grid.lower_stratosphere(sample.temperature)[:, None, None]
    mean, covariance = moments(values)

    few = grid.spread_evenly(np.arange(len(sample)), _CO2_MEMBERS)
    richer = grid.View(model, sample[few], angle, every, grid.CO2 * _CO2_STEP).brightness_temperature()
    co2_slope = np.zeros_like(mean)
    co2_slope[..., every] = (richer - simulated[few]).mean(axis=0) / np.log(_CO2_STEP)

    channels = grid.table_channels(model.platform)
    typical = np.full((*mean.shape[:-1], len(model.wavenumber)), np.nan)
    typical[..., channels] = mean[..., every]
    noise = np.zeros_like(mean)
    noise[..., every] = model.noise(typical)[..., channels] ** 2
    descriptors = simulated[:, list(GROUP_PRESSURES), grid.OVER_LAND][..., list(DESCRIPTORS)]
    return Statistics(mean, covariance, noise, co2_slope), descriptors


def _microwave_statistics(model: ForwardModel, sample: grid.Sample) -> list[Statistics]:
    """At each angle."""
    blackness = np.random.default_rng(0).random((len(sample), 1, 1, 1))

    def mixed(view: grid.View) -> tuple[Array, Array]:
        water = view.emissivity[:, :, grid.OVER_SEA, None]
        emissivity = water + blackness * (1 - water)
        return view.brightness_temperature(emissivity)[:, :, grid.OVER_LAND], emissivity[:, :, 0, 0]

    nadir, _ = mixed(grid.View(forward_model(find_platform(_MSU_PLATFORM)), sample, 0.0, _MICROWAVE[:2]))
    noise = np.zeros((len(grid.SURFACE_PRESSURES), 1, MSU2_SLOPE + 1))
    noise[..., :4] = (
        model.noise(np.full(len(model.wavenumber), 250.0))[grid.table_channels(model.platform)[_MICROWAVE]] ** 2
    )
    found = []
    for angle in grid.ANGLES:
        view = grid.View(model, sample, angle, _MICROWAVE)
        values = np.empty((len(sample), len(grid.SURFACE_PRESSURES), MSU2_SLOPE + 1))
        values[..., :4], values[..., EMISSIVITY] = mixed(view)
        values[..., [NADIR_MSU1, NADIR_MSU2]] = nadir[:, grid.SEA_LEVEL, None]
        values[..., SURFACE_SKIN] = view.skin[..., grid.OVER_LAND]
        values[..., SEA_LEVEL_SKIN] = view.skin[:, grid.SEA_LEVEL, grid.OVER_LAND, None]
        values[..., MSU2_SLOPE] = (view.brightness_temperature(1.0) - view.brightness_temperature(0.0))[
            ..., grid.OVER_LAND, 1
        ]
        found.append(Statistics(*moments(values[:, :, None]), noise, np.zeros_like(noise)))
    return found
