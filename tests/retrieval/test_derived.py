import numpy as np
import pytest

from support.orbit import scans_at
from threei.core import thermodynamics as air
from threei.core.kernels import using_threads
from threei.core.levels import PRESSURE
from threei.instruments.geometry import unit_vectors
from threei.retrieval import derived
from threei.retrieval.derived_settings import DerivedSettings

SURFACE = np.array([1013.0, 960.0, 780.0])
LAPSING = np.tile(290 + 50 * np.log(PRESSURE / 1000), (3, 1))  # linear in ln p
F_OVER_G = 2 * 7.292e-5 / 9.80665


def test_thickness_of_isothermal_air_and_layers_under_the_ground():
    thickness = derived.thicknesses(derived.standard_layer_means(np.full((3, 45), 273.15), SURFACE))
    assert thickness[0, :3].sum() == pytest.approx(5542, abs=1)  # m, 1000 to 500 hPa
    assert np.isnan(thickness).sum(axis=1).tolist() == [0, 0, 2]


def test_virtual_temperature_needs_no_retrieved_water():
    water_vapour = np.full((3, 45), 0.01)
    water_vapour[1] = np.nan
    excess = (derived.virtual_profiles(LAPSING, water_vapour) - LAPSING)[:, 42]
    assert excess[0] == pytest.approx(290.65 * 0.608 * 0.0099, abs=0.01)
    assert excess[1] == pytest.approx(290.65 * 0.608 * 0.77 * 0.0124, abs=0.05)


def test_stability_indices():
    index, aloft = derived.stability_indices(LAPSING, SURFACE)
    upper = np.sqrt(500 * 300)
    assert index == pytest.approx([50 * np.log(np.sqrt(1000 * 700) / upper)] * 2 + [np.nan], nan_ok=True)
    kilometre_up = 1013 * np.exp(-1000 / (29.27 * 287.6))
    assert aloft[0] == pytest.approx(50 * np.log(np.sqrt(kilometre_up * 700) / upper), abs=0.01)
    assert np.isnan(aloft[2])


def test_water_layers_add_up_from_the_ground():
    layers, total = derived.water_layers(np.full((3, 45), air.mixing_ratio(0.001)), SURFACE)
    per_hpa = 0.1 / air.GRAVITY
    assert layers[0] == pytest.approx(per_hpa * np.array([163, 150, 200, 200, 200]))
    assert layers[2] == pytest.approx(per_hpa * np.array([np.nan, 80, 200, 200, 200]), nan_ok=True)
    assert total == pytest.approx(per_hpa * SURFACE, rel=1e-4)


def test_humidity_layers():
    temperature = np.maximum(LAPSING, 200)
    vapour = np.where(PRESSURE >= 800, 0.8, 0.4) * air.saturation_vapour_pressure(temperature)
    humidity = derived.humidity_layers(temperature, air.mixing_ratio_of_vapour_pressure(vapour, PRESSURE), SURFACE)
    assert humidity[:, 0] == pytest.approx([0.8, 0.8, np.nan], nan_ok=True)
    assert humidity[:, 2] == pytest.approx(0.4)


def winds(thickness, *place, error=1.0):
    """The three quantities, (box, layer), with the last column of `thickness` in all further layers."""
    layers = np.pad(thickness, ((0, 0), (0, 11 - thickness.shape[1])), "edge")
    return derived.thermal_wind(layers, np.full(layers.shape, error), *place, DerivedSettings())[0]


def grid(start, rows=24):
    scans = scans_at("hirs", 19.2 * np.arange(rows), start=-start)
    latitude, longitude = (values[:, 1::3].ravel() for values in (scans.latitude, scans.longitude))
    return scans.time.repeat(19), latitude, longitude


@pytest.mark.parametrize("start", [600, 1300, -1000])  # middle latitudes, over the pole, and the south
def test_thermal_wind_and_vorticity_of_a_spherical_harmonic(start):
    time, latitude, longitude = grid(start)
    north, east = np.radians(latitude), np.radians(longitude)
    thickness = 5000 + 3000 * unit_vectors(latitude, longitude)[:, :1]  # its Laplacian is -2 / R² times the wave
    u, v, vorticity = (x[:, 0] for x in winds(thickness, time, latitude, longitude))
    scale = 3000 / 6371e3 / (F_OVER_G * np.sin(north))
    assert np.nanmax(np.abs(u - scale * np.sin(north) * np.cos(east))) < 1.5  # m/s of 30, where a corner fits a plane
    assert np.nanmedian(np.abs(v + scale * np.sin(east))) < 0.01
    assert np.nanmax(np.abs(v + scale * np.sin(east))) < 1.5
    assert np.nanmax(np.abs(vorticity + 2 * scale / 6371e3 * np.cos(north) * np.cos(east))) < 1e-7  # of about 1e-5
    assert np.isfinite(u).mean() > 0.95 and np.isfinite(vorticity).mean() > 0.6


def test_nothing_near_the_equator_at_a_missing_box_or_from_one_row():
    time, latitude, longitude = grid(100)
    thickness = np.column_stack([latitude, np.where(time == time[-19], latitude, np.nan)])
    thickness[-50] = np.nan
    with using_threads(1):
        u, _, vorticity = winds(thickness, time, latitude, longitude)
    with using_threads(2):
        again = winds(thickness, time, latitude, longitude)[0]
    assert np.array_equal(u, again, equal_nan=True)
    assert np.isnan(u[latitude < 15]).all() and np.isnan(vorticity[latitude < 15]).all()
    assert np.isnan(u[-50]).all() and np.isnan(u[:, 1]).all()
    assert (u[[-49, -51], 0] < 0).all()  # warmer to the north gives an easterly


def test_the_winds_errors_are_those_of_a_field_with_the_assumed_correlations():
    time, latitude, longitude = grid(900, rows=14)
    up = unit_vectors(latitude, longitude)
    squared = 6371**2 * ((up[:, None] - up) ** 2).sum(axis=-1)
    roots = [np.linalg.cholesky(0.25 * np.eye(len(up)) + 0.75 * np.exp(-squared / 2 / km**2)) for km in (300, 600)]
    random, ratios = np.random.default_rng(0), []
    for _ in range(12):
        errors = np.hstack([root @ random.normal(size=(len(up), 4)) for root in roots])[
            :, [0, 1, 2, 3, 0, 0, 0, 4, 5, 6, 7]
        ]
        found, stated = derived.thermal_wind(
            errors, np.ones(errors.shape), time, latitude, longitude, DerivedSettings()
        )
        ratios.append(found / stated)
    for layers in (slice(0, 4), slice(7, 11)):
        assert np.sqrt(np.nanmean(np.array(ratios)[..., layers] ** 2, axis=(0, 2, 3))) == pytest.approx(1, abs=0.12)


def test_a_wind_that_its_error_swamps_is_missing():
    time, latitude, longitude = grid(300, rows=40)  # 18 to 60 degrees north
    given = np.isfinite(winds(latitude[:, None], time, latitude, longitude, error=25.0)[:, :, 0])
    assert not given[:, latitude < 30].any()
    assert (
        np.isfinite(winds(latitude[:, None], time, latitude, longitude, error=25.0)[0, latitude > 45, 6]).mean() > 0.9
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e300])
def test_wild_values_stay_local(wild):
    time, latitude, longitude = grid(600)
    thickness = latitude[:, None].copy()
    clean = winds(thickness, time, latitude, longitude)[0]
    thickness[3], latitude[9] = wild, wild
    damaged = winds(thickness, time, latitude, longitude)[0]
    assert np.array_equal(damaged[150:], clean[150:], equal_nan=True)
