import netCDF4
import numpy as np
import pytest

from support.flux_products import water_file
from threei.core.errors import InputError
from threei.formats.fields.gridded_water import read_monthly_water

JANUARY, FEBRUARY = (int(np.datetime64(month, "s").astype(int)) for month in ("1988-01", "1988-02"))
LATITUDE, LONGITUDE = np.meshgrid(np.arange(-89.5, 90), np.arange(-179.5, 180), indexing="ij")


def field(latitude, longitude):
    return 30 + 0.2 * latitude + 5 * np.sin(np.radians(longitude))


@pytest.mark.parametrize(
    ("latitude", "longitude", "tolerance"),
    [
        (np.arange(89.75, -90, -0.5), np.arange(0.25, 360, 0.5), 1e-3),
        (np.arange(-90.0, 91), np.arange(0.0, 360), 1e-3),
        (np.arange(-88.75, 90, 2.5), np.arange(-178.75, 180, 2.5), 0.3),
    ],
)
def test_any_regular_grid_comes_to_ours(tmp_path, latitude, longitude, tolerance):
    path = water_file(tmp_path / "w.nc", field(latitude[:, None], longitude) / 10, latitude, longitude, units="g/cm^2")
    np.testing.assert_allclose(
        read_monthly_water(path, [JANUARY])[JANUARY], field(LATITUDE, LONGITUDE).ravel(), atol=tolerance
    )


def test_days_are_averaged_by_month_without_gaps_and_codes(tmp_path):
    days = np.array([10, 20, np.nan, 255, 44])[:, None, None]
    path = water_file(tmp_path / "w.nc", days, [0.5, 1.5], [0.5, 1.5], days=[0, 1, 2, 30, 31], units="mm")
    months = read_monthly_water(path, [JANUARY, FEBRUARY, 0])
    assert {month: set(values[np.isfinite(values)]) for month, values in months.items()} == {
        JANUARY: {15},
        FEBRUARY: {44},
    }
    assert np.isfinite(months[JANUARY]).sum() == 4


def test_bounds_place_a_mean_stamped_with_the_end_of_its_month(tmp_path):
    path = water_file(tmp_path / "w.nc", 20, days=[31])
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.createDimension("two", 2)
        dataset.createVariable("edges", "f8", ("time", "two"))[:] = [[0, 31]]
        dataset["time"].bounds = "edges"
    assert list(read_monthly_water(path, [JANUARY, FEBRUARY])) == [JANUARY]


def test_what_is_not_plain_is_refused(tmp_path):
    path = water_file(tmp_path / "w.nc", 20, name="v", days=None)
    with pytest.raises(InputError, match=r"w\.nc: .*--water-variable.*: v"):
        read_monthly_water(path, [JANUARY])
    np.testing.assert_allclose(read_monthly_water(path, [JANUARY], "v")[JANUARY], 20)
    with pytest.raises(InputError, match="no time coordinate"):
        read_monthly_water(path, [JANUARY, FEBRUARY], "v")
    with pytest.raises(InputError, match="units 'inches'"):
        read_monthly_water(water_file(path, 1, units="inches"), [JANUARY])
