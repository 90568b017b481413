import numpy as np
import pytest

from support.made_up_product import example_product, with_values
from threei.products.columns import SURFACE, Quantity, columns_of, parse_heading
from threei.products.sampling import sample

GROUND = np.tile([1005.0, 820.0], 60).reshape(6, 10, 2).reshape(6, 20)  # hPa


def temperature(pressure):
    return 290 + 30 * np.log(pressure / 1000)


@pytest.fixture(scope="module")
def analytic():
    """Temperature is linear in ln p, and specific humidity proportional to p."""
    product = example_product()
    levels, bounds = product["pressure"], product["layer_bounds"]
    in_air = np.where(levels <= GROUND[..., None], 1, np.nan)
    return with_values(
        product,
        surface_pressure=GROUND,
        air_temperature=temperature(levels) * in_air,
        surface_air_temperature=temperature(GROUND),
        specific_humidity=1e-5 * levels * in_air,
        surface_specific_humidity=1e-5 * GROUND,
        layer_temperature=np.ones((6, 20, 1)) * temperature(np.sqrt(bounds.prod(axis=1))),
        layer_thickness=np.ones((6, 20, 1)) * np.arange(1, 12),
    )


@pytest.mark.parametrize(
    ("name", "pressure", "low_ground", "high_ground"),
    [
        ("air_temperature", (600,), temperature(600), temperature(600)),
        ("air_temperature", (1003,), temperature(1003), np.nan),
        ("air_temperature", (810,), temperature(810), temperature(810)),
        ("specific_humidity", (610,), 610e-5, 610e-5),
        ("layer_thickness", (850, 400), 2 + 3 + 4, 2 + 3 + 4),
        ("layer_temperature", (700, 300), temperature(np.sqrt(700 * 300)), temperature(np.sqrt(700 * 300))),
        ("layer_temperature", (950, 600), temperature(np.sqrt(950 * 600)), np.nan),
        ("layer_temperature", (SURFACE, 700), temperature(np.sqrt(1005 * 700)), temperature(np.sqrt(820 * 700))),
        ("layer_precipitable_water", (SURFACE, 500), *(1e-3 * (np.array([1005, 820]) ** 2 - 500**2) / 2 / 9.80665)),
    ],
)
def test_other_levels_and_layers(analytic, name, pressure, low_ground, high_ground):
    np.testing.assert_allclose(sample(analytic, Quantity(name, pressure))[:2], [low_ground, high_ground], rtol=2e-5)


@pytest.mark.filterwarnings("error")
def test_levels_that_begin_at_zero_pressure_as_those_of_the_fluxes_do(analytic):
    from_space = with_values(analytic, pressure=np.append(0, analytic["pressure"][1:]))
    assert sample(from_space, Quantity("air_temperature", (600,)))[0] == pytest.approx(temperature(600))


def test_what_the_product_cannot_tell(analytic):
    for name, pressure in [("layer_thickness", (900, 500)), ("air_temperature", (1200,)), ("ozone", ())]:
        assert sample(analytic, Quantity(name, pressure)) is None


def test_headings_read_back(analytic):
    columns = [quantity for quantity in columns_of(analytic) if not quantity.channel]
    assert Quantity("layer_precipitable_water", (SURFACE, 850)) in columns
    assert [parse_heading(quantity.heading) for quantity in columns] == columns
