"""From the first guess to what the operator takes as given, and to the priors of each box's own unknowns."""

from dataclasses import dataclass

import numpy as np

from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.forward.liquid import liquid_absorption
from threei.forward.model import ForwardModel
from threei.forward.sea import sea_emissivity
from threei.forward.surface import EMISSIVITY_TERMS, INFRARED_NODES, node_weights
from threei.instruments.channels import GHZ_PER_WAVENUMBER, ChannelSet
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.first_guess import DECK_DIVIDE, NODES, FirstGuess
from threei.retrieval.modern.operator import Givens
from threei.retrieval.modern.unknowns import OWN, Layout

# Standard deviations over open water, over ice or snow, and over bare land.
_BY_SURFACE = {
    "infrared": (0.004, 0.012, 0.018),
    "longwave": (0.004, 0.03, 0.01),
    "carbonate": (0.001, 0.003, 0.02),
    "quartz": (0.002, 0.006, 0.04),
    "shortwave": (0.004, 0.01, 0.04),
    "microwave": (0.012, 0.04, 0.025),
    "slope": (0.005, 0.03, 0.012),
    "bend": (0.003, 0.015, 0.008),
    "high": (0.01, 0.04, 0.02),
    "polarisation": (0.008, 0.015, 0.01),
    "ground_layer": (0.7, 1.5, 1.5),  # K
    "skin": (0.15, 0.5, 1.0),  # K, from group to group
    "channel": (0.002, 0.01, 0.004),  # of each by itself: no term follows the microwave spectrum of real ice sheets
}
# Real channels' beams lie a few km apart, so each sees its own share of land.
_AT_COASTS = {"microwave": 0.04, "slope": 0.015, "skin": 1.5, "channel": 0.012}
LOWEST_TOP = 0.99  # of a cloud: its pressure over the surface's
SEA_FREEZES = 271.35  # K
# The network's estimates of surface and clouds serve as priors that the radiances may overrule. It has seen those
# radiances, so its errors are tripled: then the prior holds only a ninth of its information.
_WIDENING = 3.0
_FORECAST_WIND = 0.7  # the weight of a forecast's wind, good to about 2 m/s, beside the network's, good to 3
_LEAST_SOLID = 0.03  # the network's noise


@dataclass(frozen=True)
class Priors:
    """Arrays are (box, unknown) or (box,)."""

    first: Array  # where the iteration begins, but for the modes
    mean: Array
    spread: Array
    skin_variety: Array  # K, from group to group
    channel_emissivity: Array  # the error of each channel's by itself
    open_water: Array  # 0 to 1


def surface_emissivity(
    model: ForwardModel, secant: Array, sea: Array, wind: Array, open_water: Array, open_footprint: Array, loss: Array
) -> Array:
    """(box, channel), of open water at `sea` K beside ground that reflects `loss`, (box, node), of the whole."""
    channels = model.platform.channels
    of_sea = sea_emissivity(channels, np.degrees(np.arccos(1 / secant)), sea, wind, wavenumber=model.wavenumber)
    share = np.where(channels.infrared, open_water[:, None], open_footprint[:, None])
    return 1 - share * (1 - of_sea) - loss @ node_weights(channels)


def liquid_absorptions(channels: ChannelSet, temperature: Array) -> Array:
    """(box, channel) m2 kg-1 at these K. In the infrared the decks of cloud hold the liquid."""
    nodes, frequency = np.arange(230.0, 315), channels.column("wavenumber") * GHZ_PER_WAVENUMBER
    table = liquid_absorption(frequency, nodes[:, None]) * channels.microwave
    return table.astype(np.float32)[np.rint(np.nan_to_num(temperature) - nodes[0]).clip(0, len(nodes) - 1).astype(int)]


