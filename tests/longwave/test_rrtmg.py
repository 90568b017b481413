import numpy as np

from support.flux_products import NOON
from threei.core.levels import PRESSURE
from threei.longwave.columns import Sites, from_profiles
from threei.longwave.rrtmg import clear_sky_fluxes
from tools.measure.flux_experiments import line_by_line_errors


def test_matches_line_by_line_fluxes(shared):
    for driver, errors in line_by_line_errors(shared / "data" / "ckdmip").items():
        olr, surface = (np.sqrt(np.mean(error**2)) for error in errors)
        assert len(errors[0]) == 50 and olr < 1.5 and surface < 3.0, driver  # W m-2


def isothermal(time=NOON, skin=280.0):
    sites = Sites(*(np.array([value]) for value in (time, 45.0, 1000.0, skin)))
    columns = from_profiles(sites, PRESSURE, np.full((1, 45), 280.0), np.full((1, 45), 2e-3))
    return clear_sky_fluxes(columns)


def test_an_isothermal_column_radiates_as_a_black_body():
    fluxes = isothermal()
    np.testing.assert_allclose(fluxes.upward, 5.670374e-8 * 280**4, rtol=3e-3)  # its Planck fractions vary with height
    assert fluxes.downward[0, 0] == 0 and (np.diff(fluxes.downward) > 0).all()


def test_the_greenhouse_gases_follow_the_date():
    later = NOON + 30 * 365 * 86400
    assert 0.2 < isothermal(skin=320).upward[0, 0] - isothermal(later, skin=320).upward[0, 0] < 3
