import gzip

import netCDF4
import numpy as np
import pytest

from support.forecast_files import LATITUDE, LONGITUDE, NOON, grib_message, write_netcdf
from threei.core import thermodynamics as air
from threei.core.errors import InputError
from threei.core.levels import PRESSURE
from threei.formats.fields.forecast import read_forecast

NORTH, EAST = np.array([0.0, 33.3, -71.0, 89.9, 12.0]), np.array([-1.0, 179.0, -179.5, 40.0, 2.5])


def wave(latitude, longitude):
    return 280 + latitude / 10 + 3 * np.cos(np.radians(latitude)) * np.sin(np.radians(longitude))


def sample(path, quantity="temperature", hours=0.0, north=NORTH, east=EAST):
    found = read_forecast(path).sample([quantity], np.full(len(north), NOON + 3600 * hours), north, east)
    return found[quantity].values[:, 0] if found else None


@pytest.mark.parametrize("latitude", [LATITUDE, LATITUDE[::-1]])
@pytest.mark.parametrize("longitude", [LONGITUDE, LONGITUDE - 180, np.arange(-180.0, 181, 5), LONGITUDE[::-1] + 2])
def test_any_order_and_convention_of_the_grid(tmp_path, latitude, longitude):
    fields = {"air_temperature": ("degC", wave(latitude[:, None], longitude) - 273.15)}
    path = write_netcdf(tmp_path / "f.nc", fields, latitude=latitude, longitude=longitude)
    assert sample(path) == pytest.approx(wave(NORTH, EAST), abs=0.01)


def test_a_regional_grid_ends_at_its_edges(tmp_path):
    latitude, longitude = np.arange(-10.0, 21, 5), np.arange(-20.0, 21, 5)
    fields = {"air_temperature": ("K", wave(latitude[:, None], longitude))}
    path = write_netcdf(tmp_path / "f.nc", fields, latitude=latitude, longitude=longitude)
    north, east = np.array([0, 20, 21, 0, 0, np.nan]), np.array([-1, 20, 0, 21, 180, 0])
    assert sample(path, north=north, east=east) == pytest.approx(
        [*wave(north, east)[:2], *[np.nan] * 4], abs=0.01, nan_ok=True
    )


def test_time_is_interpolated_and_held_only_a_little_beyond_the_ends(tmp_path):
    fields = {"air_pressure_at_mean_sea_level": ("Pa", np.array([1e5, 1.006e5, 9e4])[:, None, None])}
    path = write_netcdf(tmp_path / "f.nc", fields, hours=(0, 6, 240))
    assert [sample(path, "sea_level_pressure", hours)[0] for hours in (-5, 2, 9)] == pytest.approx([1000, 1002, 1006])
    assert sample(path, "sea_level_pressure", -7) is None and sample(path, "sea_level_pressure", 100) is None


def test_land_in_a_sea_temperature_does_not_leak(tmp_path):
    fields = {"sea_surface_temperature": ("K", np.where(LONGITUDE < 180, 290.0, 0.0))}
    found = sample(write_netcdf(tmp_path / "f.nc", fields), "sea_surface_temperature")
    assert found == pytest.approx([290, 290, np.nan, 290, 290], nan_ok=True)


def test_profiles_are_linear_in_log_pressure_within_the_levels(tmp_path):
    levels = np.array([1000.0, 850, 700, 500, 300])
    fields = {"air_temperature": ("K", 300 + 20 * np.log(levels / 1000)[:, None, None]), "relative_humidity": ("%", 50)}
    path = write_netcdf(tmp_path / "f.nc", fields, levels=levels)
    temperature, water_vapour = read_forecast(path).profiles(np.full(5, NOON), NORTH, EAST)
    inside = (PRESSURE >= 300) & (PRESSURE <= 1000)
    assert temperature[0] == pytest.approx(np.where(inside, 300 + 20 * np.log(PRESSURE / 1000), np.nan), nan_ok=True)
    assert air.relative_humidity(temperature, water_vapour)[:, inside] == pytest.approx(0.5, abs=0.01)


def test_usual_names_scalar_coordinates_and_a_reference_time(tmp_path):
    with netCDF4.Dataset(tmp_path / "f.nc", "w") as dataset:
        for name, values in (("longitude", LONGITUDE), ("latitude", LATITUDE)):
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f4", (name,))[:] = values
        for name, value, units, standard in [
            ("time", 0, "days since 1987-01-15", "forecast_reference_time"),
            ("step", 12, "hours", "forecast_period"),
            ("isobaricInhPa", 1000, "hPa", "air_pressure"),
        ]:
            dataset.createVariable(name, "f8").setncatts({"units": units, "standard_name": standard})
            dataset[name][...] = value
        dataset.createVariable("t2m", "f4", ("longitude", "latitude")).standard_name = "air_temperature"
        target = dataset.createVariable("t", "f4", ("longitude", "latitude"))
        target.setncatts({"units": "K", "coordinates": "time step isobaricInhPa"})
        target[:] = wave(LATITUDE, LONGITUDE[:, None])
    assert sample(tmp_path / "f.nc") == pytest.approx(wave(NORTH, EAST), abs=0.01)


@pytest.mark.parametrize(("grid", "pack"), [("reduced_gg_pl_32_grib1", bytes), ("regular_gg_pl_grib2", gzip.compress)])
def test_grib(tmp_path, grid, pack):
    def sea(latitude, longitude):
        return np.where(latitude > 20, np.nan, 290.0)

    messages = [
        grib_message(grid, wave, shortName="u", level=1000),
        grib_message(grid, wave, shortName="t", level=1000),
        grib_message(grid, sea, typeOfLevel="surface", paramId=34),
    ]
    (tmp_path / "f").write_bytes(pack(b"".join(messages)))
    assert read_forecast(tmp_path / "f").times.tolist() == [NOON]
    assert sample(tmp_path / "f") == pytest.approx(wave(NORTH, EAST), abs=0.25)  # the last parallel is 88 degrees
    assert sample(tmp_path / "f", "sea_surface_temperature") == pytest.approx(sea(NORTH, EAST), nan_ok=True)
    (tmp_path / "f").write_bytes(b"".join(messages)[:-20])
    with pytest.raises(InputError, match="f: the GRIB file is damaged or cut short"):
        read_forecast(tmp_path / "f")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"air_temperature": ("degF", 50)}, "unknown units 'degF'"),
        ({"air_temperature": ("", 280)}, "has no units"),
        ({"eastward_wind": ("m s-1", 5)}, "not a forecast"),
    ],
)
def test_unusable_files_are_refused(tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"f.nc: .*{cause}"):
        read_forecast(write_netcdf(tmp_path / "f.nc", fields))
