"""The inverse problem of a block of boxes: their observations y with the errors R, and their priors (Rodgers 2000)."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from threei.core.arrays import Array, linear_weights
from threei.core.levels import LEVELS, PRESSURE
from threei.forward.gases import ozone_ppmv
from threei.forward.model import ForwardModel
from threei.forward.surface import EMISSIVITY_TERMS
from threei.instruments.channels import ChannelSet
from threei.library.atmospheres import Library
from threei.retrieval.modern.algebra.information import quadratic_forms
from threei.retrieval.modern.algebra.solver import Linearised, Step, solve
from threei.retrieval.modern.basis import Basis, library_basis
from threei.retrieval.modern.biases.terms import pivots
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.errors import ErrorTable, error_table
from threei.retrieval.modern.first_guess import NODES, FirstGuess, shipped_guesser
from threei.retrieval.modern.groups import TERCILES, Groups
from threei.retrieval.modern.health import Health, daytime_glow, microwave_averaging
from threei.retrieval.modern.operator import Givens, Operator, ground_shape
from threei.retrieval.modern.priors import LOWEST_TOP, Priors, make_priors
from threei.retrieval.modern.search import LibraryPrior, Search
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.modern.unknowns import ERROR_TERMS, MODES, Layout

# (group, tercile): the inversion sees the warmest tercile, and the other two together.
MERGING = np.array([[1, 0, 0], [0, 0.5, 0.5]], np.float32)
COOL_SKIN = 0.2  # K by which the skin of the sea is cooler than the water below it
_CONTRAST = np.array([-0.7, 0.7], np.float32)  # how an error term is shared out between the groups
_FORECAST_AIR = 1.5  # K: the error of a forecast's temperature at 1000 hPa


@dataclass(frozen=True, eq=False)
class Method:
    """What all boxes of a platform share."""

    model: ForwardModel
    library: Library
    settings: ModernSettings
    errors: ErrorTable = field(default_factory=error_table)

    @property
    def channels(self) -> ChannelSet:
        return self.model.platform.channels

    @cached_property
    def basis(self) -> Basis:
        return library_basis(self.library)

    @cached_property
    def search(self) -> Search:
        return Search(self.library, self.basis)

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.model, Layout(2, len(MERGING)), self.basis.shapes)

    @cached_property
    def pivot(self) -> Array:
        """(channel,) K, of the gains."""
        return pivots(self.model, self.library)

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
        return patterns * np.float32(self.errors.observation.contrast)

    def first_guess(self, groups: Groups, conditions: Conditions, health: Health) -> FirstGuess:
        bias, noisiness = health.typical_bias(self.channels), health.typical_noisiness(self.channels)
        return shipped_guesser(self.model)(groups, conditions, bias, noisiness)


@dataclass(frozen=True)
class Tangent:
    """The operator near a state. Arrays are (box, group, channel) unless they say otherwise."""

    state: Array  # (box, unknown)
    jacobian: Array  # (box, unknown, group, channel)
    observed: Array  # the radiances, with all groups brought to the box's own angle
    departure: Array  # those less the computed ones
    per_kelvin: Array  # the radiance of 1 K of brightness temperature
    direct: Array  # as in `Linearised`


@dataclass(frozen=True, eq=False)
class Problem:
    """A state is (box, unknown), as `layout` has it."""

    method: Method
    groups: Groups
    conditions: Conditions
    health: Health
    guess: FirstGuess
    givens: Givens
    own: Priors  # of the unknowns other than the modes
    library: LibraryPrior  # of the modes
    first_state: Array
    usual_ozone: Array  # (box, level): ln O3 of the place and season, less the library's mean

    @classmethod
    def pose(cls, method: Method, groups: Groups, conditions: Conditions, health: Health) -> "Problem":
        layout, guess = method.operator.layout, method.first_guess(groups, conditions, health)
        givens, own = make_priors(method.model, layout, MERGING, guess, conditions)
        ozone = np.log(ozone_ppmv(conditions.latitude, conditions.time), dtype=np.float32)
        ozone -= method.basis.profiles[2]
        state, nodes = own.first.copy(), guess.value["nodes"].copy()
        nodes[:, -len(NODES[2]) :] -= ozone[:, NODES[2]]
        state[:, layout.modes] = method.basis.modes_at_nodes(nodes)
        library = method.search.around(state[:, layout.modes], conditions)
        return cls(
            method, groups, conditions, health, guess, givens, own, library, first_state=state, usual_ozone=ozone
        )

    @property
    def layout(self) -> Layout:
        return self.method.operator.layout

    @cached_property
    def observed(self) -> Array:
        """(box, group, channel) radiances. Those that resolve no cloud belong to the first group."""
        observed = MERGING @ self.method.model.radiance(self.groups.brightness_temperature)
        observed[:, 1:, ~self.method.channels.resolving_cloud] = np.nan
        return observed

    @cached_property
    def ground_shape(self) -> Array:
        return ground_shape(self.conditions.surface_pressure.astype(np.float32))

    @cached_property
    def own_prior(self) -> Array:
        """As the solver takes it."""
        return np.stack([self.own.mean[:, self.layout.own], self.own.spread[:, self.layout.own]], axis=1)

    def profiles(self, state: Array) -> Array:
        """(box, 4, level), as the operator takes them."""
        profiles = self.method.basis.atmospheres(state[:, self.layout.modes])
        profiles[:, 0] += state[:, self.layout["ground_layer"]] * self.ground_shape
        profiles[:, 2] += self.usual_ozone
        return np.concatenate([profiles, self.ground_shape[:, None]], axis=1)

    def skin_temperature(self, state: Array, temperature: Array) -> Array:
        """(box,) K, given the state's `temperature` profiles."""
        weights = level_weights(state[:, self.layout["surface_pressure"].start])
        return np.einsum("bl,bl->b", weights, temperature) + state[:, self.layout["skin_excess"].start]

    def temperature_map(self, weights: Array, layout: Layout) -> Array:
        """(box, k, unknown): the derivatives of sums of the temperatures over the levels, (box, k, level)."""
        by_unknown = np.zeros((LEVELS, layout.size), np.float32)
        by_unknown[:, layout.modes] = self.method.basis.synthesis[:, 0].T
        rows = np.tensordot(weights, by_unknown, 1)
        rows[..., layout["ground_layer"].start] = np.einsum("bkl,bl->bk", weights, self.ground_shape)
        return rows

    def _direct(self, state: Array, temperature: Array) -> Array:
        """The sea's expected temperature, and a forecast's at 1000 hPa, as two more observations."""
        conditions, layout = self.conditions, self.layout
        weights = level_weights(np.column_stack([state[:, layout["surface_pressure"]], np.full(len(state), 1000.0)]))
        rows, values = self.temperature_map(weights, layout), np.einsum("bkl,bl->bk", weights, temperature)
        rows[:, 0, layout["skin_excess"]] = 1
        values[:, :1] += state[:, layout["skin_excess"]]
        expected = conditions.sea_temperature - COOL_SKIN
        # Long tails: where the network finds quite another sea, the expectation is the one that is wrong.
        sea_error = np.hypot(conditions.sea_temperature_error, 0.7 * (self.guess.value["skin"] - expected))
        air_known = (conditions.surface_pressure > 950) & (self.method.settings.first_guess == "library")
        targets = (
            np.where(self.own.open_water > 0.97, expected, np.nan),
            np.where(air_known, conditions.temperature_1000, np.nan),
        )
        errors = np.column_stack([sea_error, np.full(len(state), _FORECAST_AIR)])
        rows = np.concatenate([rows, (np.column_stack(targets) - values)[..., None]], axis=2, dtype=np.float32)
        return rows / errors.astype(np.float32)[..., None]

    def tangent(self, state: Array) -> Tangent:
        model, profiles = self.method.model, self.profiles(state)
        computed, jacobian = self.method.operator.linearise(profiles, state, self.givens)
        slants = np.nan_to_num(self.groups.secant @ MERGING.T - self.conditions.secant[:, None]).astype(np.float32)
        by_secant = jacobian[:, self.layout["secant"].start] * self.method.channels.resolving_cloud
        observed = self.observed - slants[..., None] * by_secant
        # Over cold ground, a step in the sunlight that it reflects can leave no radiance at all.
        per_kelvin = model.radiance_slope(model.brightness_temperature(np.fmax(computed, 0.5 * observed)))
        return Tangent(
            state=state,
            jacobian=jacobian,
            observed=observed,
            departure=observed - computed,
            per_kelvin=per_kelvin,
            direct=self._direct(state, profiles[:, 0]),
        )

    def error_shapes(self, near: Tangent) -> dict[str, Array]:
        """(box, group, channel): the radiance error for a unit of each term of `ObservationErrors` but the last."""
        layout, channels, jacobian = self.layout, self.method.channels, near.jacobian

        def signal(name: str) -> Array:
            return np.einsum("bu,bugc->bgc", near.state[:, layout[name]], np.abs(jacobian[:, layout[name]]))

        spots = np.maximum(self.groups.spots, 1)
        noise = (channels.column("noise") * self.health.noisiness).astype(np.float32)
        averaging = np.sqrt(np.square(MERGING).sum(axis=1) * TERCILES / spots[:, None], dtype=np.float32)
        mapping = microwave_averaging(channels, spots).astype(np.float32)[:, None]
        averaging = np.where(channels.resolving_cloud, averaging[..., None], mapping)
        model = near.per_kelvin * channels.column("model_error").astype(np.float32)
        emissivities = jacobian[:, layout["emissivity"]]
        grey = sum(emissivities[:, list(EMISSIVITY_TERMS).index(name)] for name in ("infrared", "microwave"))
        cloud, sunlight = signal("cloud_amount"), jacobian[:, layout["cloud_sunlight"]].sum(axis=1) + signal("glint")
        return {
            "infrared_noise": averaging * (noise * channels.infrared),
            "microwave_noise": mapping * (noise * channels.microwave) * near.per_kelvin,
            "unevenness": np.diff(np.hypot(cloud, sunlight), axis=1),
            "infrared_model": model * channels.infrared,
            "microwave_model": model * channels.microwave,
            "emissivity": self.own.channel_emissivity.astype(np.float32)[:, None, None] * grey,
            "pointing": self.groups.edge[:, None] * near.per_kelvin,
            "cloud": cloud,
            "sunlight": sunlight,
            "liquid_water": signal("liquid_water"),
            "falling_ice": signal("ice_scattering"),
        }

    def linearised(self, near: Tangent) -> Linearised:
        """With the errors: each group's own, then those of the channel and of its clouds, which the groups share."""
        variances = np.zeros((3, *near.per_kelvin.shape), np.float32)
        for name, shape in self.error_shapes(near).items():
            variances[ERROR_KINDS[name]] += (getattr(self.method.errors.observation, name) * shape) ** 2
        glow = np.outer(self.conditions.sun, daytime_glow(self.method.model) ** 2)
        kelvin = (self.health.bias**2 + self.health.line_noise**2 + glow + self.groups.unresolved**2).astype(np.float32)
        variances[1] += kelvin[:, None] * near.per_kelvin**2
        contrasts = np.tile(_CONTRAST, (len(near.state), len(ERROR_TERMS), 1))
        contrasts[:, list(ERROR_TERMS).index("skin")] *= self.own.skin_variety[:, None]
        return Linearised(
            jacobian=near.jacobian,
            departure=near.departure,
            errors=np.sqrt(variances.swapaxes(0, 1), order="C"),
            patterns=self.method.patterns,
            contrasts=contrasts,
            direct=near.direct,
        )

    def step(self, near: Tangent, prior: Array, *, evidence: bool = False, covariance: bool = False) -> Step:
        """One Gauss-Newton step, with this information on the modes."""
        layout = self.layout
        reported = layout.covariance_places if covariance else None
        step = solve(self.linearised(near), near.state, self.own_prior, prior, evidence=evidence, reported=reported)
        state = step.state.clip(*layout.bounds)
        lowest = np.log(LOWEST_TOP * state[:, layout["surface_pressure"]])
        state[:, layout["cloud_top"]] = np.minimum(state[:, layout["cloud_top"]], lowest)
        return replace(step, state=state)

    def background_cost(self, state: Array) -> Array:
        """(box,): the squared Mahalanobis distance of the modes from the library's prior."""
        departure = state[:, self.layout.modes] - self.library.mean
        return quadratic_forms(self.library.information, departure[:, None])[:, 0]


# Where each term goes in `Linearised.errors`.
ERROR_KINDS = {
    **dict.fromkeys(("infrared_noise", "microwave_noise", "unevenness"), 0),
    **dict.fromkeys(("infrared_model", "microwave_model", "emissivity", "pointing", "liquid_water", "falling_ice"), 1),
    **dict.fromkeys(("cloud", "sunlight"), 2),
}


def level_weights(pressure: Array) -> Array:
    """(..., level): from a profile to its values at these hPa."""
    place = np.interp(np.log(pressure), np.log(PRESSURE), np.arange(LEVELS)).astype(np.float32)
    return linear_weights(place, LEVELS)
