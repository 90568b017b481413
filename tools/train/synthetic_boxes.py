"""Simulated boxes, each with an atmosphere of its own, and the faults of a real instrument."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.levels import LEVELS, PRESSURE
from threei.forward import planck
from threei.forward.model import ForwardModel
from threei.instruments.noise import specified_noise
from threei.instruments.platforms import HIRS_CHANNELS
from threei.library.atmospheres import Library
from threei.retrieval.modern.groups import GROUPS, Conditions, Groups, group_spots
from threei.retrieval.modern.health import daytime_glow
from tools.train import synthetic

_WIDTHS = np.array([4, 4, 3, 3, 3, 3, 2, 2, 2, 2])  # spots across a box, from nadir to the limb


@dataclass(frozen=True)
class Cases:
    """Boxes as a perfectly calibrated instrument with the specified noise sees them, and their truth."""

    groups: Groups
    conditions: Conditions
    profiles: Array  # (box, 3, level): T, ln q, ln O3
    skin_temperature: Array
    microwave_emissivity: Array
    cloud_pressure: Array  # (box, upper or lower) hPa, weighted by amount; NaN where there is none
    cloud_amount: Array  # (box, upper or lower, group); the lower one is NaN where the upper hides it
    total_amount: Array  # (box, group)


def wiggles(random: np.random.Generator, count: int, depth: float) -> Array:
    """Standard normal profiles, correlated over `depth` in ln p near the ground and over more aloft."""
    height = np.log(PRESSURE) + PRESSURE / 500
    kernel = np.exp(-(((height[:, None] - height) / depth) ** 2)) * np.sqrt(np.gradient(height))
    return random.standard_normal((count, LEVELS)) @ (kernel / np.linalg.norm(kernel, axis=1, keepdims=True)).T


def _atmospheres(libraries: Sequence[Library], count: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Profiles, latitudes and surface pressures of library members, moved so that none is learnt by heart."""
    parts = []
    for library, size in zip(libraries, np.diff(np.linspace(0, count, len(libraries) + 1, dtype=int)), strict=True):
        chosen = random.integers(len(library), size=size)
        profiles = np.stack([library.temperature, np.log(library.water_vapour), np.log(library.ozone)], axis=1)
        parts.append((profiles[chosen], library.latitude[chosen], library.surface_pressure[chosen]))
    profiles, latitude, surface = (np.concatenate(part) for part in zip(*parts, strict=True))
    vigour = np.interp(np.abs(np.nan_to_num(latitude, nan=45)), [15, 45], [0.5, 1])[:, None]
    warming = vigour * (1.2 * wiggles(random, count, 1.5) + 0.8 * wiggles(random, count, 0.5))
    profiles[:, 0] += warming * np.interp(np.log(PRESSURE), np.log([1, 50]), [3, 1])
    profiles[:, 1] += (0.06 * warming + 0.25 * wiggles(random, count, 0.5)) * (PRESSURE > 100)
    profiles[:, 1] += random.normal(0, 0.25, (count, 1)) * (PRESSURE <= 100)
    profiles[:, 2] += 0.12 * wiggles(random, count, 2)
    return profiles, np.clip(np.nan_to_num(latitude, nan=45) + random.normal(0, 5, count), -90, 90), surface


