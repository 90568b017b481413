"""The pictures, by what is drawn where."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.image import imread
from matplotlib.quiver import Quiver

from support import forecast_files
from support.flux_products import DAY, NOON
from support.flux_products import product as made_up
from support.made_up_product import REJECTED, example_product, level, refusal, saved, with_values
from threei.api.grid import grid
from threei.api.plot import plot
from threei.cli import main
from threei.core.errors import InputError
from threei.formats.products.grid_file import read_grid
from threei.instruments.geometry import unit_vectors
from threei.plots import style as plot_style
from threei.plots.grids import grid_map
from threei.plots.maps import product_map
from threei.plots.projections import Stereographic, World, choose_projection
from threei.plots.selection import Request
from threei.plots.vertical import find_box, product_profile, product_section
from threei.products.footprints import box_corners
from threei.retrieval.derived import thicknesses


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


def test_scattered_spots_are_squares_whatever_their_order():
    corners = box_corners(np.zeros((3, 1)), np.array([[0.0], [1.0], [2.0]]))
    np.testing.assert_allclose(6371 * np.linalg.norm(corners - np.roll(corners, 1, axis=2), axis=-1), 125, rtol=0.01)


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
        ("product skin_temperature --series", "not a threei grid"),
        ("product observed_brightness_temperature --channel hirs8-msu9", "no observed_brightness_temperature msu9"),
        ("grid skin_temperature --series --region 10 0 0 90", "SOUTH NORTH"),
        ("grid skin_temperature --series --region 0 10 0 90", "no cell of that region"),
        ("product skin_temperature --nadir", "goes with --channel"),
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


def drawn(figure, product, box):
    """The colour of a box."""
    return colours_at(figure, choose_projection(places(product).reshape(-1, 3)).project(places(product)[box][None]))[0]


def test_a_difference_of_channels_shows_in_rejected_boxes_too():
    product = example_product()
    observed, names = np.full_like(product["observed_brightness_temperature"], 240), list(product["channel"])
    observed[..., names.index("amsua5")] += np.where(np.arange(20) < 10, 20, -20)
    product = with_values(product, observed_brightness_temperature=observed)
    figure = plot(product, "observed_brightness_temperature", channel="AMSUA5-amsua3")
    assert figure.get_suptitle().strip().endswith("AMSUA5 less AMSUA3")
    above, below = drawn(figure, product, REJECTED), drawn(figure, product, (1, 15))
    assert above[0] > 2 * above[2] and below[2] > 2 * below[0]


def test_a_channel_as_at_nadir_shows_a_shower_and_not_the_limb():
    product = example_product()
    slant = 1 / np.cos(np.radians(product["satellite_zenith_angle"])) - 1
    observed = np.zeros_like(product["observed_brightness_temperature"]) + (230 - 60 * slant + 25 * slant**2)[..., None]
    observed[4, 9] -= 20
    product = with_values(product, observed_brightness_temperature=observed, surface_type=0 * product["surface_type"])
    figure = plot(product, "observed_brightness_temperature", channel="amsua3", nadir=True, range=(205, 235))
    limb, middle, shower = (drawn(figure, product, box) for box in ((1, 0), (1, 10), (4, 9)))
    assert np.abs(limb - middle).max() < 0.15 and limb[0] > 2 * limb[2] and shower[2] > 1.5 * shower[0]


@pytest.mark.parametrize(
    ("name", "expected"), [("air_temperature", "+2"), ("layer_thickness", "+40.6"), ("stability_index", "+3")]
)
def test_the_retrieval_less_an_analysis(name, expected, tmp_path):
    """The analysis is dry and at 250 K throughout."""
    product, hours = example_product(), (example_product()["time"].mean() - forecast_files.NOON) / 3600
    fields = {"air_temperature": ("K", 250), "specific_humidity": ("kg kg-1", 0)}
    analysis = forecast_files.write_netcdf(tmp_path / "a.nc", fields, [hours], (1000, 850, 700, 500, 300, 100))
    ours = {"air_temperature": 252, "stability_index": 3, "layer_thickness": thicknesses(np.full(11, 252.0))}[name]
    product = with_values(product, **{name: np.broadcast_to(ours, product[name].shape)})
    figure = plot(product, name, analysis=analysis)
    assert any(f"mean {expected}, rms {expected[1:]}" in text.get_text() for text in figure.texts)


def test_a_series_has_a_line_for_each_platform_and_their_difference_in_common_cells():
    def grid_of(platform, days, skin):
        """At 5 and 65 degrees north, and far to the east; NaN is not sampled."""
        place = {"latitude": np.resize([5, 65, 5, 5], 40), "longitude": np.resize([175, -175, 0, 0], 40)}
        values = place | {"platform": platform, "skin_temperature": np.resize([*skin, 200, 200], 40)}
        return grid([made_up(time=NOON + day * DAY, **values) for day in days], resolution=10, overpass="both")

    grids = [grid_of("NOAA-9", [0, 1], (300, 260)), grid_of("NOAA-10", [1, 3], (301, np.nan))]
    means, differences = plot(grids, "skin_temperature", series=True, region=(0, 90, 160, -160)).axes
    weighted = np.average([300, 260], weights=np.cos(np.radians([5, 65])))
    found = {line.get_label(): line.get_ydata() for line in means.lines}
    np.testing.assert_allclose(found["NOAA-9"], [weighted, weighted, np.nan, np.nan])
    np.testing.assert_allclose(found["NOAA-10"], [np.nan, 301, np.nan, 301])
    assert differences.lines[0].get_label() == "NOAA-9 less NOAA-10: mean -1 K"
    np.testing.assert_allclose(differences.lines[0].get_ydata(), [np.nan, -1, np.nan, np.nan])
    with pytest.raises(InputError, match="a second time"):
        plot([grids[0], replace(grids[0])], "skin_temperature", series=True)
