from dataclasses import replace

import numpy as np
import pytest

import threei
from support.made_up_product import example_product, moved
from threei.api.comparison import compare
from threei.core.grids import DAY, Cells, Grid

FIELDS = {"box_count": (None, {"units": "1"}), "skin_temperature": (None, {"units": "K"})}


def small_grid(warmer=0.0, days=2, overpasses=("morning", "evening")):
    """Three cells of 30 degrees on each day and overpass; the last of the last day is `warmer`."""

    def read(name, step):
        values = np.zeros((len(overpasses), 72)) if name == "box_count" else np.full((len(overpasses), 72), np.nan)
        values[:, :3] = 1 if name == "box_count" else 280 + step + 10 * np.arange(len(overpasses))[:, None]
        values[-1, 2] += warmer * (name != "box_count" and step == 1)
        return values.reshape(1, -1)

    return Grid("g.nc", {}, Cells(30), overpasses, DAY * (np.arange(days)[:, None] + [0, 1]), FIELDS, {}, read)


def test_products_in_memory():
    product = example_product()
    assert compare(product, product.to_xarray()).agree
    report = compare(moved(product, "skin_temperature", (0, 0), 2.0), product, tolerance={"skin_temperature": 1})
    assert (report.agree, report.variables["skin_temperature"].largest) == (False, pytest.approx(2, abs=1e-4))
    assert repr(report) == "<ComparisonReport DIFFERENT: 1 of 120 matched boxes differ>"


def test_grids_are_compared_by_cell_overpass_and_period():
    assert compare(small_grid(), small_grid()).agree
    report = compare(small_grid(warmer=3), small_grid())
    skin = report.variables["skin_temperature"]
    assert (skin.compared, skin.mean, skin.rms, skin.largest) == pytest.approx((12, 3 / 12, (9 / 12) ** 0.5, 3))
    assert "overpass evening (1970-01-02T12:00:00Z, -75.00, -105.00): skin_temperature: 294 against 291" in str(report)
    longer = compare(small_grid(), small_grid(days=3))
    assert (longer.agree, longer.matched, longer.only_in_reference.count) == (False, 12, 6)


def test_a_grid_against_another_systems_means(tmp_path):
    (tmp_path / "t.csv").write_text("time,lat,lon,TS\n1970-01-02 00:00,-75,-105,9\n1970-03-01 00:00,-75,-105,9\n")
    names = {"names": {"TS": {"name": "skin_temperature", "units": "degC"}}}
    report = compare(small_grid(overpasses=("both",)), tmp_path / "t.csv", map=names)
    assert (report.matched, report.only_in_product.count, report.only_in_reference.count) == (1, 5, 1)
    assert report.variables["skin_temperature"].mean == pytest.approx(-1.15)
    with pytest.raises(threei.InputError, match="choose an overpass"):
        compare(small_grid(), tmp_path / "t.csv", map=names)


def test_unlike_things_are_refused():
    for product, reference, cause in (
        (small_grid(), example_product(), "a grid compares with a grid"),
        (example_product(), small_grid(), "a grid compares with a grid"),
        (small_grid(), replace(small_grid(), cells=Cells(10)), "its cells"),
    ):
        with pytest.raises(threei.InputError, match=cause):
            compare(product, reference)


def test_operational_level_2_bufr(shared):
    """One of our boxes is put where the file's first sounding is."""
    product = example_product()
    for name, value in (("time", 1351642440.0), ("latitude", 7.9), ("longitude", 143.38)):
        product = moved(product, name, (0, 0), value - product[name][0, 0])
    report = compare(product, shared / "data/atovs/atovs-level2-metop-a.bufr", common=True)
    assert (report.matched, report.only_in_reference.count) == (1, 29)
    water = report.variables["total_precipitable_water"]
    assert product["total_precipitable_water"][0, 0] - water.mean == pytest.approx(47)
    assert report.variables["air_temperature"].compared >= 38
    humidity = report.variables["specific_humidity"]
    assert humidity.compared >= 13 and humidity.missing_in_reference == 0 and -0.01686 < humidity.largest < -0.012
    assert report.variables["cloud_top_pressure"].compared == report.variables["cloud_top_pressure"].differences == 0


def test_empty_periods_of_grids_are_not_read():
    grid, read = small_grid(days=4), []

    def with_gaps(name, step):
        read.append((name, step))
        return grid.read(name, step) * (step == 2)

    report = compare(replace(grid, read=with_gaps), replace(grid, read=with_gaps))
    assert (report.agree, report.matched) == (True, 6)
    assert not compare(replace(grid, read=with_gaps), small_grid(days=5)).agree
    assert {step for name, step in read if name == "skin_temperature"} == {2}
