"""Our own files, after xarray has changed and saved them."""

import numpy as np
import pytest

from support.made_up_product import example_product
from threei.api.grid import grid
from threei.core.errors import InputError
from threei.formats.products.grid_file import as_grid
from threei.formats.products.product import as_product


def converted(dataset, name, units, scale=1, offset=0):
    item = dataset[name].variable
    changed = item.copy(data=item.values * scale + offset)
    changed.attrs = item.attrs | {"units": units}
    return dataset.assign_coords({name: changed}) if name in dataset.coords else dataset.assign({name: changed})


def other_units(dataset):
    for name in ("air_temperature", "layer_temperature", "skin_temperature"):
        dataset = converted(dataset, name, "degC", offset=-273.15) if name in dataset else dataset
    for name in ("surface_pressure", "pressure", "layer_pressure", "water_layer_pressure", "temperature_layer"):
        dataset = converted(dataset, name, "Pa", 100) if name in dataset else dataset
    dataset["water_layer_bounds"] = 100 * dataset.water_layer_bounds  # but the other bounds are forgotten
    return converted(converted(dataset, "layer_temperature_error", "degC"), "total_precipitable_water", "cm", 0.1)


def reversed_along(*names):
    return lambda dataset: dataset.isel(dict.fromkeys(names, slice(None, None, -1)))


def saved(dataset, folder):
    dataset.to_netcdf(folder / "again.nc")
    return folder / "again.nc"


def assert_same(found, expected, boxes=...):
    for name, item in expected.variables.items():
        assert (found.variables[name].dimensions, found[name].dtype.kind) == (item.dimensions, item.values.dtype.kind)
        if item.values.dtype.kind != "U":
            part = boxes if "row" in item.dimensions else ...
            np.testing.assert_allclose(found[name][part], item.values[part], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "change",
    [
        other_units,
        reversed_along("level", "layer", "water_layer", "bound"),
        reversed_along("layer", "other_layer"),
        lambda dataset: dataset.transpose(),
    ],
)
def test_a_product_is_read_by_its_units_coordinates_and_dimension_names(change, tmp_path):
    dataset = change(example_product().to_xarray())
    assert_same(as_product(saved(dataset, tmp_path)), example_product())
    assert_same(as_product(dataset), example_product())


def test_a_masked_product_grids_as_the_whole_one(tmp_path):
    product, dataset = example_product(), example_product().to_xarray()
    path, accepted = saved(dataset.where(dataset.quality == 0), tmp_path), product["quality"] == 0
    assert_same(as_product(path), product, accepted)
    assert as_product(path)["quality"][~accepted] == [1]
    masked, whole = (grid(it, resolution=10) for it in (path, product))
    for name in whole.fields:
        np.testing.assert_array_equal(masked.read(name, 0), whole.read(name, 0), err_msg=name)


@pytest.mark.parametrize(
    ("name", "units", "scale", "offset"),
    [("air_temperature", "degF", 1, 0), ("air_temperature", "K", 1, -273), ("surface_pressure", "", 100, 0)],
)
def test_units_that_are_unknown_or_untrue_are_refused(name, units, scale, offset, tmp_path):
    with pytest.raises(InputError, match=rf"again\.nc: .*{name}"):
        as_product(saved(converted(example_product().to_xarray(), name, units, scale, offset), tmp_path))


@pytest.fixture(scope="module")
def gridded():
    made = grid(example_product(), resolution=10)
    names = [name for name in made.fields if name.startswith(("layer_", "skin", "box", "total", "surface_pressure"))]
    return made, made.to_xarray().drop_vars(set(made.fields) - set(names))


@pytest.mark.parametrize(
    "change",
    [
        other_units,
        reversed_along("latitude", "temperature_layer", "overpass"),
        lambda dataset: dataset.transpose(),
        lambda dataset: dataset.assign_coords(longitude=dataset.longitude % 360).sortby("longitude"),
        lambda dataset: dataset.sel(latitude=slice(60, 90)).isel(time=0),
        lambda dataset: dataset.where(dataset.box_count > 0),
    ],
)
def test_a_grid_is_read_by_its_units_coordinates_and_dimension_names(gridded, change, tmp_path):
    made, dataset = gridded
    again, filled = as_grid(saved(change(dataset), tmp_path)), made.read("box_count", 0)[0] > 0
    assert (again.periods == made.periods).all() and len(again.fields) > 15
    for name in again.fields:
        np.testing.assert_allclose(again.read(name, 0)[:, filled], made.read(name, 0)[:, filled], 1e-6, err_msg=name)


def test_one_overpass_and_layer_of_a_grid_and_a_regridded_one(gridded):
    made, dataset = gridded
    part = as_grid(dataset.sel(overpass=1).isel(temperature_layer=2))
    expected = made.read("layer_temperature", 0)[:, made.cells.size :].copy()
    expected[np.arange(9) != 2] = np.nan
    assert part.overpasses == ("evening",) and np.isfinite(expected).any()
    np.testing.assert_array_equal(part.read("layer_temperature", 0), expected)
    with pytest.raises(InputError, match="latitude is not that of a threei grid"):
        as_grid(dataset.assign_coords(latitude=dataset.latitude + 1))
