import os
import subprocess
import sys

import numpy as np
import pytest

import threei
from support.cloudy_pass import simulated
from threei.core.kernels import fortran
from threei.formats.products.product import read_product


@pytest.mark.skipif(not fortran.__name__.endswith("avx2"), reason="the portable build is the only one here")
@pytest.mark.parametrize("edition", ["modern", "1989"])
def test_the_portable_build_agrees_with_the_wide_one(tmp_path, edition):
    """In the papers' editions, rounding now and then moves a member across the edge of a circle."""
    simulated().swath.to_netcdf(tmp_path / "pass.nc")
    words = [sys.executable, "-m", "threei", "retrieve", "pass.nc", "--edition", edition, "-o", "portable.nc"]
    subprocess.run(words, cwd=tmp_path, env=os.environ | {"THREEI_KERNELS": "portable"}, check=True)
    wide = threei.retrieve(threei.read(tmp_path / "pass.nc"), edition=edition)
    difference = read_product(tmp_path / "portable.nc")["layer_temperature"] - wide["layer_temperature"]
    assert 0 < np.sqrt(np.nanmean(difference**2)) < 0.01
