import fcntl
import gzip
import subprocess
import sys

import netCDF4
import numpy as np
import pytest

from threei import InputError
from threei.formats.netcdf import open_netcdf, values, variable


@pytest.fixture(params=["NETCDF4", "NETCDF3_CLASSIC"])
def path(tmp_path, request):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=request.param) as dataset:
        dataset.title = "odd"
        dataset.createDimension("x", 4)
        packed = dataset.createVariable("packed", "i2", ("x",), fill_value=-1)
        packed[:] = [0, 10, -1, 99]
        packed.setncatts({"scale_factor": 0.5, "add_offset": 200.0, "missing_value": np.int16(99)})
        dataset.createVariable("text", "S1", ("x",))
    return tmp_path / "a.nc"


@pytest.mark.parametrize("packed", [False, True])
def test_values_are_unpacked_with_nan_for_the_missing(path, packed):
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    with open_netcdf(path) as dataset:
        np.testing.assert_array_equal(values(dataset["packed"]), [200, 205, np.nan, np.nan])
        assert values(dataset["packed"], 1) == 205


@pytest.mark.parametrize(("name", "cause"), [("absent", "no variable absent"), ("text", "does not hold numbers")])
def test_errors_name_the_file(path, name, cause):
    with pytest.raises(InputError, match=f"a.nc: .*{cause}"), open_netcdf(path) as dataset:
        values(variable(dataset, name))


def test_a_file_that_lacks_its_last_bytes_is_refused(path):
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match="cut short"), open_netcdf(path):
        pass


def test_a_locked_file_is_not_called_damaged(tmp_path):
    netCDF4.Dataset(tmp_path / "f.nc", "w").close()
    with open(tmp_path / "f.nc", "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(InputError, match=r"f\.nc: another program has locked it"), open_netcdf(tmp_path / "f.nc"):
            pass


THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import threei
from threei.core.shipped import shipped

product = threei.read_product(shipped("example", "reference.nc"))

def round_trip(number):
    product.to_netcdf(path := f"{sys.argv[1]}/{number}.nc")
    return threei.read_product(path)["quality"].tobytes()

with ThreadPoolExecutor(4) as pool:
    assert set(pool.map(round_trip, range(12))) == {product["quality"].tobytes()}
"""


def test_threads_may_write_and_read_at_once(tmp_path):
    subprocess.run([sys.executable, "-c", THREADS, tmp_path], check=True, timeout=120)  # a failure aborts Python
