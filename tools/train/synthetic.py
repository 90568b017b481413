"""A simulated world for training and for trying designs: surfaces and clouds, drawn for given air.

The ranges are wide textbook ones. There are four decks of cloud where the retrieval has two, and all vary from spot
to spot, as nature's do.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.climatology import SurfaceClimate
from threei.core.levels import PRESSURE
from threei.forward.cloud import RADII
from threei.forward.surface import INFRARED_NODES, sun_glint

Field = Callable[[], Array]  # draws a standard normal field, (spot,)
FREEZING = 271.35  # K, of sea water


@dataclass(frozen=True)
class Places:
    """The air and geometry of each spot. Arrays are (spot,) unless they say otherwise."""

    profiles: Array  # (spot, 3, level): T in K, ln q and ln O3
    latitude: Array  # degree
    surface_pressure: Array  # hPa
    water_fraction: Array
    secant: Array
    sun: Array  # cosine of the solar zenith angle; 0 at night
    forward: Array  # as in `Conditions`
    co2: Array  # ppmv


@dataclass(frozen=True)
class Ground:
    skin: Array  # K
    subsurface_excess: Array  # K
    sea_temperature: Array  # K, of any open water
    ice: Array  # the share of any water
    snow: Array  # the share of any land
    open_water: Array  # the share of the spot
    wind_speed: Array  # m/s
    solid_loss: Array  # (spot, node): one less the emissivity of what is not open water, times its share
    emissivity: Array  # (spot, term): how the sea differs from our model of it
    glint: Array
    albedo: Array


@dataclass(frozen=True)
class Clouds:
    """Arrays are (spot, deck), from the top down, in the units of the unknowns; the last seven are (spot,)."""

    cloud_top: Array
    cloud_deficit: Array
    cloud_depth: Array
    cloud_size: Array
    cloud_sunlight: Array
    cloud_amount: Array
    ice: Array
    albedo: Array  # times the cover
    cloud_reflectance: Array
    liquid_water: Array
    liquid_moment: Array  # the liquid water times its pressure
    ice_scattering: Array
    rain: Array  # kg m-2
    rain_cover: Array  # the share of a microwave footprint that the rain fills
    shade: Array  # the share of the sunlight at 4 µm that the clouds take on its way down


@dataclass(frozen=True)
class World:
    places: Places
    ground: Ground
    clouds: Clouds


def _between(field: Field, low: float | Array, high: float | Array) -> Array:
    return low + (high - low) * ndtr(field())


def _air_at(places: Places, pressure: Array) -> tuple[Array, Array]:
    """Temperature, and relative humidity over water or, in cold air, over ice."""
    temperature, log_vapour = (air.at_surface(places.profiles[:, index], pressure) for index in (0, 1))
    over_water = air.relative_humidity(temperature, np.exp(log_vapour), pressure)
    return temperature, np.minimum(over_water * np.interp(temperature, [200, 250, 273], [1.8, 1.25, 1]), 1.1)


def _frost(places: Places) -> Array:
    """From 0 to 1 as the lower troposphere cools from 256 to 236 K.

    In such air, the GFS and ERA5 states behind the library have little cloud, hardly any of it high; and the former
    has ground that is 5 to 7 K colder than the air of our lowest level.
    """
    return np.clip((256 - air.at_surface(places.profiles[:, 0], 0.75 * places.surface_pressure)) / 20, 0, 1)


def _solid_spectra(barren: Array, wide: Field, fine: Field) -> tuple[Array, Array, Array]:
    """One less the emissivity at the nodes, (spot, node), of land, snow and sea ice."""

    def smooth(size: float) -> Array:
        return size * np.cumsum(np.column_stack([wide() for _ in range(5)]), axis=1)

    sand = barren * _between(wide, 0.3, 1) * (1 + 0.12 * fine())
    grey, depths = _between(wide, 0.003, 0.025), (0.07, 0.15, 0.2, 0.3, 0.17, 0.35)
    bands = [grey + _between(wide, 0, 0.02) + depth * sand * _between(wide, 0.25, 1) for depth in depths]
    white = np.column_stack([_between(wide, 0.003, top) for top in (0.035, 0.025, 0.02, 0.03, 0.04, 0.05)])
    white[:, 0] += white[:, 1]  # ice reflects more beyond 11 µm, the coarser it is: about 0.02 on the real orbits
    # Wet soil and sand reflect most at low frequencies; snow and old ice scatter most at high ones.
    falling, rising = np.array([1, 0.92, 0.75, 0.6, 0.45]), np.array([0.35, 0.5, 0.8, 1, 1])
    soil = (
        _between(wide, 0.015, 0.07)[:, None] + np.outer(0.1 * sand + 0.15 * ndtr(wide()) ** 6, falling) + smooth(0.006)
    )
    snow, ice = (
        _between(wide, 0.02, top)[:, None]
        + np.outer(0.3 * ndtr(wide()) ** 1.5, rising) * (1 + np.outer(0.25 * wide(), np.linspace(-1, 1, 5)))
        + smooth(0.012)
        for top in (0.16, 0.13)
    )
    land, snow, ice = (
        np.hstack(pair).clip(0, 0.55) for pair in ((np.column_stack(bands), soil), (white, snow), (white, ice))
    )
    return land, snow, ice


def _ground(places: Places, overcast: Array, wide: Field, fine: Field, climate: SurfaceClimate | None) -> Ground:
    near, humidity = _air_at(places, places.surface_pressure)
    unstable = near - _air_at(places, 0.85 * places.surface_pressure)[0] > _between(wide, 7, 14)
    polar_summer = (np.abs(places.latitude) > 66) & (wide() > 0)
    edge = np.where(polar_summer, _between(wide, 272, 280), _between(wide, 262, 273) - 12 * unstable * ndtr(wide()))
    ice = np.clip((edge - near) / 4, 0, 1) * (1 - 0.15 * ndtr(wide()) ** 5)
    snow = np.clip((_between(wide, 264, 277) - near) / 3, 0, 1)
    water, sun, rough = places.water_fraction, places.sun, _between(wide, 0, 1)

    # The sea is warmer than its air by about 1 K, and by far more where cold air flows out over it.
    gusty = np.interp(np.abs(places.latitude), [15, 40], [0.45, 1])
    sea = near + 0.7 + gusty * (_between(wide, 0.7, 1.9) * wide() + unstable * 3.5 * ndtr(wide()) ** 2)
    sea = np.clip(np.maximum(sea, FREEZING + (1 - ice) * _between(wide, -2, 5)) + 0.2 * rough * fine(), FREEZING, 305)
    if climate is not None:  # a real place has its own sea, unless the air cannot be of that place
        usual = np.abs(climate.sea_temperature - sea) < 6
        sea = np.where(usual, climate.sea_temperature + 0.7 * climate.sea_temperature_deviation * wide(), sea)
        ice = np.where(usual & (sea > 275), 0, ice)
    sea = np.where(ice > 0.3, np.minimum(sea, FREEZING + 1.5), sea)
    dark = np.clip(1 - 2 * sun, 0, 1)  # a sun 30 degrees high breaks the ground's inversion, even over snow
    inversion = _frost(places) * (1 - overcast) * dark * _between(wide, 0, 10)  # too shallow for the levels
    frozen = np.minimum(near - inversion - 2 * (1 - overcast) + 2.6 * wide() + 0.8 * rough * fine(), 273.1)
    barren = ndtr(wide() + 4 * (0.55 - humidity)) ** 1.5
    swing = _between(wide, 2, 12 + 14 * barren) * (1 - 0.7 * snow)  # ground that heats most by day cools most by night
    heating = swing * (sun - 0.25 * dark) - 1 - 1.5 * snow * ndtr(wide()) - inversion
    land = near + heating * (1 - 0.75 * overcast) + (2.6 - overcast + 0.7 * snow) * wide() + 1.6 * rough * fine()
    land = np.where(snow > 0.9, np.minimum(land, 273.5), land)
    shares = np.column_stack([water * (1 - ice), (1 - water) * (1 - snow), (1 - water) * snow, water * ice])

    wind = np.clip(np.hypot(wide(), wide()) * (3.5 + 3 * gusty), 0.7, 24)
    glint = shares[:, 0] * sun_glint(places.secant, sun, places.forward, wind) * np.exp(0.25 * wide())
    solid = np.einsum("sk,ksn->sn", shares[:, 1:], _solid_spectra(barren, wide, fine))
    sea_errors = (0.003, 0.004, 0.001, 0.002, 0.003, 0.007, 0.004, 0.003, 0.008, 0.006)
    brightness = [_between(wide, *limits) for limits in [(0.02, 0.075), (0.06, 0.22), (0.3, 0.9), (0.4, 0.85)]]
    ahead = np.maximum(places.forward, 0) * np.sqrt(1 - places.secant**-2)
    haze = 0.008 * places.secant / np.maximum(sun, 0.1) * (1 + 8 * ahead**2) * _between(wide, -0.4, 1.3).clip(0)
    brightness[1] += 0.22 * barren
    # The microwave comes from within snow, ice and dry sand, which lag the skin or are warmed from below.
    deep, within = _between(wide, 0, 1.3).clip(max=1), _between(wide, 250, 272)
    # Firn keeps the year's mean, from which the skin strays by up to 20 K. Only lowland snow lies on warm soil.
    perennial = wide() > np.interp(places.surface_pressure, [800, 1000], [-3, 0.5])
    firn = np.where(perennial, (land + 11 * wide()).clip(max=273), within)
    buried = [0 * deep, 0.7 * barren * (near - land), firn - land, within - frozen]
    albedo = np.einsum("sk,ks->s", shares, brightness) * (1 + 0.1 * rough * fine())
    return Ground(
        skin=np.einsum("sk,ks->s", shares, [sea, land, land, frozen]),
        subsurface_excess=deep * np.einsum("sk,ks->s", shares, buried),
        sea_temperature=sea,
        ice=ice,
        snow=snow,
        open_water=shares[:, 0],
        wind_speed=wind,
        solid_loss=solid,
        emissivity=np.column_stack([error * shares[:, 0] * wide() for error in sea_errors]),
        glint=glint + 0.25 * solid[:, len(INFRARED_NODES) - 1] * wide(),
        albedo=albedo + _between(wide, 0.4, 1) * glint + haze,
    )


def _system(places: Places, top: Array, storm: Array, kind: str, wide: Field, fine: Field) -> dict[str, Array]:
    """One layer of cloud: its cover, its optical depth in the visible, and its particles."""
    likelihood, typical_depth, variety = {
        "high": (0.55, -0.1, 1.3),
        "middle": (-0.1, 1.5, 1.0),
        "low": (0.15, 2.0, 0.8),
    }[kind]
    temperature, humidity = _air_at(places, top + (60 if kind == "high" else 25))
    cold = np.clip(268 - temperature, 0, 40) * (kind != "high")  # cold air holds little water, so its clouds are thin
    frost = _frost(places) * {"high": 1, "middle": 0.5, "low": 0.15}[kind]
    plateau = np.clip((900 - places.surface_pressure) / 200, 0, 1) * (kind != "high")
    tendency = likelihood + 3.4 * (humidity - 0.76) + 0.3 * storm + 0.65 * wide()
    tendency -= 0.018 * cold + 1.0 * frost + 0.3 * plateau  # cold air is near ice's saturation even when clear
    patchy = 0.05 + 0.8 * ndtr(wide()) ** (1.5 if kind == "low" else 1)
    cover = np.clip(tendency + patchy * fine(), 0, 1)
    if kind == "low":  # small cumulus
        cover = np.maximum(cover, np.clip(_between(wide, -0.2, 0.2) * (1 + 1.2 * fine()), 0, 1) * (humidity > 0.45))
    depth = (
        typical_depth
        + variety * (0.7 * wide() + 0.45 * storm + 0.8 * (np.minimum(tendency, 1.6) - 0.7))
        + 1.1 * patchy * fine()
    )
    depth -= 0.045 * cold + 2 * frost
    ice = np.clip((_between(wide, 240, 266) - temperature) / 10, 0, 1)  # tops stay liquid far below freezing
    size = np.clip(0.55 * wide() + 0.1 * fine() + ice * np.clip((temperature - 230) / 50, -0.5, 0.3), -1.4, 1.3)
    return {"top": top, "cover": cover, "depth": np.exp(depth).clip(0.03, 120), "ice": ice, "size": size}


def _radius(phase: str, size: Array) -> Array:
    smallest, largest = RADII[phase]
    return smallest * (largest / smallest) ** ((size + 1) / 2)


def _rain(places: Places, liquid: Array, wide: Field, fine: Field) -> tuple[Array, Array]:
    """kg m-2 and its cover: from clouds that hold more than they can keep, and in warm air from small showers."""
    warm = np.clip((air.at_surface(places.profiles[:, 0], places.surface_pressure) - 271) / 15, 0, 1)
    steady = np.maximum(liquid - _between(wide, 0.15, 0.6), 0) * _between(wide, 0, 0.6) * np.sqrt(warm)
    showers = (wide() > 1.1) * warm * np.minimum(2 * liquid, 0.12) * np.exp(0.8 * wide() + 0.5 * fine())
    rain = steady + showers
    return rain, (steady * _between(wide, 0.2, 1) + showers * _between(wide, 0.05, 0.3) + 1e-6) / (rain + 1e-6)


def _clouds(places: Places, wide: Field, fine: Field) -> Clouds:
    surface, storm, aloft = places.surface_pressure, wide(), (PRESSURE > 70) & (PRESSURE < 430)
    tropopause = PRESSURE[aloft][np.argmin(places.profiles[:, 0, aloft] - 14 * np.log(PRESSURE[aloft]), axis=1)]
    tropopause = np.minimum(tropopause, 0.45 * surface)

    def uneven(size: float) -> Array:
        return size * ndtr(wide()) ** 2 * fine()

    # Low cloud tops lie where the humidity falls most, if it falls much.
    tries = surface[:, None] - np.column_stack([25 + 0.3 * surface * ndtr(wide()) ** 1.3 for _ in range(2)])
    drop = [_air_at(places, each + 15)[1] - 0.5 * _air_at(places, each - 60)[1] for each in tries.T]
    low_top = np.minimum(np.where(drop[0] > drop[1], *tries.T) + uneven(30), surface - 10)
    high_top = (tropopause + (0.44 * surface - tropopause) * ndtr(wide()) ** 2 + uneven(25)).clip(70)
    middle_top = surface * _between(wide, 0.46, 0.7) + uneven(35)
    high = _system(places, high_top, storm, "high", wide, fine)
    middle, low = (
        _system(places, middle_top, storm, "middle", wide, fine),
        _system(places, low_top, storm, "low", wide, fine),
    )

    # One sky in six has the papers' grey clouds, so that no one sign of cloud is relied on: opaque fragments with
    # sharp tops, of either phase, that owe nothing to the humidity and that the microwave hardly sees.
    grey = wide() > 0.97
    reflectance = np.where(grey, _between(wide, -0.03, 0.11), 0.008 * wide())  # grey in the shortwave, or not
    for system in (high, middle, low):
        fragments = np.clip(0.9 * wide() - 0.25 - _frost(places) + _between(wide, 0.05, 0.6) * fine(), 0, 1)
        opaque = {"cover": fragments, "depth": _between(wide, 8, 30), "ice": system["ice"] * (wide() > 0)}
        system |= {name: np.where(grey, values, system[name]) for name, values in opaque.items()}
    seen_by_microwave = np.where(grey, 0.2 * ndtr(wide()) ** 4, 1)[:, None]

    # High cloud is deep, so it is two decks: its top, and the level from which its body radiates.
    crown = np.minimum(high["depth"] / 2, np.where(grey, 30, 1.3))
    thickness = ~grey * (20 + 0.16 * surface * ndtr(wide()) * np.log1p(high["depth"]).clip(0.5, 3))
    reach = [crown / 2, crown + np.minimum((high["depth"] - crown) / 2, 2)]
    levels = [np.minimum(high_top + thickness * (part / high["depth"]) ** 0.45, middle_top - 10) for part in reach]
    parts = [
        high | {"depth": crown, "top": levels[0]},
        high | {"depth": high["depth"] - crown, "top": levels[1]},
        middle,
        low,
    ]
    top, cover, depth, ice, size = (np.column_stack([part[key] for part in parts]) for key in high)
    slant = depth * places.secant[:, None] / 2
    amount = -cover * np.expm1(-slant)
    amount[:, 1] *= np.exp(-slant[:, 0]) / (1 - amount[:, 0]).clip(1e-6)  # the two overlap wholly
    albedo = cover * depth / (depth + 7 * np.sqrt(places.sun + 0.05)[:, None] * (1 - 0.3 * ice))
    open_above = np.cumprod(1 - 0.6 * amount, axis=1)

    # Clouds scatter forward more than back, ice most of all, and their shapes do the rest.
    ahead = (places.forward * np.sqrt(1 - places.secant**-2))[:, None]
    sunlight = (
        ahead * _between(wide, 0, 1.2)[:, None]
        + 0.3 * ice
        + (0.22 + 0.35 * ice) * wide()[:, None]
        + 0.1 * fine()[:, None]
    )
    sunlight[:, 1:] += np.log(open_above[:, :-1])
    mass = cover * depth * seen_by_microwave
    liquid = mass * (1 - ice) * _radius("water", size) * 2e-3 / 3 * np.exp(0.4 * wide())[:, None]
    ice_path = (mass * ice * _radius("ice", size) * 0.6e-3).sum(axis=1)
    liquid[:, -1] += np.minimum(ice_path * ndtr(wide()) ** 2 * (1 - low["ice"]), 1.5)  # what falls from above, melted
    deficit = np.column_stack([0.3 * wide(), 0.3 * wide(), 0.6 * wide(), 0.3 + 0.9 * wide()])
    rain, rain_cover = _rain(places, liquid.sum(axis=1), wide, fine)
    by_drops = -rain_cover * np.expm1(-rain / rain_cover) * _between(wide, 0.1, 0.5)
    return Clouds(
        cloud_top=np.log(top),
        cloud_deficit=deficit,
        cloud_depth=np.log(slant),
        cloud_size=size,
        cloud_sunlight=sunlight,
        cloud_amount=amount,
        ice=ice,
        albedo=albedo,
        cloud_reflectance=reflectance,
        liquid_water=liquid.sum(axis=1),
        liquid_moment=(liquid * np.minimum(top + 50, surface[:, None] - 30)).sum(axis=1),
        ice_scattering=np.maximum(-0.4 * np.expm1(-((ice_path * np.exp(wide()) / 4) ** 1.2)), by_drops),
        rain=rain,
        rain_cover=rain_cover,
        shade=1 - open_above[:, -1],
    )


def draw_world(places: Places, wide: Field, fine: Field, climate: SurfaceClimate | None = None) -> World:
    """`wide` fields vary over hundreds of kilometres, `fine` ones from spot to spot."""
    clouds = _clouds(places, wide, fine)
    return World(places, _ground(places, 1 - np.prod(1 - clouds.albedo, axis=1), wide, fine, climate), clouds)
