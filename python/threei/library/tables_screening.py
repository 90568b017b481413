"""The small tables that every edition needs: regressions for each subset, and the air-mass clusters."""

from dataclasses import dataclass, fields

import numpy as np

from threei.core.arrays import Array
from threei.core.cache import cached_arrays
from threei.core.errors import InputError
from threei.forward.model import ForwardModel, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import find_platform
from threei.library import tables_grid as grid
from threei.library.atmospheres import Library
from threei.library.tables_clusters import DESCRIPTORS, GROUP_ANGLES, GROUP_PRESSURES, Clusters, find_clusters
from threei.library.tables_statistics import Statistics, moments

VERSION = 4  # of everything in library/tables*.py that decides the contents
_MEMBERS = 500  # of each air mass: enough for regressions on eight predictors
_CO2_MEMBERS = 25
_CO2_STEP = 1.1
_WETTEST = 0.25  # optical depth of cloud and rain at 50 GHz: about twice what the rain test rejects
_MSU_PLATFORM = "NOAA-9"  # any platform with an MSU

# The variables of `ScreeningTables.microwave`, after the four channels as observed.
NADIR_MSU1, NADIR_MSU2, EMISSIVITY, SURFACE_SKIN, SEA_LEVEL_SKIN, MSU2_SLOPE = range(4, 10)
_MICROWAVE = np.arange(grid.MSU1, grid.MSU4 + 1)


@dataclass(frozen=True)
class ScreeningTables:
    channels: Statistics  # on the variables of `tables_grid`, over sea and land
    pooled: Statistics  # the same, over all air masses
    # The sea lies under any amount of cloud water, and the "land" has any emissivity from open water's to 1.
    # NADIR_MSU1 and 2 are what an MSU would see at nadir and sea level; MSU2_SLOPE is in K per unit of emissivity.
    microwave: Statistics
    clusters: Clusters


def tables_key(model: ForwardModel, library: Library) -> tuple[object, ...]:
    """What any table of the library depends on."""
    emissivity = typical_emissivity(model.platform, [[0.0], [1.0]], grid.ANGLES)
    return VERSION, model.digest, library.digest, emissivity, model.platform.channels.column("noise")


def screening_tables(model: ForwardModel, library: Library) -> ScreeningTables:
    model = grid.with_hirs(model)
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
    share = np.random.default_rng(0).random((len(sample), 1, 1))

    def emissivities(view: grid.View, secant: float) -> Array:
        # An absorber just above the sea dims its reflection on the way down and up, as a blacker surface would.
        dimming = np.stack([np.exp(-2 * _WETTEST * share * secant), 1 - share], axis=2)
        return 1 - dimming * (1 - view.emissivity[:, :, grid.OVER_SEA, None])

    from_above = grid.View(forward_model(find_platform(_MSU_PLATFORM)), sample, 0.0, _MICROWAVE[:2])
    nadir = from_above.brightness_temperature(emissivities(from_above, 1.0))[:, grid.SEA_LEVEL, None]
    noise = np.zeros((len(grid.SURFACE_PRESSURES), grid.SURFACES, MSU2_SLOPE + 1))
    channels = grid.table_channels(model.platform)[_MICROWAVE]
    noise[..., :4] = model.noise(np.full(len(model.wavenumber), 250.0))[channels] ** 2
    found = []
    for angle, secant in zip(grid.ANGLES, grid.SECANTS, strict=True):
        view = grid.View(model, sample, angle, _MICROWAVE)
        emissivity = emissivities(view, secant)
        values = np.empty((len(sample), *noise.shape))
        values[..., :4], values[..., EMISSIVITY] = view.brightness_temperature(emissivity), emissivity[..., 0]
        values[..., [NADIR_MSU1, NADIR_MSU2]] = nadir
        values[..., SURFACE_SKIN], values[..., SEA_LEVEL_SKIN] = view.skin, view.skin[:, grid.SEA_LEVEL, None]
        values[..., MSU2_SLOPE] = (view.brightness_temperature(1.0) - view.brightness_temperature(0.0))[..., 1]
        found.append(Statistics(*moments(values), noise, np.zeros_like(noise)))
    return found