def make_priors(
    model: ForwardModel, layout: Layout, merging: Array, guess: FirstGuess, conditions: Conditions
) -> tuple[Givens, Priors]:
    """`merging`, (group, tercile), turns the network's terciles into the inversion's groups."""
    value, count = guess.value, len(conditions.sun)
    pressure, water = conditions.surface_pressure, conditions.water_fraction

    def air_at(level: Array) -> Array:
        return thermodynamics.at_surface(value["nodes"][:, : len(NODES[0])], level, PRESSURE[NODES[0]])

    solid = np.where(value["solid_share"] < _LEAST_SOLID, 0, np.minimum(value["solid_share"], 1))
    # A shower looks like an island, but the map knows where there is none.
    solid = np.minimum(solid, 3 * (1 - conditions.microwave_water_fraction) + 10 * value["sea_ice"] * (water > 0))
    frozen = np.where(water > 0, np.minimum(value["sea_ice"] + solid * water**4, 1), 0)
    shares = np.column_stack(
        [water * (1 - frozen), water * frozen + (1 - water) * value["snow"], (1 - water) * (1 - value["snow"])]
    )
    coast = 2 * np.sqrt(np.maximum(solid * (1 - solid), shares[:, 0] * (1 - shares[:, 0])))
    spreads = {name: shares @ sizes + coast * _AT_COASTS.get(name, 0) for name, sizes in _BY_SURFACE.items()}
    split = len(INFRARED_NODES)
    infrared_loss = value["solid_emissivity"][:, :split].clip(0, 0.5 * (1 - shares[:, :1]))
    loss = np.hstack([infrared_loss, value["solid_emissivity"][:, split:].clip(0, 0.6 * solid[:, None])])
    sea = np.where(shares[:, 0] > 0.9, value["skin"], conditions.sea_temperature).clip(SEA_FREEZES, 308)
    wind = value["wind_speed"] + _FORECAST_WIND * np.nan_to_num(conditions.wind_speed - value["wind_speed"])
    level = pressure * value["liquid_level"].clip(0.45, 0.95)
    givens = Givens(
        co2=conditions.co2,
        sun=conditions.sun,
        matte=1 - shares[:, 0],
        liquid_pressure=level,
        cloud_ice=value["cloud_ice"].clip(0, 1),
        emissivity=surface_emissivity(model, conditions.secant, sea, wind.clip(1, 24), shares[:, 0], 1 - solid, loss),
        liquid_absorption=liquid_absorptions(model.platform.channels, air_at(level)),
    )

    def merged(amounts: Array) -> Array:
        return amounts.reshape(count, layout.decks, -1) @ merging.T

    guessed = [item.name for item in OWN if item.name in guess.error]
    heights = np.log([[0.08, DECK_DIVIDE], [DECK_DIVIDE, LOWEST_TOP]])
    means = {name: value[name] for name in guessed} | {
        "secant": conditions.secant,
        "surface_pressure": pressure,
        "cloud_top": value["cloud_top"].clip(*heights) + np.log(pressure)[:, None],
        "cloud_amount": merged(value["cloud_amount"].clip(0, 1)),
    }
    deviations = {name: _WIDENING * guess.error[name] for name in guessed} | {
        "cloud_amount": _WIDENING * merged(guess.error["cloud_amount"]),
        "surface_pressure": conditions.pressure_error,
        "ground_layer": spreads["ground_layer"] + np.clip((980 - pressure) / 60, 0, 1.8),
        "emissivity": np.column_stack([spreads[name] for name in EMISSIVITY_TERMS]),
    }
    mean = layout.pack(count, means).clip(*layout.bounds)
    spread = np.hypot(layout.pack(count, deviations), layout.pack(1, {item.name: item.spread for item in OWN}))
    first = mean.copy()
    first[:, layout["skin_excess"].start] = value["skin"] - air_at(pressure)
    return givens, Priors(
        first=first,
        mean=mean,
        spread=spread,
        skin_variety=spreads["skin"],
        channel_emissivity=spreads["channel"],
        open_water=shares[:, 0],
    )
