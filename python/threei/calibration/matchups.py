"""Observed minus computed brightness temperatures around each radiosonde, with their expected errors."""

from dataclasses import dataclass

import numpy as np

from threei.calibration import error_budget
from threei.calibration.collocation import Points, Window, closest_of_each, collocate
from threei.calibration.error_budget import ANALYSED_SEA, OTHER, SEA, Budget, profile_budget
from threei.calibration.references import Sondes
from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.boxes import Boxes, Spots
from threei.core.deltas import SCAN_POSITIONS
from threei.core.levels import PRESSURE
from threei.forward.gases import co2_ppmv
from threei.forward.model import ForwardModel, Jacobians, States
from threei.forward.surface import typical_emissivity
from threei.library.atmospheres import Library
from threei.library.extension import whole_columns

MOST_SPOTS = 32  # for each sonde; about that many lie within 100 km at nadir
OPEN_WATER = 0.99  # water fraction
SEA_LEVEL = 50.0  # m
FEWEST_SEA_SPOTS = 3  # with that many, a sonde is compared over the sea alone
UNFROZEN = 273.0  # K, of the sea's skin
SAME_GROUND = 35.0  # hPa: a spot this close to the sonde's surface pressure takes it, as weather rather than relief
CLOUD_TOPS = np.array([250.0, 500.0, 750.0])  # hPa, over a surface at 1000 hPa
THIN_CLOUD = 0.1
# By latitude, a factor on the random error of the air above a sonde: waves make the polar stratosphere hard to guess.
RESTLESSNESS = ((30.0, 70.0), (0.55, 1.4))
# K by hPa: how much too warm the built-in library continues a sonde outside the tropics. TIGR and the RFMIP profiles
# agree on it within 2 K from 30 to 60 degrees, and show under 1.2 K at 0.3 to 7 hPa in the tropics.
WARM_EXTENSION = ((0.17, 0.55, 1.0, 1.5, 2.2, 3.3, 5.0, 7.4), (-3.0, -2.0, 3.0, 4.5, 5.0, 2.5, 0.5, 0.0))


@dataclass(frozen=True)
class Matchups:
    """One row for each sonde. Rows have `MOST_SPOTS` places for spots, nearest first; unused ones hold NaN."""

    sonde: Array  # its index
    seconds: Array  # between the launch and the overpass
    time: Array  # of the overpass
    surface: Array  # ANALYSED_SEA, SEA or OTHER
    may_be_white: Array  # bool: cold enough for snow or ice
    night: Array  # bool
    air_mass: Array  # of the nearest box; -1 if not asked for
    departure: Array  # (n, spot, channel) K, observed minus computed for a clear sky
    scan_position: Array  # (n, spot), from 0
    reflectance: Array  # (n, spot) percent; NaN at night
    noise: Array  # (n, channel) K, of one spot
    skin_jacobian: Array  # (n, channel)
    cloud_effect: Array  # (n, top, channel) K, of THIN_CLOUD at each of CLOUD_TOPS
    covariance: Array  # (n, channel, channel) K2, of the errors that a sonde's spots share
    systematic: Array  # (n, source, channel) K

    def __len__(self) -> int:
        return len(self.sonde)

    @staticmethod
    def joined(parts: list["Matchups"]) -> "Matchups":
        """Those of several passes. A sonde counts once, with the pass closest to it in time."""
        fields = {name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])}
        kept = closest_of_each(fields["sonde"], fields["seconds"])
        return Matchups(**{name: values[kept] for name, values in fields.items()})


def on_spots(boxes: Boxes, by_box: Array, missing: float) -> Array:
    """A value of each box on its spots, flattened."""
    result = np.full(boxes.spots.latitude.size + 1, missing)
    result[boxes.members] = by_box[:, None]
    return result[:-1]


def at_sea(spots: Spots) -> Array:
    """(line, spot) bool: all water, and no lake, whose temperature follows neither the air nor an analysis."""
    return (spots.water_fraction >= OPEN_WATER) & (spots.surface_altitude < SEA_LEVEL)


