"""The pictures, by what is drawn where."""

import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.image import imread
from matplotlib.quiver import Quiver

from support.made_up_product import REJECTED, example_product, level, refusal, saved, with_values
from threei.cli import main
from threei.formats.products.grid_file import read_grid
from threei.instruments.geometry import unit_vectors
from threei.plots import style as plot_style
from threei.plots.grids import grid_map
from threei.plots.maps import product_map
from threei.plots.projections import Stereographic, World, choose_projection
from threei.plots.selection import Request
from threei.plots.vertical import find_box, product_profile, product_section
from threei.products.footprints import box_corners


def colours_at(figure, points):
    """Of the first panel, at points in its coordinates."""
    figure.set_dpi(60)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = figure.axes[0].transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x] / 255


def places(product):
    return unit_vectors(product["latitude"], product["longitude"])


def test_an_arctic_pass_is_polar_with_each_box_in_its_place():
    product = with_values(example_product(), skin_temperature=250 + 20 * (np.indices((6, 20))[1] >= 10))
    projection = choose_projection(places(product).reshape(-1, 3))
    assert projection.latitude == 90
    figure = product_map(product, Request("skin_temperature"))
    cold, warm, rejected = colours_at(
        figure, projection.project(places(product)[[1, 1, REJECTED[0]], [5, 15, REJECTED[1]]])
    )
    assert cold[2] > 2 * cold[0] and warm[0] > 2 * warm[2]
    np.testing.assert_allclose(rejected, to_rgba(plot_style.REJECTED), atol=0.05)


def test_the_projection_follows_the_data():
    def chosen(latitude, longitude):
        return choose_projection(unit_vectors(latitude, longitude))

    assert isinstance(chosen(np.linspace(-80, 80, 50), 10), World)
    assert chosen([-70, -80], [0, 90]).latitude == -90
    pacific = chosen([10, 30], [175, -175])
    assert (round(pacific.latitude), abs(round(pacific.longitude))) == (20, 180)
    x, y = Stereographic(40, 10).project(unit_vectors(45, 20))
    assert x > 0 and y > 0 and Stereographic(40, 10).place(x, y) == pytest.approx((45, 20))


def test_a_box_on_the_date_line_is_at_both_edges_and_not_across_the_map():
    latitude, longitude = np.meshgrid([0.0, 1.0], [179.0, 180.0, -179.0], indexing="ij")
    polygons, boxes = World().polygons(box_corners(latitude, longitude).reshape(-1, 4, 3))
    assert boxes.tolist() == [0, 1, 1, 2, 3, 4, 4, 5]
    np.testing.assert_allclose(np.ptp(polygons, axis=1), 1, atol=0.01)
    assert sorted(polygons[1:3, :, 0].mean(axis=1)) == pytest.approx([-180, 180])


def test_boxes_do_not_reach_across_a_jump_in_the_track():
    latitude, longitude = np.meshgrid([0.0, 1.0, 40.0], [0.0, 1.0], indexing="ij")
    corners = box_corners(latitude, longitude)
    reach = 6371 * np.linalg.norm(corners - unit_vectors(latitude, longitude)[:, :, None], axis=-1)
    assert (reach > 60).all() and (reach < 90).all()


def test_an_eastward_thermal_wind_circles_the_pole_anticlockwise():
    ones = np.ones((6, 20, 11))
    product = with_values(example_product(), thermal_wind_eastward=4 * ones, thermal_wind_northward=0 * ones)
    figure = product_map(product, Request("layer_thickness"))
    assert figure.get_suptitle().strip() == "Thickness and thermal wind, 1000 to 500 hPa"
    (arrows,) = [item for item in figure.axes[0].collections if isinstance(item, Quiver)]
    radius = np.hypot(arrows.X, arrows.Y)
    np.testing.assert_allclose([arrows.U, arrows.V], 12 * np.array([-arrows.Y, arrows.X]) / radius, atol=0.01)


def test_a_profile_has_its_first_guess_and_its_error():
    product, request = example_product(), Request("air_temperature")
    box = find_box(product, request, (product["latitude"][4, 6] + 0.05, product["longitude"][4, 6] + 360))
    assert box == (4, 6)
    axes, index = product_profile(product, request, box).axes[0], (*box, level(product, 500))
    for line, name in zip(axes.lines, ("air_temperature", "first_guess_temperature"), strict=False):
        assert line.get_xdata()[line.get_ydata() == 500] == product[name][index]
    band = axes.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 1] == 500, 0]) == pytest.approx(2 * product["air_temperature_error"][index], abs=1e-3)


def test_a_section_has_its_values_at_their_pressures():
    product = example_product()
    mesh = product_section(product, Request("air_temperature"), None, REJECTED[0]).axes[0].collections[0]
    drawn = mesh.get_array().filled(np.nan)[np.searchsorted(mesh.get_coordinates()[:, 0, 1], 500) - 1]
    expected = product["air_temperature"][REJECTED[0], :, level(product, 500)].copy()
    expected[REJECTED[1]] = np.nan
    np.testing.assert_allclose(drawn, expected, atol=0.7)  # a cell is 1.6 % of the pressure deep


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plot")
    warm_east = 250 + 20 * (np.indices((6, 20))[1] >= 10)
    product = saved(with_values(example_product(), skin_temperature=warm_east), folder / "product.nc")
    assert main(["grid", product, "--period", "daily", "-o", str(folder / "grid.nc")]) == 0
    return {"product": product, "grid": folder / "grid.nc"}


def test_a_grid_has_each_cell_in_its_place(files):
    product = example_product()
    cells = np.floor([product[name][1, [1, 18]] for name in ("longitude", "latitude")]).T + 0.5
    figure = grid_map(read_grid(files["grid"]), Request("skin_temperature", projection="world"), 0, None)
    found = []
    for x, y in cells:
        images = [axes.images[0].get_array().filled(np.nan) for axes in figure.axes if axes.images]
        found.append(np.nanmax([image[int((y + 90) * 4), int((x + 180) * 4)] for image in images]))
    assert found == [250, 270]


@pytest.mark.parametrize(
    "words",
    ["product quality --projection world", "product layer_temperature --profile", "grid layer_temperature --section"],
)
def test_the_command_writes_a_picture(files, words, tmp_path):
    kind, *options = words.split()
    assert main(["plot", str(files[kind]), *options, "-o", str(tmp_path / "out.png"), "--dpi", "40"]) == 0
    pixels = imread(tmp_path / "out.png")[..., :3]
    assert (np.ptp(pixels, axis=-1) > 0.1).mean() > 0.002  # not only greys


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("product air_temprature", "did you mean air_temperature?"),
        ("product skin_temperature --section", "only a map"),
        ("product skin_temperature --pressure 500", "does not apply"),
        ("product thickness --layer 900-500", "it has 1000-850, 850-700"),
        ("product air_temperature --pressure 1100", "no accepted box has a value"),
        ("product air_temperature --profile 0 0", "km from 0, 0"),
        ("product air_temperature --row 6", "from 0 to 5"),
        ("product cleared_brightness_temperature --channel msu2", "amsua1"),
        ("grid skin_temperature --date 2013-01-01", "2012-11-02"),
        ("grid skin_temperature --profile", "a grid has maps"),
    ],
)
def test_refusals(files, words, cause, tmp_path, capsys):
    kind, *options = words.split()
    assert cause in refusal(capsys, "plot", files[kind], *options, "-o", tmp_path / "out.png")
    assert not list(tmp_path.iterdir())


def test_without_matplotlib_it_names_the_extra(files, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "[plot]" in refusal(capsys, "plot", files["product"], "quality", "-o", tmp_path / "out.png")
