import netCDF4
import numpy as np
import pytest

from threei.errors import InputError
from threei.formats.profiles import read_profiles
from threei.levels import PRESSURE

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
        ({"t": ("other", COLUMN, {"units": "K"})}, "no profiles"),
    ],
)
def test_faults_are_named(tmp_path, changes, message):
    variables = {"p": ("z", OWN, {"units": "hPa"}), "t": ("z", COLUMN, {"units": "K"})} | changes
    with pytest.raises(InputError, match=f"p.nc: .*{message}"):
        read_profiles(write(tmp_path / "p.nc", **variables))
