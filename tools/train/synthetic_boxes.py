"""Simulated boxes, each with an atmosphere of its own, and the faults of a real instrument."""

from dataclasses import dataclass, replace

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.levels import LEVELS, PRESSURE
from threei.forward.model import ForwardModel, forward_model
from threei.forward.surface import INFRARED_NODES
from threei.library.atmospheres import Library
from threei.retrieval.modern.conditions import Conditions, pressure_error
from threei.retrieval.modern.first_guess import CHANCES, DECK_DIVIDE, NODES, UNCERTAIN, UNKNOWN_SEA, VALUES
from threei.retrieval.modern.groups import TERCILES, Groups, group_spots, tercile_shares
from threei.retrieval.modern.health import daytime_glow, microwave_averaging, usual_bias
from threei.retrieval.surface_pressure import sea_level_pressure_error
from tools.train.synthetic import FREEZING, Field, Places, World, draw_world
from tools.train.synthetic_views import albedo, brightness_temperatures, mapped, with_noise

CLEAR = 0.025  # a tercile with less effective cloud is clear
RAINY = 0.1  # kg m-2 of rain
_WIDTHS = np.array([4, 4, 3, 3, 3, 3, 2, 2, 2, 2])  # spots across a box, from nadir to the limb


@dataclass(frozen=True)
class Cases:
    """Boxes as a perfectly calibrated instrument with the specified noise sees them, and their truth."""

    groups: Groups
    conditions: Conditions
    profiles: Array  # (box, 3, level): T, ln q, ln O3
    targets: Array  # (box, output): what the network should give, but for its errors; NaN where there is no such thing


def wiggles(random: np.random.Generator, count: int, depth: float) -> Array:
    """Standard normal profiles, correlated over `depth` in ln p near the ground and over more aloft."""
    height = np.log(PRESSURE) + PRESSURE / 500
    kernel = np.exp(-(((height[:, None] - height) / depth) ** 2)) * np.sqrt(np.gradient(height))
    return random.standard_normal((count, LEVELS)) @ (kernel / np.linalg.norm(kernel, axis=1, keepdims=True)).T


def _capped(profiles: Array, surface: Array, chosen: Array, random: np.random.Generator) -> None:
    """Give the chosen a cool, moist mixed layer under a dry inversion, as over cold seas in the trades."""
    count = len(surface)
    lid = (surface - random.uniform(40, 220, count))[:, None]
    below = np.clip(0.5 + (PRESSURE - lid) / 60, 0, 1)
    ground = air.at_surface(profiles[:, 0], surface) - random.uniform(0, 5, count)
    mixed = ground[:, None] * np.maximum(PRESSURE / surface[:, None], 0.5) ** random.uniform(0.19, 0.27, (count, 1))
    moist = np.log(air.saturation_mixing_ratio(mixed) * np.clip(0.75 + (surface[:, None] - PRESSURE) / 350, 0.7, 0.97))
    dried = profiles[:, 1] - random.uniform(0, 1.2, (count, 1)) * np.exp(np.minimum(PRESSURE - lid, 0) / 250)
    profiles[chosen, 0] += (below * np.minimum(mixed - profiles[:, 0], 0))[chosen]
    profiles[chosen, 1] = (dried + below * (moist - dried))[chosen]


def _rare_layer(count: int, random: np.random.Generator) -> Array:
    """(box, level): in one box of thirty, a deep layer of standard normal size, and of more aloft.

    It stands for what no library holds: warm cores, sudden warmings and ozone holes.
    """
    centre, depth = random.uniform(np.log(2), np.log(900), (count, 1)), random.uniform(0.4, 1.1, (count, 1))
    size = (random.random((count, 1)) < 1 / 30) * random.standard_normal((count, 1))
    return (
        size * np.interp(centre, np.log([5, 100]), [2.5, 1]) * np.exp(-0.5 * ((np.log(PRESSURE) - centre) / depth) ** 2)
    )


