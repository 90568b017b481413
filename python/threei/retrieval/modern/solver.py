"""The calls to the kernels of the joint inversion."""

from dataclasses import dataclass

import numpy as np

from threei import thermodynamics
from threei.arrays import Array, to_fortran
from threei.forward.model import ForwardModel
from threei.forward.surface import typical_emissivity
from threei.kernels import fortran
from threei.levels import LAYER_BOUNDS, LEVELS, PRESSURE
from threei.library.atmospheres import Library
from threei.retrieval.modern.basis import MODES, Basis, library_basis
from threei.retrieval.modern.groups import Conditions, Groups
from threei.retrieval.modern.health import Health, channel_errors, observations
from threei.retrieval.modern.priors import CLOUD_REFLECTANCE, SHORTWAVE_LOSS, make_priors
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
    nearest: Array  # K, to the closest member of the library
    members: Array  # in the circle
    skin_temperature: Array  # K
    top_temperature: Array  # (box, upper or lower) K
    profiles: Array  # (box, 3, level): T, ln q, and the first guess of T
    variance: Array  # (box, level) K2
    layer_covariance: Array  # (box, layer, layer) K2
    cleared: Array  # (box, channel) K: the result's own clear sky, without sunlight


def _search_places(library: Library, conditions: Conditions, settings: ModernSettings) -> tuple[Array, Array]:
    """The features of place, in K of search distance: (feature, member) and (box, feature)."""
    members = np.array([np.abs(library.latitude), library.surface_pressure, library.water_fraction])
    boxes = np.column_stack([np.abs(conditions.latitude), conditions.surface_pressure, conditions.water_fraction])
    weights = np.array([settings.latitude_weight, settings.elevation_weight, settings.water_weight])
    weights *= np.isfinite(members).all(axis=1)
    return np.nan_to_num(members) * weights[:, None], boxes * weights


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
        member_places, box_places = _search_places(library, conditions, settings)
        radiance, noise = observations(model, groups, health)
        zenith_angle = np.degrees(np.arccos(1 / np.maximum(conditions.secant, 1)))
        single = {
            "irradiance": model.solar_irradiance,
            "basis": basis.profiles,
            "shapes": _error_shapes(basis, settings),
            "at_1000": thermodynamics.at_pressures(np.eye(LEVELS), np.array([1000.0]))[:, 0],
            "features": np.vstack([basis.features, member_places]),
            "member_modes": basis.members,
            "feature_map": np.pad(basis.feature_map, ((0, len(member_places)), (0, 0))),
            "place": np.pad(box_places, ((0, 0), (len(basis.features), 0))),
            "radiance": radiance,
            "noise": noise,
            "bias": channel_errors(model, conditions, health, settings.model_error),
            "emissivity": typical_emissivity(model.platform, conditions.water_fraction, zenith_angle),
            "traits": np.stack(np.broadcast_arrays(*traits), axis=1),
            "uncertainty": priors.uncertainties,
        }
        self._arguments = {name: to_fortran(values, np.float32) for name, values in single.items()} | {
            "table": model.table,
            "wanted": max(min(settings.neighbours, len(library) // 4), min(len(library), 10)),
            "widening": np.append(np.full(sum(MODES), settings.prior_floor**2), settings.prior_inflation),
            "start_share": settings.start_share,
            "proposed": to_fortran(self.modes.copy()),
            "prior_settings": to_fortran(priors.mean),
            "spreads": to_fortran(priors.spread),
        }

    def refine(self, steps: int, *, last: bool) -> Fit:
        """Search the library around each box's present atmosphere, then take Gauss-Newton steps."""
        residual, fit, *results = fortran.threei_joint.refine(
            **self._arguments,
            nresult=len(self.modes) if last else 1,
            nstep=steps,
            last=last,
            modes=self.modes.T,
            settings=self.unknowns.T,
            evidence=self.evidence.T,
        )
        return Fit(*[residual.T, *fit[:5], fit[5:].T, *(result.T for result in results)])

    def share(self, across: Array, along: Array, trust: float, weight: float) -> None:
        """Turn each box's own evidence into its neighbours'. The variances of the steps are (row, column)."""
        evidence = self.evidence.reshape(*across.shape, *self.evidence.shape[1:])
        fortran.threei_sharing.share_evidence(to_fortran(across), to_fortran(along), trust, weight, evidence.T)
