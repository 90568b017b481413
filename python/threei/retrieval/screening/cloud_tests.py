"""Cloud detection: the appendix of Chedin (1988), and the sea-ice test of 1989."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.library.tables_grid import MSU2, MSU3, SKIN, hirs
from threei.library.tables_statistics import Place, Statistics
from threei.retrieval.screening.settings import ScreeningSettings

# In the order of `cloud_limits` in fortran/screening/cloud_records.f90.
_LIMITS = (
    "night_zenith_angle",
    "albedo_zenith_angle",
    "sea_water_fraction",
    "hot_surface",
    "snow_albedo",
    "snow_temperature",
    "snow_shortwave",
    "ice_emissivity",
    "freezing_sea",
    "land_albedo_temperature",
    "land_albedo",
    "sea_albedo",
    "ice_latitude_north",
    "ice_latitude_south",
    "ice_latitude",
    "window_shortwave_warmer",
    "window_shortwave_colder",
    "window_day",
    "window_day_albedo",
    "hirs7_regression_night",
    "hirs7_regression_day",
    "msu_regression",
    "msu3_regression_test",
    "analysis_sea",
    "analysis_land",
    "low_cloud",
    "similar_altitude",
    "similar_water_fraction",
    "adjacent_sea",
    "adjacent_land",
    "coherence_spots",
    "box_maximum",
    "outlier_deviations",
    "outlier_floor",
    "ice_cloud_test",
    "ice_cloud_shortwave",
)
_LINE_GAP = 9.6  # s: one and a half scan periods; lines further apart do not touch


class CloudTest(IntFlag):
    """The tests that fired on a spot. The first two declare it clear, the others cloudy."""

    HOT_SURFACE = 1 << 0  # A1.1
    SNOW = 1 << 1  # A1.2
    MICROWAVE_WINDOW = 1 << 2  # A2.1
    ALBEDO = 1 << 3  # A2.2
    WINDOW_CHANNELS = 1 << 4  # A2.3
    INTERCHANNEL_REGRESSION = 1 << 5  # A2.4
    SURFACE_TEMPERATURE = 1 << 6  # A2.5
    LOW_CLOUD = 1 << 7  # A2.6
    ADJACENT_SPOTS = 1 << 8  # A2.7
    MAXIMUM_VALUE = 1 << 9  # A2.8
    CLOUD_OVER_SEA_ICE = 1 << 10  # 1989, 4 i
    NO_WINDOW_CHANNEL = 1 << 11  # nothing sees the surface, so the spot cannot be shown to be clear


@dataclass(frozen=True)
class Evidence:
    """What the tests know of each spot, (line * spot,), in the order of `evidence` in Fortran. NaN is unknown."""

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

    def table(self) -> Array:
        """(spot, field), as the kernels take it."""
        return np.array(list(vars(self).values()), float).T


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


def detect_clouds(
    table: Array, line_time: Array, members: Array, required: Array, settings: ScreeningSettings
) -> Verdict:
    """From `Evidence.table`, for boxes with the usable spots `members` that are clear with `required` clear ones."""
    limits = np.array([getattr(settings, name) for name in _LIMITS], float)
    table = np.ascontiguousarray(table)
    follows = (np.diff(line_time, prepend=-np.inf) < _LINE_GAP).astype(np.int32)
    kernels = fortran.threei_cloud_tests
    fired = kernels.test_spots(limits, table.reshape(len(line_time), -1, table.shape[1]).T, follows).T.ravel()
    spot_tests, clear_spots, retained = kernels.flag_boxes(
        limits, table.T, fired, to_fortran(members, np.int32), required
    )
    return Verdict(spot_tests.T, clear_spots, retained.T == 1)
