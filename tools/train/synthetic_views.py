"""What instruments see of a simulated world, through the retrieval's own observation operator."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.forward.model import ForwardModel
from threei.retrieval.modern.operator import Givens, Operator
from threei.retrieval.modern.priors import liquid_absorptions, surface_emissivity
from threei.retrieval.modern.unknowns import Layout
from tools.train.synthetic import World

_RAIN_ABSORPTION = 3.0  # of drops, over that of as much cloud water


def mapped(function: Callable[..., Array], *records: Any) -> Any:
    """A record, nested or not, of `function` applied to the arrays that stand in the same place in `records`."""
    if not is_dataclass(records[0]):
        return function(*records)
    kind: Any = type(records[0])
    return kind(*(mapped(function, *(getattr(record, item.name) for record in records)) for item in fields(kind)))


def _other_optics(operator: Operator, random: np.random.Generator) -> None:
    """Real particles are not the table's, so bend its spectra."""
    nodes = np.log([700, 900, 1400, 2200, 2700])
    for phase, quantity in np.ndindex(2, 3):
        change = random.normal(0, (0.05, 0.15, 0.15)[quantity] * (1 + phase), len(nodes)) * [1, quantity > 0, 1, 1, 1]
        change[3] = 0.7 * change[4] + 0.5 * change[3]
        operator.optics[phase, quantity, 0] += np.interp(np.log(operator.model.wavenumber), nodes, change)
    operator.spectra[2] **= random.uniform(0.65, 1.3)  # falling ice
    operator.spectra[3] **= random.uniform(0.01, 2)  # the depth in the ground


def brightness_temperatures(model: ForwardModel, world: World, random: np.random.Generator | None = None) -> Array:
    """(spot, channel) K, without noise. With `random`, the clouds' optics differ from those of the retrieval."""
    places, ground, clouds = world.places, world.ground, world.clouds
    operator = Operator(model, Layout(clouds.ice.shape[1], 1))
    if random is not None:
        operator = replace(operator, saturation=random.uniform(0.72, 1))
        _other_optics(operator, random)
    temperature, channels = places.profiles[:, 0], model.platform.channels
    values = {name: value for name, value in vars(clouds).items() if name in operator.layout.places} | {
        "secant": places.secant,
        "surface_pressure": places.surface_pressure,
        "skin_excess": ground.skin - air.at_surface(temperature, places.surface_pressure),
        "subsurface_excess": ground.subsurface_excess,
        "glint": ground.glint * (1 - clouds.shade),
        "emissivity": ground.emissivity,
    }
    level = np.where(clouds.liquid_water > 1e-6, clouds.liquid_moment / clouds.liquid_water.clip(1e-6), 500)
    absorption = liquid_absorptions(channels, air.at_surface(temperature, level))
    # Rain fills part of a footprint, where it soon saturates: the sea shows through the rest, on the way down and up.
    path, cover = 2 * places.secant[:, None], clouds.rain_cover[:, None]
    hidden = -cover * np.expm1(-_RAIN_ABSORPTION * absorption * path * clouds.rain[:, None] / cover)
    depth = absorption * clouds.liquid_water[:, None] - np.log1p(-hidden.clip(max=0.999)) / path
    values["liquid_water"] = (clouds.liquid_water + clouds.rain).clip(1e-9)
    sea = places.secant, ground.sea_temperature, ground.wind_speed
    givens = Givens(
        co2=places.co2,
        sun=places.sun,
        matte=(1 - ground.open_water) * (1 - clouds.shade),
        liquid_pressure=level,
        cloud_ice=clouds.ice,
        emissivity=surface_emissivity(model, *sea, ground.open_water, ground.open_water, ground.solid_loss),
        liquid_absorption=depth / values["liquid_water"][:, None],
    )
    profiles = np.concatenate([places.profiles, np.zeros_like(places.profiles[:, :1])], axis=1)
    return model.brightness_temperature(
        operator.radiances(profiles, operator.layout.pack(len(level), values), givens)[:, 0]
    )


def albedo(world: World) -> Array:
    """Percent, not divided by the cosine of the solar zenith angle."""
    places, below = world.places, world.ground.albedo
    # Under a low sun a cloud sends its light toward the horizon, and most of all forward, rather than straight up.
    ahead = np.maximum(places.forward, 0) * np.sqrt(1 - places.secant**-2)
    anisotropy = 1.05 + (1 - places.sun) * (0.2 * (1 - places.secant**-2) + ahead**2 - 0.4)
    for cloud in (world.clouds.albedo.T[::-1] * anisotropy).clip(max=0.98):
        below = cloud + (1 - cloud) ** 2 * below / (1 - cloud * np.minimum(below, 0.9))
    return 100 * below * places.sun


def with_noise(model: ForwardModel, bright: Array, factor: Array | float, random: np.random.Generator) -> Array:
    """Brightness temperatures with `factor` times the specified noise, which in the infrared adds to the radiance."""
    channels = model.platform.channels
    noise = (factor * channels.column("noise") * random.standard_normal(bright.shape, np.float32)).astype(np.float32)
    return model.brightness_temperature(model.radiance(bright) + noise * channels.infrared) + noise * channels.microwave
