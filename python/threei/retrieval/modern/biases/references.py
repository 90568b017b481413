"""What is known of the air apart from the radiances, and which part of its errors many boxes share.

A box's air z is its modes and its sea's anomaly. Two things speak of it: the library, of its fine vertical structure;
and a reference, of some sums R z. The errors of both have a part for each zone that lasts and a part for each zone and
month. The reference's also have a part for each month over the whole globe, and the climate's one for each stretch of
track.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.climatology import ZONAL_LEVELS, zonal_temperature
from threei.core.levels import LEVELS, PRESSURE
from threei.forward.model import States
from threei.forward.surface import typical_emissivity
from threei.retrieval.modern.algebra.information import block_diagonal, unpacked
from threei.retrieval.modern.basis import FREEDOM, SEARCH_BOUNDS, SEARCH_WEIGHTS, Basis
from threei.retrieval.modern.biases.sample import Sample, Sites
from threei.retrieval.modern.forecast import forecast_information
from threei.retrieval.modern.problem import Method
from threei.retrieval.modern.settings import ModernSettings

Kind = Literal["climatology", "climate", "analysis", "sondes"]
ZONE_EDGES = np.array([-60, -40, -20, 20, 40, 60])  # degree
ZONES = len(ZONE_EDGES) + 1

# K by which a box departs from the zonal climate, in the search's eight thick layers and in the sea: within 15 degrees
# of the equator, and beyond 45. Our round values, from the library's sources.
_WEATHER = np.array([[1.8, 1.2, 1.2, 1.3, 1.8, 2.0, 2.2, 2.8, 0.9], [5.0, 5.0, 4.5, 3.5, 4.0, 4.0, 5.0, 6.0, 1.3]])
# The part of that which varies across the swath. A stretch of track shares the rest: in the tropics, most of it.
_ACROSS_SWATH = np.array(
    [[1.0, 0.5, 0.45, 0.5, 0.7, 0.9, 1.0, 1.4, 1.2], [5.0, 5.0, 4.5, 3.5, 4.0, 4.0, 5.0, 6.0, 1.8]]
)
_STRETCH = 0.7  # times `_WEATHER`
_ZONE_MONTH, _ZONE_LASTING = 0.35, 0.2  # times `_WEATHER`
# K by which a month of any real climate departs from the climatology over the globe: as a whole, and layer by layer.
_DEEP = np.array([1.2, 1.3, 1.4, 1.4, 0.7, 0, 0, 0, 0.7])
_LAYERED = np.array([0.5, 0.4, 0.4, 0.5, 0.9, 1.6, 1.8, 2.5, 0.5])
AS_OFFSETS = 0.7  # the share of its variance that is taken as offsets; see `Departures.like_air`
VAPOUR_ANOMALY = 0.2  # of ln q, likewise
_OWN_MONTH = 0.15  # the share of that which is left when the reanalysis of the month itself is the reference
_LASTING = 0.15  # likewise, over decades
# Of the errors of a profile from an analysis or a sonde, the share in a zone's month, and the share that lasts.
_PROFILE_MONTH, _PROFILE_LASTING = 0.2, 0.12
_STRUCTURE_MONTH, _STRUCTURE_LASTING = 0.3, 0.3  # likewise of the library's variety in fine structure
_STRUCTURE_EVERYWHERE = 0.6  # the library comes from a few models, which err alike in all zones

_VAPOUR_PER_KELVIN = 0.07  # of ln q, at one relative humidity
_BOUNDS = np.array(SEARCH_BOUNDS[0], float)
_LOWEST = np.flatnonzero(ZONAL_LEVELS)[-1]  # of the climate's levels, which stands for those below
_HEIGHTS = np.log(_BOUNDS[1:] * _BOUNDS[:-1]) / 2
_ALIKE = block_diagonal([np.exp(-np.abs(_HEIGHTS[:, None] - _HEIGHTS) / 0.7), np.ones((1, 1))])


def weather(latitude: Array, sizes: Array = _WEATHER) -> Array:
    """(n, k, k) K2: the covariance of the thick layers and the sea about the zonal climate."""
    size = sizes[0] + np.outer(np.interp(np.abs(latitude), [15, 45], [0, 1]), sizes[1] - sizes[0])
    return size[:, :, None] * _ALIKE * size[:, None]


def _climate(sites: Sites, basis: Basis, own_month: bool = False) -> Array:
    """(box, level) K: the zonal climate less the library's mean."""
    departure = zonal_temperature(sites.latitude, sites.time, own_month).temperature - basis.profiles[0]
    return np.nan_to_num(departure)[:, np.minimum(np.arange(LEVELS), _LOWEST)]