def _columns(library: Library, count: int, random: np.random.Generator) -> tuple[Array, ...]:
    """Profiles, latitude, surface pressure, water fraction and sun of members, moved lest they be learnt by heart."""
    visits = 1 + 0.6 * (np.abs(library.latitude) > 60)  # every orbit crosses the poles
    chosen = random.choice(len(library), count, p=visits / visits.sum())
    profiles = np.stack(
        [library.temperature[chosen], *np.log([library.water_vapour[chosen], library.ozone[chosen]])], 1
    )
    latitude = np.clip(np.nan_to_num(library.latitude[chosen], nan=45) + random.normal(0, 3, count), -90, 90)
    vigour = np.interp(np.abs(latitude), [15, 45], [0.5, 1])[:, None]
    warming = vigour * (0.8 * wiggles(random, count, 1.5) + 0.35 * wiggles(random, count, 0.5))
    # Other years and decades: the whole troposphere is warmer or colder, and most aloft where convection rules it.
    aloft = np.interp(PRESSURE, [90, 250, 1000], [0, 1, 0]) * 2 * (1 - vigour)
    warming += random.normal(0, 0.6, (count, 1)) * (np.interp(PRESSURE, [90, 250], [0, 1]) + aloft)
    profiles[:, 0] += warming * np.interp(np.log(PRESSURE), np.log([1, 50]), [3, 1]) + 5 * _rare_layer(count, random)
    profiles[:, 1] += (0.06 * warming + 0.12 * wiggles(random, count, 0.5)) * (PRESSURE > 100)
    profiles[:, 1] += random.normal(0, 0.2, (count, 1)) * (PRESSURE <= 100)
    profiles[:, 2] += 0.1 * wiggles(random, count, 2) - 0.4 * np.abs(_rare_layer(count, random)).clip(max=5)

    own, wet = library.surface_pressure[chosen], library.water_fraction[chosen]
    lowland = own > 960
    sea = lowland & (profiles[:, 0, 42] < 305) & (random.random(count) < np.nan_to_num(0.1 + 0.85 * wet, nan=0.6))
    raised = np.where(random.random(count) < 0.12, random.uniform(580, 950, count), random.uniform(950, 1025, count))
    surface = np.where(lowland & ~sea, raised, own) + random.normal(0, 4, count)
    water = np.where((random.random(count) < 0.13) & (surface > 960), random.random(count), sea)
    sun = np.maximum(random.uniform(-0.9, 1, count), 0) * np.cos(np.radians(np.maximum(np.abs(latitude) - 23, 0)))

    _capped(profiles, surface, sea & (profiles[:, 0, 42] > 275) & (random.random(count) < 0.15), random)
    warmth = (1 - water) * (4 * (sun - 0.2) + np.where(surface < own - 50, 2.5, 0.7) * random.standard_normal(count))
    depth = np.where(warmth > 0, 90, 35) * random.uniform(0.6, 1.4, count)
    height = np.maximum(surface[:, None] - PRESSURE, 0)
    profiles[:, 0] += warmth[:, None] * np.exp(-height / depth[:, None])
    # Land under a low sun cools for days on end, and in frost its inversions grow strong and deep.
    frost = np.clip((285 - air.at_surface(profiles[:, 0], surface)) / 25, 0.25, 1) * (1 - water) * (1 - 2 * sun).clip(0)
    inversion = 12 * frost * random.random(count) ** 3
    profiles[:, 0] -= inversion[:, None] * np.exp(-((height / random.uniform(25, 110, (count, 1))) ** 1.5))
    # High ground keeps a deep mixed layer through the night, which the free air of its height does not have.
    mixed = np.clip((own - surface) / 200, 0, 1) * random.normal(0.7, 1.5, count)
    profiles[:, 0] += mixed[:, None] * np.exp(-((height / 200) ** 2))
    profiles[:, 1] = np.minimum(profiles[:, 1], np.log(1.02 * air.saturation_mixing_ratio(profiles[:, 0])))
    return profiles.astype(np.float32), latitude, surface, water, sun


