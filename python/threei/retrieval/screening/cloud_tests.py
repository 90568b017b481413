"""Cloud detection: the appendix of Chedin (1988), and the sea-ice test of 1989."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from threei.core.arrays import Array
from threei.core.quality import CloudTest
from threei.library.tables_grid import MSU2, MSU3, SKIN, hirs
from threei.library.tables_statistics import Place, Statistics
from threei.quality.robust import mean
from threei.retrieval.screening.settings import ScreeningSettings

_LINE_GAP = 9.6  # s: one and a half scan periods; lines further apart do not touch
_DECLARED_CLEAR = int(CloudTest.HOT_SURFACE | CloudTest.SNOW)


@dataclass(frozen=True)
class Evidence:
    """What the tests know of each spot, (line * spot,). A test that needs a value that is NaN does not fire."""

    latitude: Array  # degree
    solar_zenith_angle: Array  # degree
    albedo: Array  # percent, not divided by the cosine of the solar zenith angle
    altitude: Array  # m
    water_fraction: Array
    hirs5: Array  # K, as all that follow
    hirs7: Array
    hirs8: Array
    hirs13: Array
    hirs18: Array
    hirs19: Array
    surface8: Array  # the three estimates of A2.3
    surface18: Array
    surface19: Array
    surface: Array  # from channel 8 by day, 18 at night
    analysis: Array  # the forecast's surface temperature
    hirs7_residual: Array  # observed less regressed, A2.4
    msu2_residual: Array
    msu3_residual: Array
    emissivity: Array  # of the water, at 50.3 GHz
    sea_ice: Array  # bool


@dataclass(frozen=True)
class Verdict:
    spot_tests: Array  # (box, member) `CloudTest` bits
    clear_spots: Array  # (box,)
    retained: Array  # (box, member) bool


def surface_estimates(statistics: Statistics, place: Place, reduced: Array) -> tuple[Array, Array, Array]:
    """A2.3: the surface temperature from channels 8, 18 and 19, for observations less their shift."""

    def estimate(given: tuple[int, ...], windows: tuple[int, ...]) -> Array:
        found = statistics.regress(place.subset, reduced, given, [SKIN])[:, 0] + place.shift[:, SKIN]
        return np.where(np.isfinite(reduced[:, list(windows)]).any(axis=1), found, np.nan)

    return (
        estimate((*hirs(5, 6, 7, 8, 11), MSU2, MSU3), hirs(7, 8)),
        estimate((*hirs(8, 10, 18), MSU2), hirs(18)),
        estimate((*hirs(8, 10, 11, 19), MSU2, MSU3), hirs(19)),
    )


def interchannel_residuals(statistics: Statistics, place: Place, reduced: Array) -> tuple[Array, Array, Array]:
    """A2.4: of HIRS 7, MSU 2 and MSU 3. A regression that has lost over one predictor is too poor to test with."""

    def residuals(given: tuple[int, ...], wanted: list[int]) -> Array:
        enough = np.isnan(reduced[:, list(given)]).sum(axis=1) <= 1
        return reduced[:, wanted] - statistics.regress(np.where(enough, place.subset, -1), reduced, given, wanted)

    microwave = residuals(hirs(3, 4, 5, 6, 7), [MSU2, MSU3])
    return residuals(hirs(13, 14, 15), [*hirs(7)])[:, 0], microwave[:, 0], microwave[:, 1]


def _bits(fired: dict[CloudTest, Array]) -> Array:
    return np.array([np.int32(test) * where for test, where in fired.items()]).sum(axis=0, dtype=np.int32)


def _test_spots(spot: Evidence, lines_touch: Array, limit: ScreeningSettings) -> Array:
    """The `CloudTest` bits of A1.1 to A2.7, and of the sea-ice test."""
    night, sea = spot.solar_zenith_angle >= limit.night_zenith_angle, spot.water_fraction >= limit.sea_water_fraction
    polar = (spot.latitude > limit.ice_latitude_north) | (spot.latitude < limit.ice_latitude_south)
    lit = ~night & (spot.solar_zenith_angle < limit.albedo_zenith_angle)
    sun = np.where(lit, np.cos(np.radians(spot.solar_zenith_angle)), np.nan)
    albedo, shortwave = spot.albedo / sun, (spot.hirs19 - spot.hirs8) / sun

    snow = (albedo > limit.snow_albedo) & (spot.surface8 < limit.snow_temperature) & (shortwave < limit.snow_shortwave)
    clear = _bits({CloudTest.HOT_SURFACE: spot.hirs8 > limit.hot_surface, CloudTest.SNOW: snow & ~sea})

    # A sea that never freezes is free of ice whatever the microwave says, or if it says nothing.
    ice_free = (spot.emissivity < limit.ice_emissivity) | (np.abs(spot.latitude) < limit.ice_latitude)
    bright_sea = (albedo > limit.sea_albedo) & ~(polar & (spot.emissivity > limit.ice_emissivity))
    bright_land = (albedo > limit.land_albedo) & (spot.hirs8 < limit.land_albedo_temperature)
    excess = np.array([spot.surface18 - spot.surface8, spot.surface19 - spot.surface18])
    by_night = ((excess > limit.window_shortwave_warmer) | (-excess > limit.window_shortwave_colder)).any(axis=0)
    by_day = (np.abs(excess[0]) > limit.window_day) & ~(albedo >= limit.window_day_albedo)
    misfit = np.abs(spot.hirs7_residual) > np.where(night, limit.hirs7_regression_night, limit.hirs7_regression_day)
    misfit |= np.abs(spot.msu2_residual) > limit.msu_regression
    misfit |= limit.msu3_regression_test & (np.abs(spot.msu3_residual) > limit.msu_regression)
    too_cold = spot.analysis - spot.surface > np.where(sea, limit.analysis_sea, limit.analysis_land)
    over_ice = polar & (spot.sea_ice > 0) & (shortwave > limit.ice_cloud_shortwave)
    cloudy = {
        CloudTest.MICROWAVE_WINDOW: sea & ice_free & (spot.surface < limit.freezing_sea),
        CloudTest.ALBEDO: np.where(sea, bright_sea, bright_land),
        CloudTest.WINDOW_CHANNELS: np.where(night, by_night, by_day),
        CloudTest.INTERCHANNEL_REGRESSION: misfit,
        CloudTest.SURFACE_TEMPERATURE: too_cold,
        CloudTest.LOW_CLOUD: night & (spot.hirs8 - spot.hirs19 > limit.low_cloud),
        CloudTest.ADJACENT_SPOTS: _incoherent(spot, sea, lines_touch, limit),
        CloudTest.CLOUD_OVER_SEA_ICE: limit.ice_cloud_test & over_ice,
        CloudTest.NO_WINDOW_CHANNEL: np.isnan(spot.surface),
    }
    return np.where(clear > 0, clear, _bits(cloudy))


def _incoherent(spot: Evidence, sea: Array, lines_touch: Array, limit: ScreeningSettings) -> Array:
    """A2.7: colder than one of the eight neighbours on similar ground, or unlike all of them."""
    step = np.where(sea, limit.adjacent_sea, limit.adjacent_land).reshape(len(lines_touch), -1)
    own = np.reshape([spot.surface, spot.altitude, spot.water_fraction], (3, *step.shape))
    around = sliding_window_view(np.pad(own, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan), step.shape, (1, 2))
    touching = np.array([lines_touch, np.ones_like(lines_touch), np.roll(lines_touch, -1)])[..., None]
    similar, differing, warmer = np.zeros((3, *step.shape), np.int8)
    for line, place in set(np.ndindex(3, 3)) - {(1, 1)}:
        excess, rise, wetter = around[:, line, place] - own
        alike = (np.abs(rise) < limit.similar_altitude) & (np.abs(wetter) < limit.similar_water_fraction)
        alike &= touching[line] & np.isfinite(excess)
        similar += alike
        differing += alike & (np.abs(excess) > step)
        warmer += alike & (excess > step)
    return ((warmer > 0) | ((similar >= limit.coherence_spots) & (differing == similar))).ravel()


def _warmer_half(box: Evidence, usable: Array, limit: ScreeningSettings) -> Array:
    """By channel 18 at night and 8 by day; by 8, then 7, where a spot lacks that channel."""
    night = (box.solar_zenith_angle >= limit.night_zenith_angle) & np.isfinite(box.hirs18)
    choices = [(night | ~usable).all(axis=1, keepdims=True), np.isfinite(box.hirs8).any(axis=1, keepdims=True)]
    warmth = np.where(usable, np.nan_to_num(np.select(choices, [box.hirs18, box.hirs8], box.hirs7)), -np.inf)
    rank = np.argsort(np.argsort(-warmth, kind="stable"))
    return 2 * rank < usable.sum(axis=1, keepdims=True)


def _outliers(values: Array, chosen: Array, limit: ScreeningSettings) -> Array:
    """The variance test: the spots (box, member) among those chosen that lie "out of statistics"."""
    values = np.where(chosen, values, np.nan).T
    anomaly = np.abs(values - mean(values))
    return (anomaly > np.maximum(limit.outlier_deviations * np.sqrt(mean(anomaly**2)), limit.outlier_floor)).T


@np.errstate(all="ignore")
def detect_clouds(
    spots: Evidence, line_time: Array, members: Array, required: Array, limit: ScreeningSettings
) -> Verdict:
    """For boxes with the usable spots `members`, then -1, that are clear with `required` clear ones."""
    usable = members >= 0
    fired = np.append(_test_spots(spots, np.diff(line_time, prepend=-np.inf) < _LINE_GAP, limit), np.int32(0))[members]
    box = Evidence(**{name: np.append(values, np.nan)[members] for name, values in vars(spots).items()})

    # A2.8: far colder than the warmest spot of the box.
    warmest = np.arange(len(members)), np.nan_to_num(box.surface, nan=-np.inf).argmax(axis=1)
    colder = box.surface[warmest][:, None] - box.surface > limit.box_maximum
    alike = np.abs(box.water_fraction[warmest][:, None] - box.water_fraction) < limit.similar_water_fraction
    fired[colder & alike & (fired & _DECLARED_CLEAR == 0)] |= CloudTest.MAXIMUM_VALUE

    # A3: the box flag, and the spots to average.
    passed = usable & (fired <= _DECLARED_CLEAR)
    clear_spots = passed.sum(axis=1, dtype=np.int32)
    clear = (clear_spots >= required)[:, None]
    chosen = np.where(clear, passed, _warmer_half(box, usable, limit))
    outside = _outliers(box.hirs7, chosen, limit)
    outside |= clear & (_outliers(box.hirs5, chosen, limit) | _outliers(box.hirs13, chosen, limit))
    kept = chosen & ~outside
    return Verdict(fired, clear_spots, retained=np.where(kept.any(axis=1, keepdims=True), kept, chosen))
