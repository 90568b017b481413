import os
import subprocess
import sys

import numpy as np
import pytest

import threei
from support.cloudy_pass import simulated
from threei.core.kernels import fortran
from threei.formats.products.product import read_product


@pytest.mark.parametrize("build", ["portable", "avx2"])
@pytest.mark.parametrize("edition", ["modern", "1989"])
def test_the_narrower_builds_agree_with_the_widest(tmp_path, edition, build):
    """In the papers' editions, rounding now and then moves a member across the edge of a circle."""
    if fortran.__name__.endswith(("kernels", build)):
        pytest.skip("no wider build runs here")
    simulated().swath.to_netcdf(tmp_path / "pass.nc")
    words = [sys.executable, "-m", "threei", "retrieve", "pass.nc", "--edition", edition, "-o", "narrow.nc"]
    subprocess.run(words, cwd=tmp_path, env=os.environ | {"THREEI_KERNELS": build}, check=True)
    wide = threei.retrieve(threei.read(tmp_path / "pass.nc"), edition=edition)
    difference = read_product(tmp_path / "narrow.nc")["layer_temperature"] - wide["layer_temperature"]
    assert 0 < np.sqrt(np.nanmean(difference**2)) < 0.01