def _targets(world: World, mean: World, footprint: World, window: Array) -> Array:
    """`world` is (box, spot), the others (box,). Decks count toward the upper or the lower cloud as they are seen."""
    clouds, surface = world.clouds, mean.places.surface_pressure
    seen = clouds.cloud_amount.copy()
    seen[..., 1:] *= np.cumprod(1 - clouds.cloud_amount, axis=2)[..., :-1]
    height = clouds.cloud_top - np.log(surface)[:, None, None]
    upper = height.mean(axis=1, keepdims=True) < np.log(DECK_DIVIDE)
    layers = np.stack([seen * upper, seen * ~upper], axis=1)  # (box, layer, spot, deck)
    terciles = layers.sum(axis=3) @ tercile_shares(window).transpose(0, 2, 1)
    weight = layers.sum(axis=(2, 3))

    def by_layer(values: Array) -> Array:
        means = (layers * values[:, None]).sum(axis=(2, 3)) / weight.clip(1e-9)
        return np.where(weight > 0.03 * window.shape[1], means, np.nan)

    total = seen.sum(axis=2)
    tops = by_layer(height)
    whole_depth = clouds.cloud_depth.copy()
    whole_depth[..., :2] = np.logaddexp(whole_depth[..., :1], whole_depth[..., 1:2])
    beneath = np.where(terciles[:, 0] < 0.97, terciles[:, 1] / (1 - terciles[:, 0]).clip(0.03), np.nan)
    split = len(INFRARED_NODES)
    wet, liquid = mean.places.water_fraction, footprint.clouds.liquid_water
    targets = {
        "nodes": np.hstack([mean.places.profiles[:, index, levels] for index, levels in enumerate(NODES)]),
        "wind_speed": np.where(footprint.ground.open_water > 0.3, mean.ground.wind_speed, np.nan),
        "solid_share": 1 - footprint.ground.open_water,
        "solid_emissivity": np.hstack([mean.ground.solid_loss[:, :split], footprint.ground.solid_loss[:, split:]]),
        "liquid_level": np.where(liquid > 0.02, footprint.clouds.liquid_moment / liquid.clip(0.02) / surface, np.nan),
        "cloud_ice": by_layer(clouds.ice),
        "skin": mean.ground.skin,
        "skin_excess": mean.ground.skin - air.at_surface(mean.places.profiles[:, 0], surface),
        "subsurface_excess": footprint.ground.subsurface_excess,
        "glint": np.where(mean.places.sun > 0, mean.ground.glint * (1 - mean.clouds.shade), np.nan),
        "liquid_water": liquid,
        "ice_scattering": footprint.clouds.ice_scattering,
        "cloud_top": tops,
        "cloud_depth": by_layer(whole_depth.clip(-2, 3)),
        "cloud_size": by_layer(clouds.cloud_size),
        "cloud_sunlight": np.where(mean.places.sun[:, None] > 0, by_layer(clouds.cloud_sunlight), np.nan),
        "cloud_reflectance": np.where(total.mean(axis=1) > 0.03, mean.clouds.cloud_reflectance, np.nan),
        "cloud_amount": np.hstack([terciles[:, 0], beneath]),
        "total_amount": total.mean(axis=1),
        "main_top": np.where(weight[:, 0] > 0.6 * weight[:, 1], *tops.T),
        "clear": terciles.sum(axis=1).min(axis=1) < CLEAR,
        "sea_ice": np.where(wet > 0.3, mean.ground.ice > 0.5, np.nan),
        "rain": footprint.clouds.rain > RAINY,
        "snow": np.where(wet < 0.7, mean.ground.snow > 0.5, np.nan),
    }
    return np.column_stack([targets[name] for name in VALUES | UNCERTAIN | CHANCES])