def draw_cases(
    model: ForwardModel, libraries: Sequence[Library], count: int, random: np.random.Generator, column: int
) -> Cases:
    """`count` boxes, `column` places from nadir."""
    width, lines = _WIDTHS[column], random.choice([1, 2, 3], p=[0.07, 0.05, 0.88])
    line, step = np.divmod(np.arange(lines * width), width)
    size = len(line)
    distance = np.hypot(line[:, None] - line, (step[:, None] - step) * 3 / width)
    mixing = np.linalg.cholesky(np.exp(-distance / random.uniform(0.7, 4)))

    def wide() -> Array:
        return random.standard_normal(count).repeat(size)

    def fine() -> Array:
        return (random.standard_normal((count, size)) @ mixing.T).ravel()

    profiles, latitude, own_surface = _atmospheres(libraries, count, random)
    raised = np.where(random.random(count) < 0.12, random.uniform(580, 950, count), random.uniform(940, 1030, count))
    sea = (random.random(count) < 0.65) & (own_surface > 960) & (profiles[:, 0, 42] < 305)
    surface = np.where(sea, random.normal(1010, 11, count), np.where(own_surface > 960, raised, own_surface))
    coast = (random.random(count) < 0.15) & (surface > 960)
    water = np.where(coast, random.random(count), sea)
    spot_water = np.clip(water.repeat(size) + 0.4 * coast.repeat(size) * fine(), 0, 1)
    microwave_water = np.clip(water + 0.15 * coast * random.standard_normal(count), 0, 1)
    near_ground = np.exp(-np.maximum(surface[:, None] - PRESSURE, 0) / random.uniform(25, 90, (count, 1)))
    profiles[:, 0] += near_ground * (np.where(surface < 940, 3, 1) * random.standard_normal(count))[:, None]
    saturation = np.log(1.02 * thermodynamics.saturation_mixing_ratio(profiles[:, 0], PRESSURE))
    profiles[:, 1] = np.minimum(profiles[:, 1], saturation)

    unrest = random.random((count, 1))
    spots = profiles.repeat(size, axis=0)
    spots[:, 0] += (0.6 * unrest * wiggles(random, count, 1)).repeat(size, axis=0) * fine()[:, None]
    spots[:, 1] += (0.25 * unrest * wiggles(random, count, 1)).repeat(size, axis=0) * fine()[:, None]
    scan = np.radians(1.8 * (_WIDTHS[:column].sum() + step + 0.5))
    zenith = np.degrees(np.arcsin(random.uniform(1.125, 1.14, (count, 1)) * np.sin(scan)))
    sun = np.maximum(random.uniform(-0.9, 1, count), 0) * np.cos(np.radians(np.maximum(np.abs(latitude) - 23, 0)))
    relief = (np.clip(990 - surface, 0, 25) * unrest[:, 0]).repeat(size) * fine()
    places = synthetic.Places(
        temperature=spots[:, 0],
        water_vapour=np.exp(spots[:, 1]),
        ozone=np.exp(spots[:, 2]),
        surface_pressure=np.minimum(surface.repeat(size) + relief, 1070),
        water_fraction=spot_water,
        microwave_water_fraction=microwave_water.repeat(size),
        zenith_angle=zenith.ravel(),
        sun=sun.repeat(size),
        co2=random.uniform(332, 425),
    )
    world = synthetic.simulate(model, places, wide, fine)
    infrared_noise, microwave_noise = specified_noise(model.platform)
    noise = infrared_noise * random.uniform(0.7, 1.1), microwave_noise
    observed = synthetic.observe(model, world.radiance, noise, random)
    mapping_error = 0.6 * microwave_noise * random.standard_normal((count, len(microwave_noise)))
    observed[:, HIRS_CHANNELS:] += mapping_error.repeat(size, axis=0)
    albedo = np.maximum(world.albedo + random.normal(0, 0.1, count * size), 0)
    groups = group_spots(model, observed, zenith, albedo, np.arange(count * size).reshape(count, size))

    def by_box(values: Array) -> Array:
        return values.reshape(count, size, *values.shape[1:])

    rank = np.argsort(np.argsort(-by_box(observed[:, 7]), axis=1), axis=1)[:, None]
    third = np.arange(GROUPS)[:, None]
    shares = np.maximum(np.minimum(3 * rank + 3, size * (third + 1)) - np.maximum(3 * rank, size * third), 0) / size
    upper, lower = np.moveaxis(by_box(world.cloud_amount), -1, 0)
    seen = np.stack([upper, (1 - upper) * lower], axis=-1)
    grouped = shares @ seen
    with np.errstate(invalid="ignore", divide="ignore"):
        tops = (seen * by_box(world.cloud_pressure)).sum(axis=1) / seen.sum(axis=1)
        open_lower = np.where(grouped[..., 0] < 0.97, grouped[..., 1] / (1 - grouped[..., 0]), np.nan)
    weather = np.interp(np.abs(latitude), [15, 55], [4, 12]) * random.standard_normal(count)
    known_surface, water = by_box(places.surface_pressure).mean(axis=1) + weather, by_box(spot_water).mean(axis=1)
    secant = (1 / np.cos(np.radians(zenith))).mean(axis=1)
    return Cases(
        groups,
        Conditions(latitude, secant, sun, known_surface, water, microwave_water, np.full(count, places.co2)),
        by_box(spots).mean(axis=1).astype(np.float32),
        by_box(world.skin_temperature).mean(axis=1),
        by_box(world.microwave_emissivity).mean(axis=1),
        np.where(seen.mean(axis=1) > 0.04, tops, np.nan),
        np.stack([grouped[..., 0], open_lower], axis=1),
        grouped.sum(axis=-1),
    )


def spoil(model: ForwardModel, cases: Cases, random: np.random.Generator) -> tuple[Groups, Array, Array]:
    """The groups as instruments in all states of health see them, with each box's typical bias and noisiness."""
    groups, count = cases.groups, len(cases.groups.spots)

    def sometimes(chance: float) -> Array:
        return random.random(count) < chance

    bias = np.where(sometimes(0.4), random.uniform(0.1, 1.5, count), 0.1)
    noisiness = np.where(sometimes(0.1), np.exp(random.uniform(0, 3, count)), 1)
    error = bias[:, None] * random.standard_normal((count, len(model.wavenumber)))
    error[:, [7, 17, 18]] *= 0.6  # the windows suffer from calibration, but little from spectroscopy
    error += (sometimes(0.5) * 2 * random.random(count))[:, None] * daytime_glow(model, cases.conditions.sun)
    bands = [band[:HIRS_CHANNELS] for band in (model.wavenumber, model.band_offset, model.band_slope)]
    shifted = planck.brightness_temperature(groups.radiance, *bands) + error[:, None, :HIRS_CHANNELS]
    radiance = planck.radiance(shifted, *bands)
    noisy = np.flatnonzero(noisiness > 1)
    excess = np.sqrt((noisiness[noisy] ** 2 - 1) * GROUPS / groups.spots[noisy])[:, None, None]
    excess = excess * np.exp(random.normal(0, 0.6, (len(noisy), 1, HIRS_CHANNELS))) * specified_noise(model.platform)[0]
    radiance[noisy] += excess * random.standard_normal(radiance[noisy].shape)
    spread = np.hypot(groups.spread, 0.06 * (noisiness[:, None] - 1) * random.rayleigh(0.8, groups.spread.shape))

    dead = sometimes(0.15)[:, None] & (random.random(error.shape) < 0.4 * random.random((count, 1)) ** 2)
    dead[sometimes(0.1), HIRS_CHANNELS:] = True
    spoilt = replace(
        groups,
        radiance=np.where(dead[:, None, :HIRS_CHANNELS], np.nan, radiance),
        microwave=np.where(dead[:, HIRS_CHANNELS:], np.nan, groups.microwave + error[:, HIRS_CHANNELS:]),
        albedo=np.where(sometimes(0.12)[:, None], np.nan, groups.albedo),
        spread=spread,
    )
    return spoilt, bias, noisiness
