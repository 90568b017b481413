"""The small tables of the papers' screening: regressions for each subset, and the air-mass clusters."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.cache import cached_arrays
from threei.core.errors import InputError
from threei.core.kernels import in_threads
from threei.forward.model import ForwardModel, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import find_platform
from threei.library import tables_grid as grid
from threei.library.atmospheres import Library
from threei.library.tables_clusters import DESCRIPTORS, GROUP_ANGLES, GROUP_PRESSURES, Clusters, find_clusters
from threei.library.tables_statistics import Statistics, moments

VERSION = 5  # of everything in library/tables*.py that decides the contents
_MEMBERS = 500  # of each air mass: enough for regressions on eight predictors
_CO2_MEMBERS = 25
_CO2_STEP = 1.1
_WETTEST = 0.25  # optical depth of cloud and rain at 50 GHz: about twice what the rain test rejects
_MSU_PLATFORM = "NOAA-9"  # any platform with an MSU

# The variables of `ScreeningTables.microwave`, after the four channels as observed.
NADIR_MSU1, NADIR_MSU2, EMISSIVITY, SURFACE_SKIN, SEA_LEVEL_SKIN, MSU2_SLOPE = range(4, 10)
_MICROWAVE = slice(grid.MSU1, grid.MSU4 + 1)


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

    return ScreeningTables(**{item.name: _part(arrays, item.name, item.type) for item in fields(ScreeningTables)})


def _part(arrays: dict[str, Array], name: str, kind: Any) -> Any:
    """The record whose arrays are cached as NAME.FIELD."""
    return kind(**{item.name: arrays[f"{name}.{item.name}"] for item in fields(kind)})


def _build(model: ForwardModel, library: Library) -> dict[str, Array]:
    whole = grid.Sample.of(library)
    air_masses = grid.air_mass_members(library, np.arange(len(library)), _MEMBERS)
    channels, microwave, described = [], [], []
    for air_mass, members in enumerate(air_masses):
        by_angle = in_threads(_AirMass(model, whole[members]).at, list(grid.ANGLES))
        if any(np.isnan(one[0].mean).any() for one in by_angle):
            raise InputError(f"{library.name}: an atmosphere lies outside the range of the forward model")
        channels.append([one[0] for one in by_angle])
        microwave.append([one[1] for one in by_angle])
        own = library.air_mass[members] == air_mass
        descriptors = np.stack([by_angle[angle][2] for angle in GROUP_ANGLES], axis=1)
        described.append((descriptors[own], np.abs(library.latitude[members][own])))

    arrays = {f"clusters.{name}": values for name, values in vars(find_clusters(described)).items()}
    for name, parts in (("channels", channels), ("microwave", microwave)):
        for item in fields(Statistics):
            arrays[f"{name}.{item.name}"] = np.array([[getattr(one, item.name) for one in row] for row in parts])
    pooled = _part(arrays, "channels", Statistics).pooled()
    return arrays | {f"pooled.{name}": values for name, values in vars(pooled).items()}


class _AirMass:
    """The statistics of one air mass's sample."""

    def __init__(self, model: ForwardModel, sample: grid.Sample) -> None:
        every = np.arange(grid.CHANNELS)
        self.model, self.few = model, grid.spread_evenly(np.arange(len(sample)), _CO2_MEMBERS)
        self.ground, self.ground_of_few = grid.Ground(model, sample, every), grid.Ground(model, sample[self.few], every)
        self.lower_stratosphere = grid.lower_stratosphere(sample.temperature)
        self.wetness = np.random.default_rng(0).random((len(sample), 1, 1))
        msu = forward_model(find_platform(_MSU_PLATFORM))
        from_above = grid.Ground(msu, sample, np.array([grid.MSU1, grid.MSU2])).view(0.0)
        self.nadir = from_above.brightness_temperature(self._emissivities(from_above, 0.0))[:, grid.SEA_LEVEL, None]

    def at(self, angle: float) -> tuple[Statistics, Statistics, Array]:
        """Of the channels and of the microwave; and the descriptors over land, (n, group pressure, descriptor)."""
        view, skin = self.ground.view(angle), self.ground.skin
        simulated = view.brightness_temperature()
        stratosphere = np.broadcast_to(self.lower_stratosphere[:, None, None], skin.shape)
        mean, covariance = moments(np.concatenate([simulated, skin[..., None], stratosphere[..., None]], axis=-1))

        richer = self.ground_of_few.view(angle, grid.CO2 * _CO2_STEP).brightness_temperature()
        co2_slope, noise = np.zeros((2, *mean.shape))
        co2_slope[..., : grid.CHANNELS] = (richer - simulated[self.few]).mean(axis=0) / np.log(_CO2_STEP)
        channels = grid.table_channels(self.model.platform)
        typical = np.full((*mean.shape[:-1], len(self.model.wavenumber)), np.nan)
        typical[..., channels] = mean[..., : grid.CHANNELS]
        noise[..., : grid.CHANNELS] = self.model.noise(typical)[..., channels] ** 2

        descriptors = simulated[:, list(GROUP_PRESSURES), grid.OVER_LAND][..., list(DESCRIPTORS)]
        microwave = self._microwave(view.only(_MICROWAVE), angle, noise[..., _MICROWAVE])
        return Statistics(mean, covariance, noise, co2_slope), microwave, descriptors

    def _emissivities(self, view: grid.View, angle: float) -> Array:
        # An absorber just above the sea dims its reflection on the way down and up, as a blacker surface would.
        dimming = np.stack([np.exp(-2 * _WETTEST * self.wetness / np.cos(np.radians(angle))), 1 - self.wetness], axis=2)
        return 1 - dimming * (1 - view.emissivity[:, :, grid.OVER_SEA, None])

    def _microwave(self, view: grid.View, angle: float, noise: Array) -> Statistics:
        emissivity, skin, msu2 = self._emissivities(view, angle), self.ground.skin, view.only(slice(1, 2))
        values = np.empty((*skin.shape, MSU2_SLOPE + 1))
        values[..., :4], values[..., EMISSIVITY] = view.brightness_temperature(emissivity), emissivity[..., 0]
        values[..., [NADIR_MSU1, NADIR_MSU2]] = self.nadir
        values[..., SURFACE_SKIN], values[..., SEA_LEVEL_SKIN] = skin, skin[:, grid.SEA_LEVEL, None]
        values[..., MSU2_SLOPE] = (msu2.brightness_temperature(1.0) - msu2.brightness_temperature(0.0))[..., 0]
        noise = np.pad(noise, ((0, 0), (0, 0), (0, MSU2_SLOPE - 3)))
        mean, covariance = moments(values)
        return Statistics(mean, covariance, noise, co2_slope=np.zeros_like(noise))
