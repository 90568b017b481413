import pytest

from threei.core import units


@pytest.mark.parametrize(
    ("unit", "known", "scale"),
    [
        ("(0 - 1)", units.FRACTION, 1),
        ("1.0", units.FRACTION, 1),
        ("%", units.FRACTION, 0.01),
        ("1.e-06", units.PPMV, 1),
        ("kg m**-2", units.WATER, 1),
        ("Kg/m^2", units.WATER, 1),
        ("g.cm-2", units.WATER, 10),
        ("W m\u207b\u00b2", units.FLUX, 1),
        ("m2/s2", units.HEIGHT, 1 / 9.80665),
        ("g / kg", units.MASS_RATIO, 1e-3),
        ("°C", units.TEMPERATURE, 1),
    ],
)
def test_spellings_of_one_unit(unit, known, scale):
    assert units.scaling(unit, known)[0] == pytest.approx(scale)


@pytest.mark.parametrize(
    ("unit", "known"),
    [
        ("0.1", units.FRACTION),
        (".1", units.FRACTION),
        ("-1", units.FRACTION),
        ("1e6", units.PPMV),
        ("kg m2", units.WATER),
        ("m/m", units.WATER),
        ("m/s", units.SECONDS),
        ("m s", units.SPEED),
        ("g kg", units.MASS_RATIO),
    ],
)
def test_signs_and_points_tell_units_apart(unit, known):
    assert units.scaling(unit, known) is None
