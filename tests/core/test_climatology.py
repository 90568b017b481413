import numpy as np
import pytest

from threei.core.climatology import surface_climate, zonal_temperature
from threei.core.levels import PRESSURE
from threei.core.topography import surface_at


def at(date):
    return np.datetime64(date, "s").astype(float)


def level(pressure):
    return np.abs(PRESSURE - pressure).argmin()


WINTER, SUMMER = at("1995-02-15"), at("1995-08-15")


@pytest.mark.parametrize(
    ("place", "february", "august"),
    [((0, 160), 29.3, 29.4), ((35, 18), 15.5, 26.5), ((50, -145), 6, 13.5), ((-12, -79), 24, 17.5)],
)
def test_the_sea_has_its_known_temperatures(place, february, august):
    found = surface_climate(*place, [WINTER, SUMMER]).sea_temperature
    assert found - 273.15 == pytest.approx([february, august], abs=1)


def test_the_deviation_is_wide_in_el_nino_at_fronts_and_on_lakes():
    trades, nino, gulf_stream, superior = surface_climate([-15, 0, 41, 47.5], [-25, -120, -60, -87.5], WINTER)[1]
    assert 0.4 < trades < 0.7 < 1 < nino < 1.5 < gulf_stream < superior


def test_ice_and_snow_follow_the_seasons():
    hudson, weddell, norway, superior = surface_climate(
        [[60], [-61], [68], [47.5]], [[-86], [-10], [5], [-87.5]], [WINTER, SUMMER]
    ).ice_chance
    assert min(hudson[0], weddell[1], superior[0]) > 0.8
    assert max(hudson[1], weddell[0], superior[1], *norway) < 0.15
    siberia, greenland, ross_shelf, sahara = surface_climate(
        [[60], [72], [-81], [22]], [[100], [-40], [180], [10]], [WINTER, SUMMER]
    ).snow_chance
    assert min(siberia[0], *greenland, *ross_shelf) > 0.95
    assert max(siberia[1], *sahara) < 0.02


def test_there_are_no_holes_and_no_lake_values_at_sea():
    latitude, longitude = np.arange(-90, 90.1, 0.75)[:, None], np.arange(-180, 180.1, 0.75)
    temperature, deviation, *chances = surface_climate(latitude, longitude, SUMMER)
    assert 271 < temperature.min() < temperature.max() < 308
    assert np.min(chances) >= 0 and np.max(chances) < 1 + 1e-6
    altitude, water = surface_at(latitude, longitude)
    assert np.mean(deviation[(water == 1) & (altitude == 0)] > 3) < 1e-3


def test_nothing_jumps_at_greenwich_or_new_year():
    across = surface_climate(-55, [-1e-4, 1e-4, 360], at("2000-01-01") + np.array([-1, 1, 0]))
    assert np.ptp(across, axis=1).max() < 1e-3


def test_a_month_of_the_record_has_its_own_anomaly():
    el_nino, usual = (zonal_temperature(0, at(date)) for date in ("1998-01-16", "2030-01-16"))
    assert (el_nino.own_month, usual.own_month) == (True, False)
    # ERA-Interim at 200 hPa on the equator: January 1998, and the mean of the Januaries.
    assert (el_nino.temperature[level(200)], usual.temperature[level(200)]) == pytest.approx((221.62, 220.06), abs=0.1)
    edges = [at(date) for date in ("1978-12-30", "1979-01-02", "2016-12-30", "2017-01-02")]
    assert zonal_temperature(0, edges).own_month.tolist() == [False, True, True, False]


def test_the_winter_stratosphere_varies_most_and_levels_beyond_the_record_are_missing():
    temperature, deviation, _ = zonal_temperature([85, 0, -85], WINTER)
    assert deviation[0, level(30)] > 5 > 2 > deviation[2, level(30)]
    assert 0.2 < deviation[1, level(500)] < 0.7
    assert (np.isnan(temperature) == ((PRESSURE < 1) | (PRESSURE > 1000))).all()


def test_missing_places_and_times_give_nan():
    latitude, time = [np.nan, 91, 0, 0], [WINTER, WINTER, np.nan, np.inf]
    assert np.isnan(surface_climate(latitude, 0, time)).all()
    zonal = zonal_temperature(latitude, time)
    assert np.isnan(zonal.temperature).all() and not zonal.own_month.any()
    assert zonal_temperature([], []).temperature.shape == (0, len(PRESSURE))