def _conditions(mean: World, footprint: World, random: np.random.Generator) -> Conditions:
    """The climate of ice and snow is near the truth, but now and then far from it. The sea is exact."""
    places, ground, count = mean.places, mean.ground, len(mean.places.sun)
    wet, near = footprint.places.water_fraction, air.at_surface(places.profiles[:, 0], places.surface_pressure)

    def chance(truth: Array, doubtful: Array) -> Array:
        guess = 1.3 * truth - 0.15 + doubtful * random.uniform(0.1, 0.6, count) * random.standard_normal(count)
        wrong = random.random(count) < np.where(doubtful, 0.15, 0.01)
        return np.where(wrong, random.random(count) < 0.4, guess.clip(0, 1))

    error = pressure_error(sea_level_pressure_error(places.latitude), places.surface_pressure)
    return Conditions(
        time=np.full(count, np.nan),
        latitude=places.latitude,
        secant=places.secant,
        sun=places.sun,
        forward=places.forward * (random.random(count) > 0.02),
        co2=places.co2,
        surface_pressure=places.surface_pressure + 0.85 * error * random.standard_normal(count),
        pressure_error=error,
        water_fraction=places.water_fraction,
        microwave_water_fraction=np.clip(wet * (1 + (wet < 1) * random.normal(0, 0.06, count)), 0, 1),
        sea_temperature=ground.sea_temperature,
        sea_temperature_error=np.full(count, 0.5),
        sea_is_forecast=np.zeros(count, bool),
        ice_chance=chance(ground.ice, ground.sea_temperature < 276),
        snow_chance=chance(ground.snow, near < 282),
        temperature_1000=np.full(count, np.nan),
        wind_speed=np.full(count, np.nan),
    )


def _expected_sea(conditions: Conditions, random: np.random.Generator) -> Conditions:
    """With the sea as a climatology gives it. One that expects no ice expects a sea above freezing."""
    count = len(conditions.sun)
    error = np.where(random.random(count) < 0.15, UNKNOWN_SEA, np.exp(random.normal(-0.15, 0.5, count)).clip(0.4, 5))
    sea = conditions.sea_temperature + error * random.standard_t(6, count)
    sea += (random.random(count) < 0.04) * random.normal(0, 10, count)
    thawed = (conditions.sea_temperature < 273) & (conditions.ice_chance == 0)
    sea += thawed * 6 * random.random(count) ** 2
    return replace(conditions, sea_temperature=sea.clip(FREEZING, 306), sea_temperature_error=error)


