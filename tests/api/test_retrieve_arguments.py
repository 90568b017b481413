import numpy as np
import pytest
import xarray

import threei
from support.clear_pass import clear_pass
from support.forecast_files import write_netcdf


def test_deltas_as_a_dictionary_and_a_forecast_in_memory_or_in_pieces(tmp_path):
    swath, pressure = clear_pass()[0], {"air_pressure_at_mean_sea_level": ("hPa", 1005)}
    sea = {"sea_surface_temperature": ("K", 299.0)}
    whole = write_netcdf(tmp_path / "whole.nc", pressure | sea)
    pieces = [write_netcdf(tmp_path / f"{index}.nc", fields) for index, fields in enumerate((pressure, sea))]
    plain = threei.retrieve(swath, edition="1989", forecast=whole)
    for forecast in (xarray.load_dataset(whole), pieces):
        result = threei.retrieve(swath, edition="1989", forecast=forecast, deltas={"msu3": 0.5})
        np.testing.assert_array_equal(result["surface_pressure"], plain["surface_pressure"])
        removed = plain["observed_brightness_temperature"] - result["observed_brightness_temperature"]
        assert removed[..., 21] == pytest.approx(0.5, abs=1e-3)
    assert result.attributes["forecast"].splitlines() == list(map(str, pieces))
    assert plain["surface_pressure"] == pytest.approx(1005)
