import netCDF4
import numpy as np
import pytest
import xarray as xr

from threei.core.errors import InputError
from threei.core.levels import PRESSURE
from threei.formats.sondes.profiles import read_profiles

OWN = np.array([1000.0, 700, 300, 100, 10])
COLUMN = 200 + 10 * np.log(OWN)
EXPECTED = np.where((PRESSURE >= 10) & (PRESSURE <= 1000), 200 + 10 * np.log(PRESSURE), np.nan)


def write(path, **variables):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            dataset.createVariable(name, "f8", dimensions.split()).setncatts(attributes)
            dataset[name][:] = values
    return path


def test_a_grid_in_foreign_units(tmp_path):
    offsets = np.arange(6.0).reshape(2, 3)
    path = write(
        tmp_path / "p.nc",
        plev=("z", OWN * 100, {"units": "Pa"}),
        lat=("y", [10, 20], {"units": "degrees_north"}),
        lon=("x", [0, 180, 350], {"units": "degrees_east"}),
        time=("", 24, {"units": "hours since 1970-01-01"}),
        a=("z y x", COLUMN[:, None, None] + offsets - 273.15, {"units": "degC", "standard_name": "air_temperature"}),
        b=("x z y", np.full((3, 5, 2), 2.0), {"units": "g kg**-1", "standard_name": "specific_humidity"}),
        o3=("z", np.full(5, 1.657e-6), {"units": "kg/kg"}),
    )
    profiles = read_profiles(path)
    np.testing.assert_allclose(profiles.temperature, EXPECTED + offsets.reshape(6, 1))
    np.testing.assert_allclose(profiles.water_vapour[:, 30], 0.002 / 0.998)
    np.testing.assert_allclose(profiles.ozone[:, 30], 1, rtol=1e-3)
    assert profiles.longitude.tolist() == [0, 180, -10] * 2
    assert (profiles.latitude[3], profiles.time[5], profiles.surface_pressure[0]) == (20, 86400, 1000)


@pytest.mark.parametrize("layout", ["own levels", "contiguous", "indexed"])
def test_profiles_of_different_lengths(tmp_path, layout):
    pressure, temperature = np.append(OWN, OWN[:3]), np.append(COLUMN, COLUMN[:3] + 1)
    dimensions, extra = "sample", {"lat": ("profile", [1, 2], {})}
    if layout == "own levels":
        dimensions = "profile level"
        pressure, temperature = (np.append(values, [-999, np.nan]).reshape(2, 5) for values in (pressure, temperature))
    elif layout == "contiguous":
        extra["size"] = ("profile", [5, 3], {"sample_dimension": "sample"})
    else:
        pressure, temperature = pressure[::-1], temperature[::-1]
        extra["owner"] = ("sample", [1] * 3 + [0] * 5, {"instance_dimension": "profile"})
    path = write(
        tmp_path / "p.nc",
        p=(dimensions, pressure, {"units": "hPa"}),
        t=(dimensions, temperature, {"units": "K"}),
        **extra,
    )
    profiles = read_profiles(path)
    np.testing.assert_allclose(profiles.temperature, [EXPECTED, np.where(PRESSURE >= 300, EXPECTED + 1, np.nan)])
    assert profiles.latitude.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t": ("z", COLUMN, {})}, "t has no units"),
        ({"q": ("z", COLUMN, {"units": "furlong"})}, "q has the units 'furlong'"),
        ({"t": ("z", COLUMN, {"units": "degC"})}, "are their units right"),
        ({"p": ("z", 100 * OWN, {"units": "hPa"})}, "values of p are impossible in 'hPa'"),
        ({"q": ("z", [7, 2, 0.2, 3e-3, 3e-3], {"units": "kg/kg"})}, "values of q are impossible"),
        ({"rh": ("z", [80, 50, 30, 1, 0.1], {"units": "1"})}, "values of rh are impossible"),
        ({"o3": ("z", [0.03, 0.05, 0.1, 1, 8], {"units": "1"})}, "values of o3 are impossible"),
        ({"skt": ("", 15, {"units": "K"})}, "values of skt are impossible"),
        ({"p": ("z", OWN, {"units": "hPa", "long_name": "hybrid level at midpoints"})}, "p holds model levels"),
        ({"t": ("other", COLUMN, {"units": "K"})}, "no profiles"),
    ],
)
def test_faults_are_named(tmp_path, changes, message):
    variables = {"p": ("z", OWN, {"units": "hPa"}), "t": ("z", COLUMN, {"units": "K"})} | changes
    with pytest.raises(InputError, match=f"p.nc: .*{message}"):
        read_profiles(write(tmp_path / "p.nc", **variables))


def test_hybrid_levels_follow_the_ground(tmp_path):
    path = write(
        tmp_path / "p.nc",
        lev=("z", OWN, {"units": "hPa", "formula_terms": "a: hyam b: hybm p0: P0 ps: PS"}),
        hyam=("z", [0, 0.1, 0.1, 0.1, 0.01], {}),
        hybm=("z", [1, 0.6, 0.2, 0, 0], {}),
        P0=("", 1e5, {"units": "Pa"}),
        PS=("site", [1e5, 6e4], {"units": "Pa"}),
        T=("site z", 200 + 10 * np.log([OWN, [600, 460, 220, 100, 10]]), {"units": "K"}),
    )
    np.testing.assert_allclose(read_profiles(path).temperature, [EXPECTED, np.where(PRESSURE <= 600, EXPECTED, np.nan)])


@pytest.mark.parametrize(
    ("name", "value", "unit"),
    [("QV", 2e-3 / 1.002, "kg kg-1"), ("H2O", 3205, "ppmv"), ("water_vapor", 3205, "ppmv"), ("h2o", 2, "g/kg")],
)
def test_gases_as_others_name_them_and_undeclared_codes(tmp_path, name, value, unit):
    path = write(
        tmp_path / "p.nc",
        level=("z", OWN, {"units": "millibar"}),
        air=("z", COLUMN, {"units": "degK"}),
        co2=("z", np.full(5, 550), {"units": "ppm"}),
        skt=("", -999, {"units": "K"}),
        **{name: ("z", [value] * 3 + [-9999] * 2, {"units": unit})},
    )
    profiles = read_profiles(path)
    np.testing.assert_allclose(profiles.water_vapour[0, 30], 2e-3, rtol=1e-3)
    assert profiles.co2[0] == 550 and np.isnan(profiles.skin_temperature[0])


def test_a_mole_fraction_is_not_taken_for_the_mass_ratio_that_its_name_suggests(tmp_path):
    water = ("z", np.full(5, 3.205e-3), {"units": "1", "standard_name": "mole_fraction_of_water_vapor_in_air"})
    path = write(tmp_path / "p.nc", p=("z", OWN, {"units": "hPa"}), t=("z", COLUMN, {"units": "K"}), water_vapor=water)
    assert read_profiles(path).water_vapour[0, 30] == pytest.approx(2e-3, rel=1e-3)


def test_a_variable_that_cannot_be_used_is_told_and_a_potential_temperature_is_not_taken(tmp_path, caplog):
    variables = {
        "p": ("level", [1000.0, 500], {"units": "hPa"}),
        "t": ("level", [290.0, 310], {"units": "K", "standard_name": "air_potential_temperature"}),
        "temp": ("level", [290.0, 250], {"units": "K"}),
        "o3": ("other_level", [1.0, 2], {"units": "ppmv"}),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "p.nc")
    assert np.nanmax(read_profiles(tmp_path / "p.nc").temperature) < 290
    assert "passed over o3" in caplog.text
