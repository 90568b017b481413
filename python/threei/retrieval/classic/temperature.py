"""The temperature inversion: one maximum a posteriori step from the first guess (1988, 2.5; 1989, 2 and 4 iii)."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.forward.model import ForwardModel
from threei.instruments.platforms import Platform
from threei.library import tables_grid as grid
from threei.library.tables_search import M2, PATTERN_CHANNELS, T_LS
from threei.retrieval.classic import state
from threei.retrieval.classic.covariances import Covariances, sounding_kinds, typical_variance
from threei.retrieval.classic.first_guess import Cases
from threei.retrieval.classic.linearisation import Linearisation, state_kernel
from threei.retrieval.classic.recognition import CLEARED, Recogniser

# Actual over library error is about 1.15 / members ** 0.11, on simulated passes whose air the library does not hold.
_LONE_MEMBER, _CROWDING = 1.15, 0.11


@dataclass(frozen=True)
class Solution:
    """NaN where the inversion failed."""

    step: Array  # (n, state): solution less first guess
    deviation: Array  # (n, state): of its error
    layer_covariance: Array  # (n, layer, layer) K2


def maximum_probability(
    covariances: Covariances, kind: Array, simplified: Array, kernel: Array, departure: Array, extra_variance: Array
) -> Solution:
    """For kernels (n, seen state, observation) and departures (n, observation), NaN for one to leave out.

    The prior is the matrix `simplified` (n,) of the twelve, or the exact one where that is -1.
    """
    step, deviation, layer_covariance = fortran.threei_inversion.maximum_probability(
        ntail=state.LAYERS,
        guess_error=to_fortran(covariances.guess_error),
        cross=to_fortran(covariances.cross),
        observation_error=to_fortran(covariances.observation_error),
        prior=to_fortran(covariances.simplified),
        choice=np.stack([kind, simplified]),
        kernel=to_fortran(kernel, np.float32),
        departure=to_fortran(departure),
        extra_variance=to_fortran(extra_variance),
    )
    return Solution(step.T, deviation.T, layer_covariance.T)


def pattern_channels(platform: Platform) -> Array:
    """Where in `platform.channels` a pattern's channels are."""
    return grid.table_channels(platform)[list(PATTERN_CHANNELS)]


def invert_temperature(
    cases: Cases,
    linear: Linearisation,
    clearing: Array,
    fixed_skin: Array,
    model: ForwardModel,
    recogniser: Recogniser,
    covariances: Covariances,
    noisiness: Array,
) -> Solution:
    """`clearing` (n, parameter) is the cleared pattern less the first guess's; `noisiness` (channel,) scales noise."""
    settings, msu1 = recogniser.settings, model.platform.msu(1)
    added = [*grid.hirs(*settings.clear_channels)]
    channels = np.array([*pattern_channels(model.platform), msu1, msu1, *added, *[0] * state.ROWS])[: state.ROWS]

    departure = (cases.observed - linear.brightness_temperature)[:, channels]
    departure[:, state.FIRST_ADDED_ROW + len(added) :] = np.nan
    departure[cases.cloudy, state.FIRST_ADDED_ROW :] = np.nan
    cleared = np.ix_(cases.cloudy, CLEARED)
    departure[cleared] = clearing[cleared]
    departure[:, state.SST_ROW] = np.where(
        fixed_skin, np.nan, cases.sea_surface_temperature - linear.guess.skin_temperature
    )

    # The covariances hold the errors of a typical box in a pattern's channels, and nothing for the other rows.
    variance = (model.noise(linear.brightness_temperature) * noisiness)[:, channels] ** 2
    variance[:, :M2] /= cases.spots[:, None]
    variance[:, state.FIRST_ADDED_ROW :] /= cases.spots[:, None]
    beyond_typical = variance[:, :T_LS] + settings.model_error**2 - typical_variance(recogniser, cases.subset)
    variance[:, :T_LS] = np.maximum(beyond_typical, 0)
    variance[cleared] = settings.clearing_error**2
    if (noisiness[channels[M2:T_LS]] > 1).any():
        # ψ copies the microwave's noise into every cleared channel, where it does not average out.
        variance[cleared] += len(CLEARED) * variance[cases.cloudy, M2:T_LS].max(axis=1, keepdims=True)
    variance[:, T_LS:] += settings.window_error**2
    variance[:, state.SST_ROW] = settings.sst_error**2

    kind, simplified = sounding_kinds(cases.subset, cases.cloudy)
    prior = np.full(len(kind), -1) if settings.exact_covariances else simplified
    surface = np.stack([linear.by_skin[:, channels], linear.by_emissivity[:, channels] * (channels >= grid.MSU1)], 1)
    surface[fixed_skin, 0] = 0
    surface[..., state.SST_ROW], channels[state.SST_ROW] = (1, 0), -1
    kernel = state_kernel(linear.by_temperature, linear.by_humidity_layer, channels, surface, cases.surface_pressure)
    return maximum_probability(covariances, kind, prior, kernel, departure, variance)


def for_each_box(solution: Solution, circle_size: Array, inherited: Array) -> Solution:
    """The solution with errors that tell the boxes of a kind apart.

    The covariances are means over a library picked for its diversity, but a crowded circle means common air and a
    better first guess. `inherited` (n,) K2 is noise that the first guess has taken over, at all levels alike.
    """
    scale = _LONE_MEMBER * np.maximum(circle_size, 1) ** -_CROWDING
    return Solution(
        solution.step,
        np.sqrt((scale[:, None] * solution.deviation) ** 2 + inherited[:, None]),
        scale[:, None, None] ** 2 * solution.layer_covariance + inherited[:, None, None],
    )
