from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from threei.core.kernels import using_threads
from threei.core.levels import LEVELS, PRESSURE
from threei.forward import planck
from threei.forward.model import States, forward_model
from threei.instruments.platforms import find_platform, platforms
from tools.build import transmittances as fit_transmittances

NOAA11, METOP = (forward_model(find_platform(name)) for name in ("NOAA-11", "Metop-B"))


def states(model, count=4):
    rng = np.random.default_rng(1)
    temperature = np.interp(np.log(PRESSURE), np.log([0.01, 1, 50, 200, 1100]), [200, 268, 212, 218, 292])
    ozone = np.interp(np.log(PRESSURE), np.log([0.01, 8, 200, 1100]), [0.3, 7, 0.2, 0.03])
    return States(
        temperature + rng.normal(0, 2, (count, LEVELS)),
        np.maximum(8e-3 * (PRESSURE / 1000) ** 3.5, 3e-6) * rng.uniform(0.6, 1.2, (count, LEVELS)),
        np.tile(ozone, (count, 1)),
        *(rng.uniform(low, high, count) for low, high in [(700, 1040), (275, 295), (0, 60), (340, 400)]),
        rng.uniform(0.6, 0.98, (count, len(model.wavenumber))),
    )


def test_planck_matches_its_formula_and_inverts():
    temperature = np.linspace(150, 330, 7)[:, None] + np.zeros(23)
    wavenumber, effective = NOAA11.wavenumber, NOAA11.band_offset + NOAA11.band_slope * temperature
    expected = 1.191042972e-5 * wavenumber**3 / np.expm1(1.438776877 * wavenumber / effective)
    np.testing.assert_allclose(NOAA11.radiance(temperature), expected, rtol=5e-6)  # single precision
    np.testing.assert_allclose(NOAA11.brightness_temperature(expected), temperature, atol=2e-4)
    difference = (NOAA11.radiance(temperature + 0.25) - NOAA11.radiance(temperature - 0.25)) / 0.5
    np.testing.assert_allclose(NOAA11.radiance_slope(temperature), difference, rtol=1e-3)


@pytest.mark.parametrize("convert", [planck.radiance, planck.radiance_slope, planck.brightness_temperature])
def test_planck_gives_nan_for_what_is_not_positive_and_finite(convert):
    assert np.isnan(convert([[0.0], [-1e6], [np.nan], [np.inf]], [900.0])).all()


@pytest.mark.parametrize("model", [NOAA11, METOP])
def test_an_isothermal_black_world_shows_its_temperature(model):
    world = replace(states(model), temperature=np.full((4, LEVELS), 250.0), skin_temperature=250.0, emissivity=1.0)
    np.testing.assert_allclose(model.clear(world), 250, atol=2e-3)  # single precision


def test_a_black_cloud_is_a_black_surface_at_the_air_temperature():
    base = states(NOAA11)
    _, black = NOAA11.overcast(base, [PRESSURE[34]])
    ground = replace(base, surface_pressure=PRESSURE[34], skin_temperature=base.temperature[:, 34], emissivity=1.0)
    np.testing.assert_allclose(NOAA11.brightness_temperature(black[:, 0]), NOAA11.clear(ground), atol=2e-3)


def test_optical_depths_are_the_fit_and_gamma_scales_them():
    base = states(NOAA11)
    variables = fit_transmittances.path_variables({**vars(base), "water_vapour": base.water_vapour * 1000})
    predictors = np.exp(np.log(variables / NOAA11.reference.T) @ NOAA11.exponents.T)
    depth = np.maximum(np.einsum("nlk,lkc->nlc", predictors, NOAA11.coefficients), 0).sum(axis=1)
    for gamma in (1.0, 1.05):
        transmittance = NOAA11.with_gamma(gamma).surface_terms(base, [PRESSURE[-1]])[0][:, 0]
        np.testing.assert_allclose(transmittance, np.exp(-gamma * depth), atol=2e-5)


@pytest.mark.parametrize("model", [NOAA11, METOP])
def test_jacobians_match_finite_differences(model):
    base = states(model)
    jacobians = model.jacobians(base)
    np.testing.assert_allclose(jacobians.brightness_temperature, model.clear(base), atol=1e-3)

    def slope(name, step, move=np.add):
        up, down = (model.clear(replace(base, **{name: move(getattr(base, name), s)})) for s in (step, -step))
        return (up - down) / (2 * np.max(step))

    def scaled(values, step):
        return values * np.exp(step)

    # The tolerances are rounding in single precision over the step.
    for level, unit in enumerate(np.eye(LEVELS)):
        np.testing.assert_allclose(jacobians.temperature[..., level], slope("temperature", unit / 2), atol=1e-3)
        for name in ("water_vapour", "ozone"):
            analytic = getattr(jacobians, f"log_{name}")[..., level]
            np.testing.assert_allclose(analytic, slope(name, unit / 25, scaled), atol=8e-3, rtol=5e-3)
    np.testing.assert_allclose(jacobians.skin_temperature, slope("skin_temperature", 0.5), atol=1e-3)
    np.testing.assert_allclose(jacobians.emissivity, slope("emissivity", 0.01), atol=0.02, rtol=1e-3)


def test_results_do_not_depend_on_threads_or_batch():
    base = states(NOAA11, 50)
    with using_threads(1):
        alone = NOAA11.jacobians(base)
    with using_threads(2):
        tail = NOAA11.jacobians(States(*(values[37:] for values in vars(base).values())))
    np.testing.assert_array_equal(alone.temperature[37:], tail.temperature)
    assert NOAA11.clear(states(NOAA11, 0)).shape == NOAA11.jacobians(states(NOAA11, 0)).emissivity.shape == (0, 23)


@given(st.sampled_from(list(States.__annotations__)[:-1]), st.sampled_from([np.nan, np.inf, -np.inf, -1e30, -99.0]))
def test_a_bad_case_gives_nan_and_spares_the_rest(name, value):
    base = states(NOAA11)
    damaged = getattr(base, name).copy()
    damaged.flat[0] = value
    for run in (NOAA11.clear, lambda cases: NOAA11.jacobians(cases).brightness_temperature):
        result = run(replace(base, **{name: damaged}))
        assert np.isnan(result[0]).all()
        np.testing.assert_array_equal(result[1:], run(base)[1:])


def test_importing_the_kernels_keeps_denormals():
    assert np.float64(1e-310) * np.float64(2) > 0


@pytest.mark.parametrize("platform", platforms(), ids=lambda platform: platform.name)
def test_accuracy_on_the_check_cases(shared, platform):
    limits = {f"hirs{number}": 0.2 for number in range(9, 13)} | {"amsua3": 0.4}
    # Line by line, and not fitted to this reference, which is up to 10 K warmer in a few extremely moist cases.
    limits |= {f"{name}{number}": 1.5 for name in ("amsub", "mhs") for number in range(1, 6)}
    unspecified = {f"amsua{number}" for number in (1, 2, 12, 13, 14, 15)}
    errors = fit_transmittances.check_errors(shared / "data" / "transmittances", platform)
    assert not {name: e for name, e in errors.items() if name not in unspecified and e > limits.get(name, 0.1)}


def test_jacobians_agree_with_the_reference(shared):
    folder = shared / "data" / "transmittances"
    reference = fit_transmittances.read(folder / "hirs2_n11.nc", "check")["temperature_jacobian"]
    ours = NOAA11.jacobians(fit_transmittances.check_states(folder, NOAA11.platform)).temperature[:49, :19]
    assert np.sqrt(np.sum((ours - reference) ** 2) / np.sum(reference**2)) < 0.05
