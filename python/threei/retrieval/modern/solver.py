"""The calls to the kernels of the joint inversion."""

from dataclasses import dataclass

import numpy as np

from threei.core import thermodynamics
from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.core.levels import LAYER_BOUNDS, LEVELS, PRESSURE
from threei.forward.model import ForwardModel
from threei.forward.surface import typical_emissivity
from threei.library.atmospheres import Library
from threei.retrieval.modern.basis import MODES, Basis, library_basis
from threei.retrieval.modern.groups import Conditions, Groups
from threei.retrieval.modern.health import Health, channel_errors, observations
from threei.retrieval.modern.priors import CLOUD_REFLECTANCE, SHORTWAVE_LOSS, make_priors
from threei.retrieval.modern.search import search_library
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.modern.start import propose


@dataclass(frozen=True)
class Known:
    """What the forecast gives, (box,); NaN where there is none."""

    temperature_1000: Array  # K
    sea_temperature: Array  # K
    pressure_known: Array  # bool: the surface pressure is the forecast's


@dataclass(frozen=True)
class Fit:
    """Arrays are (box,) unless they say otherwise. The last four are filled by the last steps only."""

    residual: Array  # (box, group, channel) K: what only noise and bias explain
    misfit: Array  # the mean squared residual, in units of its expected value
    surprise: Array  # squared Mahalanobis distance from the first guess
    skin_temperature: Array  # K
    top_temperature: Array  # (box, upper or lower) K
    profiles: Array  # (box, 2, level): T and ln q
    variance: Array  # (box, level) K2
    layer_covariance: Array  # (box, layer, layer) K2
    cleared: Array  # (box, channel) K: the result's own clear sky, without sunlight


def _error_shapes(basis: Basis, settings: ModernSettings) -> Array:
    """(with neighbours or alone, mode of T, level then layer): scaled by the root of their share of the variance."""
    shapes = basis.profiles[3 : 3 + MODES[0]]
    pressure = np.append(PRESSURE, np.sqrt(LAYER_BOUNDS[1:] * LAYER_BOUNDS[:-1]))
    alone = np.interp(pressure, [200, 500], [settings.lone_error_share_high, settings.lone_error_share_low])
    return np.hstack([shapes, thermodynamics.layer_means(shapes)]) * np.sqrt([1 - alone, alone])[:, None]


class Inversion:
    """The boxes of a pass on their way to a solution. `modes`, `unknowns` and `evidence` change with each call."""

    def __init__(
        self,
        model: ForwardModel,
        library: Library,
        groups: Groups,
        conditions: Conditions,
        known: Known,
        health: Health,
        settings: ModernSettings,
    ) -> None:
        self.basis = basis = library_basis(library)
        self.start = propose(model, groups, conditions, health.typical_bias, health.typical_noisiness)
        self.priors = priors = make_priors(self.start, conditions, known.pressure_known, settings)
        self.modes = np.ascontiguousarray(basis.modes_at_nodes(self.start.nodes))
        # The circle is drawn around the start, which noise moves, so under noise it understates what is unknown.
        inflation = settings.prior_inflation * health.typical_noisiness**0.35
        self.circles = circles = search_library(library, basis, self.modes, conditions, inflation, settings)
        self.unknowns = priors.start.copy()
        self.evidence = np.zeros((len(self.modes), sum(MODES), sum(MODES) + 1), np.float32)

        air_known = np.isfinite(known.temperature_1000) & (conditions.surface_pressure > 950)
        sea_known = np.isfinite(known.sea_temperature) & (priors.open_water > 0.95)
        traits = [
            *(conditions.secant, conditions.co2, conditions.sun, *np.nan_to_num(groups.secant.T, nan=1)),
            *(*CLOUD_REFLECTANCE, priors.ground_reflectance, *SHORTWAVE_LOSS),
            *(np.nan_to_num(known.temperature_1000), np.nan_to_num(known.sea_temperature)),
            *(air_known * settings.forecast_air_error, sea_known * settings.forecast_sea_error),
        ]
        radiance, noise = observations(model, groups, health)
        zenith_angle = np.degrees(np.arccos(1 / np.maximum(conditions.secant, 1)))
        single = {
            "irradiance": model.solar_irradiance,
            "basis": basis.profiles,
            "shapes": _error_shapes(basis, settings),
            "at_1000": thermodynamics.at_pressures(np.eye(LEVELS), np.array([1000.0]))[:, 0],
            "precision": circles.precision,
            "radiance": radiance,
            "noise": noise,
            "bias": channel_errors(model, conditions, health, settings.model_error),
            "emissivity": typical_emissivity(model.platform, conditions.water_fraction, zenith_angle),
            "traits": np.stack(np.broadcast_arrays(*traits), axis=1),
            "uncertainty": priors.uncertainties,
        }
        self._arguments = {name: to_fortran(values, np.float32) for name, values in single.items()} | {
            "table": model.table,
            "centre": to_fortran(circles.mean + settings.start_share * (self.modes - circles.mean)),
            "prior_settings": to_fortran(priors.mean),
            "spreads": to_fortran(priors.spread),
        }

    def refine(self, steps: int, *, last: bool) -> Fit:
        """Take Gauss-Newton steps; the last ones with the neighbours' evidence and the forecast."""
        residual, fit, *results = fortran.threei_joint.refine(
            **self._arguments,
            nresult=len(self.modes) if last else 1,
            nstep=steps,
            last=last,
            modes=self.modes.T,
            settings=self.unknowns.T,
            evidence=self.evidence.T,
        )
        return Fit(*[residual.T, *fit[:3], fit[3:].T, *(result.T for result in results)])

    def share(self, across: Array, along: Array, trust: float, weight: float) -> None:
        """Turn each box's own evidence into its neighbours'. The variances of the steps are (row, column)."""
        evidence = self.evidence.reshape(*across.shape, *self.evidence.shape[1:])
        fortran.threei_sharing.share_evidence(to_fortran(across), to_fortran(along), trust, weight, evidence.T)
