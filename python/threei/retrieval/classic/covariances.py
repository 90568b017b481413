"""The errors of the first guess and of the clearing, by leaving each atmosphere out of the library (1989, 2)."""

from dataclasses import dataclass, replace

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import average_rows
from threei.core.cache import cached_arrays
from threei.core.kernels import in_threads
from threei.library import tables_grid as grid
from threei.library.atmospheres import AIR_MASSES, Library
from threei.library.tables_search import M2, PARAMETERS, PATTERN_CHANNELS, T_1000, T_LS, UNIT
from threei.retrieval.classic import state
from threei.retrieval.classic.recognition import CLEAR, CLOUDY_FIRST, INDEPENDENT_SPOTS, Recogniser

SKIES = 2  # clear, cloudy
KINDS = (len(AIR_MASSES), len(grid.ANGLES), grid.SURFACES, SKIES)  # of sounding, each with its own covariances
_SUBSETS = (len(AIR_MASSES), len(grid.ANGLES), len(grid.SURFACE_PRESSURES), grid.SURFACES)


@dataclass(frozen=True)
class Covariances:
    """Mean products about zero. A kind is a flat index into `KINDS`."""

    guess_error: Array  # (kind, state, state): truth less first guess
    cross: Array  # (kind, observation, state): the observation error with that
    observation_error: Array  # (kind, observation, observation): noise, forward model and clearing
    simplified: Array  # (air mass * surface * sky, state, state): the twelve matrices of 1988


def sounding_kinds(subset: Array, cloudy: Array) -> tuple[Array, Array]:
    """The kind of each sounding, and its index among the twelve."""
    air_mass, angle, _, surface = np.unravel_index(subset, _SUBSETS)
    exact = np.ravel_multi_index((air_mass, angle, surface, cloudy.astype(int)), KINDS)
    return exact, (air_mass * grid.SURFACES + surface) * SKIES + cloudy


def typical_variance(recogniser: Recogniser, subset: Array) -> Array:
    """K2, (n, pattern channel): noise and model error of a typical box."""
    statistics = recogniser.statistics
    noise = statistics.by_subset(statistics.noise)[subset] / INDEPENDENT_SPOTS
    return noise[:, list(PATTERN_CHANNELS)] + recogniser.settings.model_error**2


def covariances(recogniser: Recogniser, library: Library, lacking: tuple[int, ...]) -> Covariances:
    """For patterns that lack some parameters."""
    settings = recogniser.settings
    key = (
        *recogniser.tables.key,
        lacking,
        settings.regression_clearing,
        settings.circle_widening,
        settings.largest_circle,
        settings.clearing_iterations,
        settings.forecast_error,
        settings.model_error,
        settings.emissivity_error,
        settings.pattern_error,
    )
    stored = cached_arrays(
        "covariances", key, lambda: _build(recogniser, grid.Sample.of(library)[recogniser.tables.atmosphere], lacking)
    )
    return Covariances(**{name: matrices.astype(float) for name, matrices in stored.items()})


def _build(recogniser: Recogniser, sample: grid.Sample, lacking: tuple[int, ...]) -> dict[str, Array]:
    tables = recogniser.tables
    closest_only = replace(recogniser, settings=replace(recogniser.settings, largest_circle=1))
    rows = np.arange(len(sample), dtype=np.int32)
    air_mass = np.searchsorted(tables.first, rows, side="right") - 1
    size = state.SIZE + state.ROWS
    joint = np.zeros((*KINDS, size, size), np.float32)
    simplified = np.zeros((len(AIR_MASSES), grid.SURFACES, SKIES, state.SIZE, state.SIZE), np.float32)
    by_surface = [state.library_states(sample, surface) for surface in range(grid.SURFACES)]
    draws = np.random.default_rng(1989).standard_normal((grid.SURFACES, len(grid.ANGLES), len(rows), PARAMETERS))

    def products(errors: Array) -> Array:
        by_air_mass = np.split(np.nan_to_num(errors), tables.first[1:-1])
        return np.array([part.T @ part / len(part) for part in by_air_mass])

    def leave_each_out(view: tuple[int, ...]) -> None:
        surface, angle = view
        subset = np.ravel_multi_index((air_mass, angle, grid.SEA_LEVEL, surface), _SUBSETS)
        true, states = UNIT * tables.patterns[angle, grid.SEA_LEVEL, surface, :, : len(rows)].T, by_surface[surface]
        spread = np.zeros((len(rows), PARAMETERS))
        spread[:, :T_LS] = np.sqrt(typical_variance(recogniser, subset))
        spread[:, T_1000] = recogniser.settings.forecast_error
        observed = true + spread * draws[view]
        observed[:, [*lacking, T_LS]] = np.nan
        for sky in range(1 if M2 in lacking else SKIES):
            circles, cleared = recogniser.recognise(observed, subset, np.full(len(rows), sky == 1), rows)
            errors = np.zeros((len(rows), size))
            errors[:, : state.SIZE] = states - average_rows(states, circles.members)
            errors[:, state.SIZE : state.SIZE + T_LS] = (cleared - true)[:, :T_LS]
            joint[:, angle, surface, sky] = products(errors)
            if angle == 0:
                pattern = recogniser.with_lower_stratosphere(observed, subset)
                closest = closest_only.search(pattern, subset, (CLEAR, CLOUDY_FIRST)[sky], rows)
                simplified[:, surface, sky] = products(states - average_rows(states, closest.members))

    in_threads(leave_each_out, list(np.ndindex(draws.shape[:2])))
    for matrices in (joint, simplified):
        matrices[..., state.EMISSIVITY, state.EMISSIVITY] = recogniser.settings.emissivity_error**2
    by_kind = joint.reshape(-1, size, size)
    return {
        "guess_error": by_kind[:, : state.SIZE, : state.SIZE],
        "cross": by_kind[:, state.SIZE :, : state.SIZE],
        "observation_error": by_kind[:, state.SIZE :, state.SIZE :],
        "simplified": simplified.reshape(-1, state.SIZE, state.SIZE),
    }