def climate_brightness(method: Method, sample: Sample) -> Array:
    """(box, channel) K: the clear sky of the zonal climate, at the boxes' angles and over their ground."""
    (temperature, log_vapour, log_ozone), conditions = method.basis.profiles[:3], sample.conditions
    warmth, angle = _climate(sample.sites, method.basis), np.degrees(np.arccos(1 / conditions.secant))
    states = States(
        temperature=temperature + warmth,
        water_vapour=np.exp(log_vapour + _VAPOUR_PER_KELVIN * warmth * (PRESSURE > 200)),
        ozone=np.exp(log_ozone) + 0 * warmth,
        surface_pressure=conditions.surface_pressure,
        skin_temperature=thermodynamics.at_surface(temperature + warmth, conditions.surface_pressure),
        zenith_angle=angle,
        co2=conditions.co2,
        emissivity=typical_emissivity(method.model.platform, conditions.microwave_water_fraction, angle),
    )
    return method.model.clear(states)


@dataclass(frozen=True, eq=False)
class Reference:
    """Under "climatology" a month's global anomaly is free. Under "climate" it is the reanalysis's of that month."""

    kind: Kind
    basis: Basis
    settings: ModernSettings

    @property
    def has_profiles(self) -> bool:
        return self.kind in ("analysis", "sondes")

    @cached_property
    def layers(self) -> Array:
        """(k, z): from the air to its thick layers and its sea, in K."""
        thick = self.basis.feature_map[: len(_HEIGHTS)] / np.array(SEARCH_WEIGHTS[0])[:, None]
        return block_diagonal([thick, np.ones((1, 1))])

    @cached_property
    def features(self) -> Array:
        """(k + 2, z): those, and then ln q of the lower and of the upper troposphere."""
        vapour = self.basis.feature_map[len(_HEIGHTS) :] / np.array(SEARCH_WEIGHTS[1])[:, None]
        return np.vstack([self.layers, np.pad(vapour, ((0, 0), (0, 1)))])

    @cached_property
    def shapes(self) -> Array:
        """(z, k + 2): the air that goes with a unit of each feature, in the library."""
        leading = np.eye(len(self._given_features[1])) - self._given_features[1]
        return block_diagonal([leading, np.ones((1, 1))]) @ np.linalg.pinv(self.features)

    @cached_property
    def rows(self) -> Array:
        """R, (k, z)."""
        return np.eye(self.layers.shape[1]) if self.has_profiles else self.layers

    @cached_property
    def _given_features(self) -> tuple[Array, Array]:
        """Over the library: the modes' covariance given the features, and the part of a change that those leave."""
        members, features = self.basis.members.astype(float), self.basis.feature_map
        covariance = np.einsum("ni,nj->ij", members, members) / len(members) + np.diag(FREEDOM.clip(1) ** 2)
        along = features @ covariance
        rest = np.eye(len(covariance)) - np.linalg.solve(along @ features.T, along).T @ features
        return rest @ covariance, rest

    @cached_property
    def structure(self) -> Array:
        """(mode, n): one standard deviation of each way in which the library's members differ at equal features."""
        variances, axes = np.linalg.eigh(self._given_features[0])
        axes *= np.sign(axes.sum(axis=0))  # stored evidence must not hang on the sign that LAPACK picks
        return (axes * np.sqrt(variances.clip(0)))[:, len(self.basis.feature_map) :]

    @cached_property
    def as_errors(self) -> Array:
        """(zone × shared, mode): the shared errors that a change of all the air would amount to."""
        of_structure = np.linalg.pinv(self.structure) @ self._given_features[1]
        return np.tile(np.vstack([of_structure, self.rows[:, :-1]]), (ZONES, 1))

    @property
    def shared(self) -> int:
        """How many errors a zone's boxes share: of the structure, then of the reference."""
        return self.structure.shape[1] + len(self.rows)

    def of_boxes(self, sites: Sites, surface_pressure: Array) -> tuple[Array, Array]:
        """The precision W, (box, k, k), of what the reference says of R z, and W times what it says."""
        if self.has_profiles:
            precision, vector = unpacked(forecast_information(sites.profiles, self.basis, self.settings))
            precision = np.pad(precision.astype(float), ((0, 0), (0, 1), (0, 1)))
            precision[:, -1, -1] = _ACROSS_SWATH[0, -1] ** -2
            return precision, np.pad(vector, ((0, 0), (0, 1)))
        departure = _climate(sites, self.basis, own_month=self.kind == "climate")
        values = np.pad(departure @ thermodynamics.layer_weights(_BOUNDS).T, ((0, 0), (0, 1)))
        covariance = weather(sites.latitude, _ACROSS_SWATH)
        # High ground warms or cools the air above it, and hides the air below.
        reached = np.maximum(np.minimum(_BOUNDS[:-1] + 150, 1000) - surface_pressure[:, None], 0)  # hPa
        covariance[:, :-1, :-1] += (reached[:, None] / 30) ** 2 * np.eye(len(_HEIGHTS))
        precision = np.linalg.inv(covariance)
        return precision, np.einsum("bij,bj->bi", precision, values)

    def of_stretches(self, latitude: Array) -> Array:
        """(stretch, k, k): the covariance of the climate's error that the boxes of a stretch of track share."""
        return _STRETCH**2 * weather(latitude)

    @cached_property
    def _profile_errors(self) -> Array:
        whole = forecast_information(np.ones((1, 2, LEVELS)), self.basis, self.settings)
        precision = unpacked(whole)[0][0].astype(float)
        return block_diagonal([np.linalg.inv(precision + 0.01 * np.eye(len(precision))), np.full((1, 1), 1.5**2)])

    def _by_zone(self, structure: float, climate: float, profile: float) -> list[Array]:
        middles = np.convolve([-80, *ZONE_EDGES, 80], [0.5, 0.5], "valid")
        parts = [profile**2 * self._profile_errors] * ZONES if self.has_profiles else climate**2 * weather(middles)
        return [block_diagonal([structure**2 * np.eye(self.structure.shape[1]), part]) for part in parts]

    @cached_property
    def zone_month(self) -> list[Array]:
        """For each zone, the covariance (shared, shared) of a month's errors."""
        return self._by_zone(_STRUCTURE_MONTH, _ZONE_MONTH, _PROFILE_MONTH)

    @cached_property
    def everywhere(self) -> Array:
        """(zone × shared, k): an error of the reference that all zones have."""
        return np.tile(np.eye(self.shared)[:, -len(self.rows) :], (ZONES, 1))

    @cached_property
    def any_month(self) -> Array:
        """(k, k): the covariance of a month's global error, if it is not the month's own reanalysis."""
        if self.has_profiles:
            return 0.05**2 * self._profile_errors
        return np.outer(_DEEP, _DEEP) + np.outer(_LAYERED, _LAYERED) * _ALIKE

    def mean_anomaly(self, years: float) -> Array:
        """The covariance of the global anomaly's mean over so long, in two parts: as an error of the reference, and as
        offsets that look like the `features`. Their sum averages out. But the model errs alike each month in telling
        them apart, so that counts for less in a longer record.
        """
        shares = np.array([1 - AS_OFFSETS, AS_OFFSETS])
        together = np.outer(shares, shares)
        parts = together / (1 + years) + (np.diag(shares) - together) * (1 + years)
        return block_diagonal([np.kron(parts, self.any_month), VAPOUR_ANOMALY**2 * np.eye(2)])

    def global_month(self, time: float) -> Array:
        known = self.kind == "climate" and zonal_temperature(0, time).own_month
        return self.any_month * (_OWN_MONTH**2 if known else 1)

    @cached_property
    def lasting(self) -> Array:
        """(zone × shared, zone × shared): the covariance of the errors that no length of record averages out."""
        common = _PROFILE_LASTING**2 * self._profile_errors if self.has_profiles else _LASTING**2 * self.any_month
        zonal = block_diagonal(self._by_zone(_STRUCTURE_LASTING, _ZONE_LASTING, _PROFILE_LASTING / 2))
        common = block_diagonal([_STRUCTURE_EVERYWHERE**2 * np.eye(self.structure.shape[1]), common])
        return zonal + np.tile(common, (ZONES, ZONES))