def draw_cases(model: ForwardModel, library: Library, count: int, random: np.random.Generator, column: int) -> Cases:
    """`count` boxes, `column` places from nadir."""
    width, lines = _WIDTHS[column], random.choice([0, 1, 2, 3], p=[0.03, 0.05, 0.04, 0.88])
    line, step = np.divmod(np.arange(max(lines * width, 1)), width)  # no lines: a spot alone
    size = len(line)
    distance = np.hypot(line[:, None] - line, (step[:, None] - step) * 3 / width)
    mixing = np.linalg.cholesky(np.exp(-((distance / random.uniform(0.7, 4)) ** random.uniform(1, 1.8))))

    def wide() -> Array:
        return random.standard_normal(count, np.float32).repeat(size)

    fine: Field = lambda: (random.standard_normal((count, size)) @ mixing.T).ravel().astype(np.float32)  # noqa: E731
    profiles, latitude, surface, water, sun = _columns(library, count, random)
    unrest, spots = random.random((count, 1)), profiles.repeat(size, axis=0)
    for index, change in enumerate((0.45, 0.2)):
        spots[:, index] += (change * unrest * wiggles(random, count, 1)).astype("f4").repeat(size, 0) * fine()[:, None]
    scan = np.radians(1.8 * (_WIDTHS[:column].sum() + step + 0.5))
    zenith = np.arcsin(random.uniform(1.125, 1.14, (count, 1)) * np.sin(scan)).ravel()
    relief = np.clip(990 - surface, 0, 25) * unrest[:, 0] * (1 - water)
    coast = ((water > 0) & (water < 1)).repeat(size)
    places = Places(
        profiles=spots,
        latitude=latitude.repeat(size),
        surface_pressure=np.minimum(surface.repeat(size) + relief.repeat(size) * fine(), 1070),
        water_fraction=np.clip(water.repeat(size) + 0.4 * coast * fine(), 0, 1),
        secant=1 / np.cos(zenith),
        sun=sun.repeat(size),
        forward=(np.sqrt(1 - sun**2) * np.cos(random.uniform(0, np.pi, count))).repeat(size),
        co2=random.uniform(332, 435, count).repeat(size),
    )
    world = draw_world(places, wide, fine)
    boxed = mapped(lambda values: values.reshape(count, size, *values.shape[1:]), world)
    mean = mapped(lambda values: values.mean(axis=1), boxed)
    # The microwave's footprints are not quite the box.
    weights = random.dirichlet(np.full(size, 1.5), count).astype(np.float32)
    footprint = mapped(lambda values: np.einsum("bs,bs...->b...", weights, values), boxed)
    wet = np.where(np.ptp(boxed.places.water_fraction, axis=1) > 0, footprint.places.water_fraction, water)
    footprint = replace(footprint, places=replace(footprint.places, secant=mean.places.secant, water_fraction=wet))

    platform, channels = model.platform, model.platform.channels
    observed = np.empty((count * size, len(channels)), np.float32)
    for kind, seen in (("infrared", world), ("microwave", footprint)):
        part = forward_model(platform.only(*(name for name, item in platform.instruments.items() if item.kind == kind)))
        factor = (
            random.uniform(0.5, 1.1) if seen is world else microwave_averaging(part.platform.channels, np.array([size]))
        )
        bright = with_noise(part, brightness_temperatures(part, seen, random), factor, random)
        observed[:, channels.named(part.platform.channels)] = bright.repeat(len(observed) // len(bright), axis=0)
    visible = albedo(world) * np.exp(0.17 * wide()) + random.normal(0, 0.1, count * size)
    groups = group_spots(
        model, observed, np.degrees(zenith), visible.clip(0), np.arange(count * size).reshape(count, size)
    )
    window = observed[:, np.argmax(channels.having("window"))].reshape(count, size)
    cases = Cases(
        groups, _conditions(mean, footprint, random), mean.places.profiles, _targets(boxed, mean, footprint, window)
    )
    return mapped(lambda values: values.astype(np.float32), cases)


def spoil(model: ForwardModel, cases: Cases, random: np.random.Generator) -> tuple[Groups, Conditions, Array, Array]:
    """The groups as instruments in all states of health see them, the conditions with a climatology's sea, and each
    box's typical bias and noisiness.
    """
    groups, count, channels = cases.groups, len(cases.groups.spots), model.platform.channels

    def sometimes(chance: float) -> Array:
        return random.random(count) < chance

    bias = np.where(sometimes(0.22), 2.8 * random.random(count) ** 1.7, 0.3 * random.random(count) ** 2)
    noisiness = np.where(sometimes(0.07), np.exp(random.uniform(0, 3, count)), 1)
    glow = (sometimes(0.5) * np.sqrt(cases.conditions.sun))[:, None] * daytime_glow(model)
    sizes = np.sqrt(np.outer(bias, usual_bias(channels)) ** 2 + (0.08 * channels.column("model_error")) ** 2 + glow**2)
    bright = groups.brightness_temperature + (sizes * random.standard_normal(sizes.shape, "f4")).astype("f4")[:, None]
    noisy = np.flatnonzero(noisiness > 1)
    excess = np.sqrt((noisiness[noisy] ** 2 - 1) * TERCILES / groups.spots[noisy])[:, None, None] * channels.infrared
    bright[noisy] = with_noise(
        model, bright[noisy], excess * np.exp(random.normal(0, 0.6, sizes[noisy, None].shape)), random
    )
    spread = np.hypot(groups.spread, 0.06 * (noisiness[:, None] - 1) * random.rayleigh(0.8, groups.spread.shape))

    faults = random.random((24, len(channels))) < 0.35 * random.random((24, 1)) ** 2
    dead = sometimes(0.15)[:, None] & faults[random.integers(len(faults), size=count)]
    fate = random.random(count)
    blind = fate < (0.08 if model.platform.microwave == "msu" else 0.12)
    dead |= np.outer(blind, channels.infrared) | np.outer(fate > 0.92, channels.microwave)
    for name in model.platform.instruments:
        if channels.microwave[channels.of(name)].all():
            dead[sometimes(0.02 if name == model.platform.microwave else 0.18), channels.of(name)] = True
    spoilt = replace(
        groups,
        brightness_temperature=np.where(dead[:, None], np.nan, bright),
        secant=np.where(blind[:, None], np.nan, groups.secant),
        albedo=np.where((blind | sometimes(0.12))[:, None], np.nan, groups.albedo),
        spread=np.where(blind[:, None], np.nan, spread),
    )
    return spoilt, _expected_sea(cases.conditions, random), bias, noisiness
