"""A simulated world for training and for trying designs: surfaces, two cloud layers, sunlight, and their radiances.

The ranges are wide textbook ones. The optics are richer than those the retrieval assumes, as nature's are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.forward.model import ForwardModel, States
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import HIRS_CHANNELS
from threei.retrieval.modern.start import LAYER_DIVIDE, cloud_limits

Field = Callable[[], Array]  # draws a standard normal field, (spot,)


@dataclass(frozen=True)
class Places:
    """The air and geometry of each spot."""

    temperature: Array  # (spot, level) K
    water_vapour: Array  # kg/kg
    ozone: Array  # ppmv
    surface_pressure: Array  # (spot,) hPa
    water_fraction: Array
    microwave_water_fraction: Array
    zenith_angle: Array  # degree
    sun: Array  # cosine of the solar zenith angle; 0 at night
    co2: float  # ppmv


@dataclass(frozen=True)
class World:
    """The truth of each spot, and what a perfect instrument sees there."""

    radiance: Array  # (spot, channel)
    albedo: Array  # percent, not divided by the cosine of the solar zenith angle
    skin_temperature: Array
    ice_fraction: Array
    microwave_emissivity: Array
    cloud_pressure: Array  # (spot, upper or lower) hPa
    cloud_amount: Array  # (spot, upper or lower), effective at 11 µm


def _between(field: Field, low: float | Array, high: float | Array) -> Array:
    return low + (high - low) * ndtr(field())


def _spectrum(model: ForwardModel, wavenumbers: list[float], values: list[Array | float]) -> Array:
    """(spot, channel), linear between values (spot,) at some wavenumbers."""
    weights = [np.interp(model.wavenumber, wavenumbers, unit) for unit in np.eye(len(wavenumbers))]
    return np.column_stack(np.broadcast_arrays(*values)) @ np.array(weights)


@dataclass(frozen=True)
class _Ground:
    skin: Array
    ice: Array
    emissivity: Array  # (spot, channel)
    reflectance: Array  # (spot, channel), of sunlight
    albedo: Array


def _ground(model: ForwardModel, places: Places, wide: Field, fine: Field) -> _Ground:
    air = thermodynamics.at_surface(places.temperature, places.surface_pressure)
    ice = np.clip((_between(wide, 259, 274) - air) / 5, 0, 1)
    snow = np.clip((_between(wide, 264, 276) - air) / 3, 0, 1)
    water, sun = places.water_fraction, places.sun
    rough = _between(wide, 0, 1)
    sea = np.clip(air + 1 + _between(wide, 0.6, 2) * wide() + 0.25 * rough * fine(), 271.3, 306)
    frozen = np.minimum(air - 0.5 + 2.5 * wide() + 0.8 * rough * fine(), 273.1)
    land = air - 1 + _between(wide, 0, 14) * sun * (1 - snow) + 3 * wide() + 1.8 * rough * fine()
    skin = water * (sea + ice * (frozen - sea)) + (1 - water) * land

    def mixed(share: Array, of_sea: Array, of_ice: Array, of_land: Array, of_snow: Array) -> Array:
        wet, icy, snowy = (np.expand_dims(part, tuple(range(1, of_sea.ndim))) for part in (share, ice, snow))
        return wet * (of_sea + icy * (of_ice - of_sea)) + (1 - wet) * (of_land + snowy * (of_snow - of_land))

    bands = [700.0, 900, 1220, 2200, 2700]
    barren = ndtr(wide()) ** 2.5
    open_sea = typical_emissivity(model.platform, 1.0, places.zenith_angle * _between(wide, 0, 1.5).clip(max=1))
    open_sea += _spectrum(model, bands, [0.006 * wide(), *(0.004 * wide() for _ in range(2)), *[0.005 * wide()] * 2])
    losses = [_between(wide, 0.005, 0.03) + depth * barren * ndtr(wide()) for depth in (0.03, 0.06, 0.25, 0.15, 0.35)]
    white = 1 - _spectrum(model, bands, [_between(wide, 0.003, 0.03) for _ in bands])
    soil = 1 - _spectrum(model, bands, list(losses)) * (1 + 0.15 * rough * fine())[:, None]
    infrared = np.minimum(mixed(water, open_sea, white, soil, white), 1)

    calm = typical_emissivity(model.platform, 1.0, 0.0) + (0.01 + 0.045 * wide())[:, None]
    calm += (_between(wide, -0.03, 0.08) * np.sin(np.radians(places.zenith_angle)) ** 2)[:, None]
    solid = [_between(wide, low, 0.97)[:, None] for low in (0.68, 0.87, 0.68)]
    microwave = mixed(places.microwave_water_fraction, calm, *solid)
    microwave = np.minimum(microwave + 0.015 * _spectrum(model, [1.68, 1.79], [0.0, wide()]), 1)

    glint = water * (1 - ice) * 0.25 * ndtr(wide()) ** 25
    brightness = [_between(wide, *limits) for limits in [(0.02, 0.09), (0.4, 0.85), (0.07, 0.25), (0.3, 0.9)]]
    brightness[2] += 0.2 * barren
    return _Ground(
        skin,
        water * ice,
        np.where(model.wavenumber > 100, infrared, microwave),
        (1 - infrared) * _between(wide, 0.3, 1.4).clip(max=1)[:, None] + glint[:, None],
        mixed(water, *brightness) * (1 + 0.1 * rough * fine()) + glint,
    )


@dataclass(frozen=True)
class _Cloud:
    pressure: Array
    amount: Array  # (spot, channel), effective
    deficit: Array  # (spot, channel): the part of its emission that reflection replaces
    reflectance: Array  # (spot, channel), of sunlight
    albedo: Array


def _cloud(model: ForwardModel, places: Places, upper: bool, wide: Field, fine: Field) -> _Cloud:
    surface = places.surface_pressure
    if upper:
        tropopause = np.interp(places.temperature[:, 22], [195, 215, 225], [95, 170, 260])
        pressure = tropopause + (LAYER_DIVIDE * surface - tropopause) * ndtr(wide()) ** 1.4
    else:
        pressure = surface - 20 - ((1 - LAYER_DIVIDE) * surface - 20) * ndtr(wide()) ** 1.2
    least, greatest = (limit[:, 1 - upper] for limit in cloud_limits(surface))
    pressure = np.clip(pressure + 35 * ndtr(wide()) ** 2.5 * fine(), least, greatest - 10 * (not upper))

    level = np.searchsorted(PRESSURE, pressure)[:, None]
    air, vapour = (np.take_along_axis(each, level, 1)[:, 0] for each in (places.temperature, places.water_vapour))
    humidity = np.minimum(thermodynamics.relative_humidity(air, vapour, PRESSURE[level[:, 0]]), 1)
    tendency = 1.6 * (humidity - 0.5) + 1.35 * wide() + (0.05 if upper else 0.0)
    cover = np.clip(tendency + _between(wide, 0.08, 0.9) * fine(), 0, 1)
    depth = np.exp((0.2 if upper else 1.7) + 1.1 * wide() + 0.4 * ndtr(wide()) * fine())

    crystals = _between(wide, -0.3, 1).clip(min=0)
    shortwave = 1 - crystals * _between(wide, 0.1, 0.5)
    ratios = [1 + 0.25 * crystals, 1.0, 1 + 0.1 * crystals * wide(), shortwave, shortwave - 0.05 * crystals]
    emissivity = -np.expm1(-depth[:, None] * _spectrum(model, [750, 900, 1400, 2200, 2700], ratios))
    loss, reflected = _between(wide, -0.04, 0.14 if upper else 0.22).clip(min=0), _between(wide, -1, 2).clip(0, 1)
    loss_by_band = _spectrum(model, [1500, 2200, 2700], [0.0, loss * _between(wide, 0.5, 1.3).clip(max=1), loss])
    mirror = _between(wide, 0.01, 0.2 if upper else 0.33) * (1 + 0.12 * fine())
    return _Cloud(
        pressure,
        cover[:, None] * emissivity * (1 - loss_by_band * (1 - reflected[:, None])) * (model.wavenumber > 100),
        loss_by_band * reflected[:, None],
        _spectrum(model, [2200, 2700], [mirror * _between(wide, 0.3, 1.4).clip(max=1), mirror]),
        np.clip(_between(wide, 0.3, 0.75) + 0.07 * np.log(depth / 3), 0.1, 0.95),
    )


def simulate(model: ForwardModel, places: Places, wide: Field, fine: Field) -> World:
    """`wide` fields vary over hundreds of kilometres, `fine` ones from spot to spot."""
    ground = _ground(model, places, wide, fine)
    clouds = [_cloud(model, places, upper, wide, fine) for upper in (True, False)]
    tops = np.column_stack([cloud.pressure for cloud in clouds])
    floors = np.column_stack([tops, places.surface_pressure])
    air = places.temperature, places.water_vapour, places.ozone
    states = States(*air, places.surface_pressure, ground.skin, places.zenith_angle, places.co2, ground.emissivity)
    transmittance, up, down = model.surface_terms(states, floors)
    emitters = np.column_stack([thermodynamics.at_pressures(places.temperature, tops), ground.skin])
    source = model.radiance(np.broadcast_to(emitters[..., None], up.shape))

    # A band's transmittance falls more slowly than exponentially with the length of the path.
    paths = 1 + np.cos(np.radians(places.zenith_angle)) / np.maximum(places.sun, 0.05)
    paths = (paths ** _between(wide, 0.75, 1.15).clip(max=1))[:, None]
    sunlight = places.sun[:, None] * model.solar_irradiance / np.pi

    def leaving(floor: int, emissivity: Array, reflectance: Array) -> Array:
        thermal = emissivity * source[:, floor] + (1 - emissivity) * down[:, floor]
        seen = transmittance[:, floor]
        return up[:, floor] + seen * thermal + reflectance * sunlight * seen**paths

    radiance, albedo = leaving(2, ground.emissivity, ground.reflectance), ground.albedo
    for floor in (1, 0):
        cloud = clouds[floor]
        radiance += cloud.amount * (leaving(floor, 1 - cloud.deficit, cloud.reflectance) - radiance)
        albedo = albedo + cloud.amount[:, 7] * (cloud.albedo - albedo)
    amounts = np.column_stack([cloud.amount[:, 7] for cloud in clouds])
    at_50_ghz = ground.emissivity[:, model.platform.msu(1)]
    return World(radiance, 100 * albedo * places.sun, ground.skin, ground.ice, at_50_ghz, tops, amounts)


def observe(model: ForwardModel, radiance: Array, noise: tuple[Array, Array], random: np.random.Generator) -> Array:
    """Brightness temperatures with `noise`, which is in radiance for HIRS and in K for the microwave."""
    noisy = radiance.copy()
    noisy[..., :HIRS_CHANNELS] += noise[0] * random.standard_normal(noisy[..., :HIRS_CHANNELS].shape)
    observed = model.brightness_temperature(noisy)
    observed[..., HIRS_CHANNELS:] += noise[1] * random.standard_normal(observed[..., HIRS_CHANNELS:].shape)
    return observed
