"""The inverse problem of a block of boxes: their observations with their errors, their priors, and the state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threei.core.arrays import Array
from threei.core.levels import LEVELS, PRESSURE
from threei.forward.model import ForwardModel
from threei.forward.surface import EMISSIVITY_TERMS
from threei.library.atmospheres import Library
from threei.retrieval.modern.algebra.information import quadratic_forms
from threei.retrieval.modern.algebra.solver import Linearised, Step, solve
from threei.retrieval.modern.basis import Basis, library_basis
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.groups import THIRDS, Groups
from threei.retrieval.modern.health import Health, daytime_glow, microwave_averaging
from threei.retrieval.modern.operator import Operator, ground_shape
from threei.retrieval.modern.priors import LOWEST_TOP, make_priors
from threei.retrieval.modern.search import Search
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.modern.start import propose
from threei.retrieval.modern.unknowns import ERROR_TERMS, MODES, Layout

# (group, third): the inversion sees the warmest third, and the other two together.
MERGING = np.array([[1, 0, 0], [0, 0.5, 0.5]], np.float32)
_CONTRAST = np.array([-0.7, 0.7])  # how an error term is shared out between them
_MICROWAVE_OPTICS = {"liquid_water": 0.05, "ice_scattering": 0.25}  # the error of each one's signal in a channel
_SUNLIGHT = 0.1  # likewise of reflected sunlight, whose way through a band is known only roughly
_SEA_CHILL = 0.2  # K by which the skin is cooler than the water below it


@dataclass(frozen=True, eq=False)
class Setting:
    """What all boxes of a pass share."""

    model: ForwardModel
    library: Library
    settings: ModernSettings

    @cached_property
    def basis(self) -> Basis:
        return library_basis(self.library)

    @cached_property
    def search(self) -> Search:
        return Search(self.library, self.basis, self.settings)

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.model, Layout(2, len(MERGING)), self.basis.shapes)

    @cached_property
    def patterns(self) -> Array:
        """(term, unknown), of `ERROR_TERMS`."""
        layout, quantities = self.operator.layout, [item.name for item in MODES]
        patterns = np.zeros((len(ERROR_TERMS), layout.size), np.float32)
        for pattern, term in zip(patterns, ERROR_TERMS.values(), strict=True):
            if term.unknown in quantities:
                pattern[layout.modes] = term.spread * self.basis.even_changes[quantities.index(term.unknown)]
            else:
                pattern[layout[term.unknown].start + term.element] = term.spread
        return patterns


class Problem:
    """`state` moves with each `step`."""

    def __init__(self, setting: Setting, groups: Groups, conditions: Conditions, health: Health) -> None:
        self.setting, self.groups, self.conditions, self.health = setting, groups, conditions, health
        model, basis, settings = setting.model, setting.basis, setting.settings
        self.layout = layout = setting.operator.layout
        self.start = propose(model.platform, groups, conditions, health.typical_bias, health.typical_noisiness)
        self.givens, self.priors = make_priors(model, layout, MERGING, self.start, conditions, settings)
        modes = basis.modes_at_nodes(self.start.value["nodes"])
        # The circle is drawn around the start, which noise moves, so under noise it understates what is unknown.
        inflation = settings.prior_inflation * health.typical_noisiness**0.35
        self.circles = setting.search.around(modes, conditions, inflation)
        self.prior = self.circles.prior  # the information that the library gives of the modes
        self.state = self.priors.first.copy()
        self.state[:, layout.modes] = modes
        self.own_prior = np.stack([self.priors.mean[:, layout.own], self.priors.spread[:, layout.own]], axis=1)
        self.ground_shape = ground_shape(conditions.surface_pressure.astype(np.float32))

        channels, spots = model.platform.channels, np.maximum(groups.spots, 1)
        infrared = channels.infrared
        averaging = np.sqrt(np.square(MERGING).sum(axis=1) * THIRDS / spots[:, None])[..., None]
        averaging = np.where(infrared, averaging, microwave_averaging(channels, spots)[:, None])
        self._noise = (averaging * (channels.column("noise") * health.noisiness)).astype(np.float32)  # in its own unit
        self.observed = MERGING @ model.radiance(groups.brightness_temperature)
        self.observed[:, 1:, ~infrared] = np.nan
        slants = np.nan_to_num(groups.secant @ MERGING.T - conditions.secant[:, None])
        self._slants = slants.astype(np.float32)[..., None] * infrared

    def __getitem__(self, name: str) -> Array:
        """An unknown of the state, (box, size)."""
        return self.state[:, self.layout[name]]

    def profiles(self) -> Array:
        """(box, 4, level), as the operator takes them."""
        profiles = self.setting.basis.atmospheres(self.state[:, self.layout.modes])
        profiles[:, 0] += self["ground_layer"] * self.ground_shape
        return np.concatenate([profiles, self.ground_shape[:, None]], axis=1)

    def temperature_map(self, weights: Array, layout: Layout) -> Array:
        """(box, k, unknown): the derivatives of sums of the temperatures over the levels, (box, k, level)."""
        by_unknown = np.zeros((LEVELS, layout.size), np.float32)
        by_unknown[:, layout.modes] = self.setting.basis.synthesis[:, 0].T
        rows = np.tensordot(weights, by_unknown, 1)
        rows[..., layout["ground_layer"].start] = np.einsum("bkl,bl->bk", weights, self.ground_shape)
        return rows

    def _direct(self, temperature: Array) -> Array:
        """The sea's expected temperature, and a forecast's at 1000 hPa, as two more observations."""
        conditions, settings = self.conditions, self.setting.settings
        weights = level_weights(np.column_stack([self["surface_pressure"], np.full(len(temperature), 1000.0)]))
        rows, values = self.temperature_map(weights, self.layout), np.einsum("bkl,bl->bk", weights, temperature)
        rows[:, 0, self.layout["skin_excess"]] = 1
        values[:, :1] += self["skin_excess"]
        expected = conditions.sea_temperature - _SEA_CHILL
        # Where the start finds quite another sea, the expectation is the one that is wrong.
        doubt = np.hypot(conditions.sea_temperature_error, 0.7 * (self.start.value["skin"] - expected))
        air_known = (conditions.surface_pressure > 950) & (settings.first_guess == "library")
        targets = (
            np.where(self.priors.open_water > 0.97, expected, np.nan),
            np.where(air_known, conditions.temperature_1000, np.nan),
        )
        errors = np.column_stack([doubt, np.full(len(doubt), settings.forecast_air_error)])
        rows = np.concatenate([rows, (np.column_stack(targets) - values)[..., None]], axis=2, dtype=np.float32)
        return rows / errors.astype(np.float32)[..., None]

    def _errors(self, jacobian: Array) -> Array:
        model, settings, layout = self.setting.model, self.setting.settings, self.layout
        channels, single = model.platform.channels, np.float32

        def signal(name: str) -> Array:
            return np.einsum("bu,bugc->bgc", self[name], np.abs(jacobian[:, layout[name]]))

        variances = np.empty((3, *self.per_kelvin.shape), single)
        own, shared, cloud = variances
        kelvin = (settings.model_error * channels.column("model_error")) ** 2 + self.health.bias**2
        glow = np.outer(self.conditions.sun.astype(single), daytime_glow(model).astype(single) ** 2)
        shared[:] = (kelvin.astype(single) + glow)[:, None] * self.per_kelvin**2
        emissivities = jacobian[:, layout["emissivity"]]
        everywhere = sum(emissivities[:, list(EMISSIVITY_TERMS).index(name)] for name in ("infrared", "microwave"))
        shared += (self.priors.channel_emissivity.astype(single)[:, None, None] * everywhere) ** 2
        for name, share in _MICROWAVE_OPTICS.items():
            shared += (share * self[name][..., None] * jacobian[:, layout[name].start]) ** 2
        sunlight = sum(jacobian[:, layout["cloud_sunlight"]].swapaxes(0, 1), signal("glint"))
        cloud[:] = (settings.cloud_optics_error * signal("cloud_amount")) ** 2 + (_SUNLIGHT * sunlight) ** 2
        unevenness = 0.4 * np.diff(np.sqrt(cloud), axis=1)
        own[:] = (self._noise * np.where(channels.infrared, 1, self.per_kelvin)) ** 2 + unevenness**2
        return np.sqrt(variances.swapaxes(0, 1), order="C")

    def linearise(self) -> Linearised:
        profiles = self.profiles()
        computed, jacobian = self.setting.operator.linearise(profiles, self.state, self.givens)
        self.at_one_angle = self.observed - self._slants * jacobian[:, self.layout["secant"].start]
        contrasts = np.tile(_CONTRAST.astype(np.float32), (len(computed), len(ERROR_TERMS), 1))
        contrasts[:, list(ERROR_TERMS).index("skin")] *= self.priors.skin_variety[:, None]
        # Over cold ground, a step in the sunlight that it reflects can leave no radiance at all.
        model, plausible = self.setting.model, np.fmax(computed, 0.5 * self.at_one_angle)
        self.per_kelvin = model.radiance_slope(model.brightness_temperature(plausible))
        departure, errors = self.at_one_angle - computed, self._errors(jacobian)
        return Linearised(jacobian, departure, errors, self.setting.patterns, contrasts, self._direct(profiles[:, 0]))

    def step(self, prior: Array, count: int, *, evidence: bool = False, covariance: bool = False) -> Step:
        """Take `count` Gauss-Newton steps, with this information on the modes."""
        for _ in range(count - 1):
            self.step(prior, 1)
        reported = self.layout.reported_places if covariance else None
        step = solve(self.linearise(), self.state, self.own_prior, prior, evidence=evidence, reported=reported)
        self.state = step.state.clip(*self.layout.bounds)
        self["cloud_top"][:] = np.minimum(self["cloud_top"], np.log(LOWEST_TOP * self["surface_pressure"]))
        return step

    def surprise(self) -> Array:
        """(box,): the squared Mahalanobis distance of the modes from the prior."""
        return quadratic_forms(self.prior, (self.state[:, self.layout.modes] - self.circles.centre)[:, None])[:, 0]


def level_weights(pressure: Array) -> Array:
    """(..., level): from a profile to its values at these hPa."""
    place = np.interp(np.log(pressure), np.log(PRESSURE), np.arange(LEVELS)).astype(np.float32)
    return np.maximum(1 - np.abs(place[..., None] - np.arange(LEVELS, dtype=np.float32)), 0)