def reflectance(spots: Spots) -> Array:
    """Percent, (line, spot); NaN where the sun is too low to tell cloud by it."""
    return np.where(spots.solar_zenith_angle < 80, spots.albedo / np.cos(np.radians(spots.solar_zenith_angle)), np.nan)


def _nearby_spots(spots: Spots, sondes: Sondes, window: Window) -> tuple[Array, Array, Array, Array]:
    """The sondes that the pass saw; their delays; whether they are compared over water; their spots, then -1."""
    time = np.broadcast_to(spots.line_time[:, None], spots.latitude.shape).ravel()
    launches = Points(sondes.time, sondes.latitude, sondes.longitude)
    pairs = collocate(launches, Points(time, spots.latitude.ravel(), spots.longitude.ravel()), window)
    pairs = pairs.select(np.isfinite(spots.brightness_temperature).any(axis=-1).ravel()[pairs.point])
    water = at_sea(spots).ravel()[pairs.point]
    over_water = np.bincount(pairs.reference, water, len(sondes)) >= FEWEST_SEA_SPOTS
    pairs = pairs.select(water | ~over_water[pairs.reference])
    pairs = pairs.select(pairs.rank < MOST_SPOTS)
    sonde, first, row = np.unique(pairs.reference, return_index=True, return_inverse=True)
    members = np.full((len(sonde), MOST_SPOTS), -1)
    members[row, pairs.rank] = pairs.point
    return sonde, pairs.seconds[first], over_water[sonde], members


def extended(sondes: Sondes, library: Library) -> tuple[Array, Array, Array]:
    """Temperature, water vapour and ozone at every level."""
    temperature, *gases = whole_columns(sondes, library)
    if library.name == "built-in":
        above = ~np.logical_or.accumulate(np.isfinite(sondes.temperature), axis=1)
        excess = np.interp(np.log(PRESSURE), np.log(WARM_EXTENSION[0]), WARM_EXTENSION[1])
        temperature = temperature - above * excess * np.interp(np.abs(sondes.latitude), (25, 40), (0, 1))[:, None]
    return temperature, gases[0], gases[1]


def _sonde_budget(sondes: Sondes, jacobians: Jacobians, curvature: Array) -> tuple[Budget, Array]:
    """The sonde's own errors and those of collocation, and the larger ones where it measured nothing.

    Then, (n, channel) in K, roughly how much brighter the unmeasured air is on average than its best guess: Planck's
    function is convex, by `curvature` (1/K), so that warm layers add more than cold ones take away.
    """
    measured, moist = np.isfinite(sondes.temperature), np.isfinite(sondes.water_vapour)
    below_ground = sondes.surface_pressure[:, None] < PRESSURE
    distance = np.abs(np.subtract.outer(np.log(PRESSURE), np.log(PRESSURE)))
    gap = np.where(measured[:, None, :], distance, np.inf).min(axis=-1)  # in ln p, to the nearest measured level
    guessed = np.where(below_ground, 0, 1 - np.exp(-gap / 0.8))
    spread = 7.0 * guessed * np.interp(np.abs(sondes.latitude), *RESTLESSNESS)[:, None]
    unmeasured = profile_budget(jacobians.temperature, spread, 2.0 * guessed, 1.0)
    unevenness = (jacobians.temperature @ spread[..., None] ** 2)[..., 0] - unmeasured.covariance.diagonal(0, 1, 2)
    dry = ~(moist | (below_ground & np.isfinite(sondes.surface_water_vapour)[:, None]))
    everywhere = np.ones(measured.shape)
    budget = (
        profile_budget(jacobians.temperature, 1.0 * everywhere, 0.1 * everywhere, 0.25)
        + unmeasured
        + profile_budget(jacobians.log_water_vapour, 0.25 * ~dry, 0.05 * ~dry, 0.25)
        + profile_budget(jacobians.log_water_vapour, 0.6 * dry, 0.25 * dry, 0.5)
    )
    return budget, curvature * unevenness / 2


