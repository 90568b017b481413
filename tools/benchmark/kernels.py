"""Each main Fortran kernel beside a well-vectorised NumPy version of the same arithmetic. Part of retrieve.py."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.formats.products.library_file import load_library
from threei.forward.model import ForwardModel, States, forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.classic import clouds, recognition, temperature
from threei.retrieval.modern.algebra.solver import solve
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.problem import Method, Problem
from threei.retrieval.modern.settings import ModernSettings
from tools.build.transmittances import path_variables
from tools.measure.fuzz_readers import support
from tools.train.synthetic_boxes import draw_cases

Call = Callable[[], Any]
BOXES = 6000  # an orbit's
_BLOCK = 250  # atmospheres at a time, which keeps NumPy's temporaries in the cache


def numpy_clear(model: ForwardModel, states: States) -> Array:
    """`model.clear` for surfaces on the lowest level, in single precision as the kernel has it."""
    single = np.float32
    energy, scale = single(1.438776877 * model.wavenumber), single(1.191042972e-5 * model.wavenumber**3)
    offset, slope = single(model.band_offset), single(model.band_slope)
    curvature = np.maximum(1 - 500 / energy, 0)

    def planck(kelvin: Array) -> Array:
        return scale / np.expm1(energy / (offset + slope * kelvin[..., None].astype(single)))

    def block(cases: dict[str, Array]) -> Array:
        variables = path_variables(cases | {"water_vapour": 1000 * cases["water_vapour"]}).astype(single).swapaxes(0, 1)
        predictors = np.exp(np.log(variables / model.reference.T[:, None]) @ model.exponents.T)
        depth = np.maximum(predictors @ model.coefficients, single(1e-9))  # (layer, case, channel)
        source = planck(cases["temperature"].T)
        top, bottom, absorbed = source[:-1], source[1:], -np.expm1(-depth)
        rise, summed = bottom - top, np.cumsum(depth, axis=0)
        bend = rise * (model.skew[:, None] - curvature * rise / (6 * (top + bottom)))
        far = rise * (absorbed / depth + absorbed - 1)
        up = (np.exp(depth - summed) * (absorbed * (top + bend) + far)).sum(axis=0)
        down = (np.exp(summed - summed[-1]) * (absorbed * (bottom + bend) - far)).sum(axis=0)
        seen = np.exp(-summed[-1])
        down += seen * scale / np.expm1(np.minimum(energy / 2.73, 80))
        radiance = up + seen * (down + cases["emissivity"] * (planck(cases["skin_temperature"]) - down))
        return (energy / np.log1p(scale / radiance) - offset) / slope

    starts = range(0, len(states.temperature), _BLOCK)
    return np.vstack([block({name: v[i : i + _BLOCK] for name, v in vars(states).items()}) for i in starts])


def _forward_pair() -> tuple[Call, Call]:
    model, library, ones = forward_model(find_platform("NOAA-9")), load_library(None), np.ones(BOXES)
    profiles = (
        np.resize(v, (BOXES, len(PRESSURE))) for v in (library.temperature, library.water_vapour, library.ozone)
    )
    states = States(*profiles, PRESSURE[-1] * ones, 280 * ones, 30 * ones, 350 * ones, np.full((BOXES, 23), 0.95))  # type: ignore[call-arg]
    np.testing.assert_allclose(numpy_clear(model, states), model.clear(states), atol=0.02)
    return lambda: model.clear(states), lambda: numpy_clear(model, states)


def kernel_pairs() -> dict[str, tuple[Call, Call]]:
    """For each kernel, a call of it and a call of its NumPy version. The tests hold the two equal."""
    plain = support("references")
    search, scan, inversion = plain.search_case(BOXES), plain.cloud_case(BOXES)[0], plain.inversion_case(BOXES)
    invert = partial(temperature.maximum_probability, *inversion)
    return {
        "forward model": _forward_pair(),
        "search": (lambda: recognition.search(*search), lambda: plain.search(*search)),
        "cloud-top scan": (lambda: clouds.scan_levels(*scan), lambda: plain.scan_levels(*scan)),
        "inversion": (invert, lambda: plain.maximum_probability(*inversion)),
        "inversion, beside its bare BLAS and LAPACK calls": (invert, lambda: plain.inversion_library_calls(*inversion)),
    }


def costliest_kernels() -> dict[str, tuple[Call, float, type]]:
    """The modern edition's: a call, the operations of its matrix products and factorisations, and their precision."""
    model = forward_model(find_platform("NOAA-14"))
    method = Method(model, load_library(None), ModernSettings())
    cases, channels = draw_cases(model, method.library, 1000, np.random.default_rng(0), 3), model.platform.channels
    health = Health(noisiness=np.ones(len(channels)), line_noise=np.zeros(len(channels)), bias=np.zeros(len(channels)))
    problem = Problem.pose(method, cases.groups, cases.conditions, health)
    state, reported = problem.first_state, problem.layout.covariance_places
    near, (boxes, unknowns) = problem.linearised(problem.tangent(state)), state.shape
    floors, modes = 1 + problem.layout.decks, len(method.basis.shapes)
    rows, border = np.isfinite(near.departure).sum() / boxes, modes + 1 + len(reported)
    of_rows = rows**2 * (unknowns - modes + len(near.patterns)) + ((rows + border) ** 3 - border**3) / 3
    by_layer = len(model.exponents) + np.count_nonzero(model.exponents) + floors * modes
    return {
        "solver": (
            partial(solve, near, state, problem.own_prior, problem.library.information, reported=reported),
            boxes * (of_rows + modes**3 + 2 * modes**2 * len(reported) + modes * len(reported) ** 2),
            np.float32,
        ),
        "observation operator": (
            partial(method.operator.linearise, problem.profiles(state), state, problem.givens),
            boxes * 2 * len(channels) * len(model.coefficients) * by_layer,
            np.float32,
        ),
    }