def find_matchups(
    boxes: Boxes, sondes: Sondes, model: ForwardModel, library: Library, window: Window, air_mass: Array | None = None
) -> Matchups | None:
    """The matchups of one pass, or None. `air_mass` is by box."""
    spots = boxes.spots
    sonde, seconds, over_water, members = _nearby_spots(spots, sondes, window)
    if not len(sonde):
        return None
    sondes, present, nearest = sondes.select(sonde), members >= 0, members[:, 0]
    row, spot = np.nonzero(present)[0], members[present]
    columns = extended(sondes, library)
    time = spots.line_time[nearest // spots.latitude.shape[1]]

    own_ground, ground = sondes.surface_pressure[row], spots.surface_pressure.ravel()[spot]
    same_ground = np.abs(ground - own_ground) <= SAME_GROUND
    ground = np.where(same_ground, own_ground, ground)
    air = np.where(same_ground, sondes.surface_air_temperature[row], np.nan)
    air = np.where(np.isfinite(air), air, thermodynamics.at_surface(columns[0][row], ground))
    analysed = np.full(len(spot), np.nan)
    if boxes.background is not None:
        over_sea = np.where(boxes.water_fraction >= OPEN_WATER, boxes.background.surface_temperature, np.nan)
        analysed = np.where(over_water[row], on_spots(boxes, over_sea, np.nan)[spot], np.nan)
    known = np.bincount(row, np.isfinite(analysed))
    mean_analysed = np.bincount(row, np.nan_to_num(analysed)) / np.where(known > 0, known, np.nan)
    analysed = np.where(np.isfinite(analysed), analysed, mean_analysed[row])
    skin = np.where(np.isfinite(analysed), analysed, air + error_budget.SEA_ABOVE_AIR * over_water[row])
    first = np.flatnonzero(np.diff(row, prepend=-1))
    surface = np.where(over_water & (skin[first] > UNFROZEN), np.where(known > 0, ANALYSED_SEA, SEA), OTHER)

    zenith_angle, sun = spots.satellite_zenith_angle.ravel()[spot], spots.solar_zenith_angle.ravel()[spot]
    emissivity = typical_emissivity(model.platform, spots.water_fraction.ravel()[spot], zenith_angle)
    state = (*(column[row] for column in columns), ground, skin, zenith_angle, co2_ppmv(time)[row], emissivity)
    computed, sunlight = error_budget.with_sunlight(model, States(*state), sun)
    departure = np.full((*members.shape, computed.shape[1]), np.nan, np.float32)
    departure[present] = spots.brightness_temperature.reshape(-1, computed.shape[1])[spot] - computed

    central = States(*(values[first] for values in state))
    jacobians = model.jacobians(central)
    slope, further = (model.radiance_slope(jacobians.brightness_temperature + step) for step in (0, 1))
    budget, brighter = _sonde_budget(sondes, jacobians, np.log(further / slope))
    budget += error_budget.surface_budget(model.platform.channels, jacobians, surface, sunlight[first])
    departure -= brighter[:, None]
    clear, black = model.overcast(central, CLOUD_TOPS * ground[first, None] / 1000)
    thin = model.brightness_temperature(clear[:, None] + THIN_CLOUD * (black - clear[:, None]))
    position = (
        (boxes.scan_position[members] + 1) / 2 * (SCAN_POSITIONS - 1) if boxes.scattered else members % SCAN_POSITIONS
    )
    fields = {
        "sonde": sonde,
        "seconds": seconds,
        "time": time,
        "surface": surface,
        "may_be_white": (surface == OTHER) & (air[first] < 280),
        "night": sun[first] > error_budget.NIGHT,
        "air_mass": np.full(len(sonde), -1) if air_mass is None else on_spots(boxes, air_mass, -1)[nearest],
        "departure": departure,
        "scan_position": position.round().astype(np.int8),
        "reflectance": np.where(present, reflectance(spots).ravel()[members], np.nan).astype(np.float32),
        "noise": model.noise(jacobians.brightness_temperature),
        "skin_jacobian": jacobians.skin_temperature,
        "cloud_effect": (thin - jacobians.brightness_temperature[:, None]).astype(np.float32),
        "covariance": budget.covariance.astype(np.float32),
        "systematic": budget.systematic.astype(np.float32),
    }
    computable = np.isfinite(budget.covariance).all(axis=(1, 2))
    return Matchups(**{name: values[computable] for name, values in fields.items()}) if computable.any() else None
