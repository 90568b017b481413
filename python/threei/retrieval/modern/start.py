"""Where the inversion starts: two small networks propose an atmosphere and its clouds from the radiances.

They serve all platforms, whose channels are first whitened to look alike. tools/train/start.py trains them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.core.network import Network
from threei.core.shipped import shipped
from threei.forward import planck
from threei.forward.model import ForwardModel
from threei.instruments.noise import specified_noise
from threei.instruments.platforms import HIRS_CHANNELS
from threei.retrieval.modern.groups import Conditions, Groups

# The levels of `levels.PRESSURE` at which the first network gives T, ln q and ln O3.
NODES = (
    np.array([2, 6, 8, 11, 13, 15, 17, 19, 21, 22, 23, 25, 27, 29, 31, 33, 35, 37, 39, 41, 42]),
    np.array([23, 25, 28, 31, 34, 37, 39, 42]),
    np.array([15, 20, 24]),
)
HIGHEST_TOP = 80.0  # hPa
LAYER_DIVIDE = 0.58  # the upper cloud lies above this share of the surface pressure, and the lower one below
_FAINTEST = 2.0  # a radiance under this many times the noise tells the networks nothing
_SHIFTING_CHANNELS = [3, 4, 6, 9, 11, 14, 15, 16]  # indices of those whose filters differ most between platforms


@dataclass(frozen=True)
class Start:
    nodes: Array  # (box, node): T in K, ln q and ln O3 at `NODES`
    skin_temperature: Array  # (box,) K
    microwave_emissivity: Array  # (box,)
    cloud_pressure: Array  # (box, upper or lower) hPa
    cloud_amount: Array  # (box, upper or lower, group): effective, the lower one within what the upper leaves open
    clear_chance: Array  # (box, group): that the group is clear
    box_clear_chance: Array  # (box,): that any group is
    upper_chance: Array  # (box,): that the box has an upper cloud


def channel_blocks(model: ForwardModel, groups: Groups) -> list[Array]:
    """In K: the warmest group with the MSU channels, and how the other two groups differ from it."""
    noise = specified_noise(model.platform)[0]
    bands = (band[:HIRS_CHANNELS] for band in (model.wavenumber, model.band_offset, model.band_slope))
    infrared = planck.brightness_temperature(np.where(groups.radiance > _FAINTEST * noise, groups.radiance, 0), *bands)
    microwave = groups.microwave[:, [model.platform.msu(number) - HIRS_CHANNELS for number in (1, 2, 3, 4)]]
    return [np.hstack([infrared[:, 0], microwave]), infrared[:, 1] - infrared[:, 0], infrared[:, 2] - infrared[:, 0]]


def network_inputs(
    model: ForwardModel,
    scaling: Mapping[str, Array],
    groups: Groups,
    conditions: Conditions,
    bias: ArrayLike,
    noisiness: ArrayLike,
) -> Array:
    """`bias` is the typical error of calibration in K; `noisiness` the typical noise over the specified."""
    name = model.platform.name
    blocks = channel_blocks(model, groups)
    absent = np.isnan(blocks[0])
    blocks[0] -= scaling[f"{name}.mean"]
    white = [
        fortran.threei_spot_groups.whiten(to_fortran(scaling[f"{name}.whitening{index}"]), to_fortran(block)).T
        for index, block in enumerate(blocks)
    ]
    reflectance = groups.albedo / 100 / np.maximum(conditions.sun, 0.08)[:, None]
    lit = (conditions.sun > 0.04) & np.isfinite(reflectance).all(axis=1)
    single = [
        *(np.abs(conditions.latitude), conditions.secant, conditions.sun, conditions.surface_pressure),
        *(conditions.water_fraction, conditions.microwave_water_fraction, lit, 1 / np.maximum(groups.spots, 1)),
        *(bias, np.log(noisiness), model.platform.microwave == "msu", *model.wavenumber[_SHIFTING_CHANNELS]),
        conditions.co2,
    ]
    columns = [
        *(white[0], np.arcsinh(2 * white[1]), np.arcsinh(2 * white[2]), absent),
        np.nan_to_num(blocks[0][:, [2, 7, 20]]),
        np.sqrt(np.where(lit[:, None], np.clip(reflectance, 0, 1.2), 0)),
        np.log(np.nan_to_num(groups.spread) + 0.1),
        np.nan_to_num(groups.secant[:, [0, 2]] - conditions.secant[:, None]),
        np.stack(np.broadcast_arrays(*single), axis=1),
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def cloud_limits(surface_pressure: Array) -> tuple[Array, Array]:
    """The least and greatest top pressure of each cloud layer, (box, upper or lower) hPa."""
    divide = LAYER_DIVIDE * surface_pressure
    return np.column_stack([np.full(len(divide), HIGHEST_TOP), divide]), np.column_stack([divide, surface_pressure])


def interpret(atmosphere: Array, odds: Array, surface_pressure: Array) -> Start:
    """From the outputs of the two networks. The second gives log odds: of chances, amounts, and heights as shares."""
    shares = 0.5 + 0.5 * np.tanh(odds.astype(float) / 2)
    least, greatest = cloud_limits(surface_pressure)
    return Start(
        nodes=atmosphere[:, :-2],
        skin_temperature=atmosphere[:, -2],
        microwave_emissivity=np.clip(atmosphere[:, -1], 0.35, 1),
        cloud_pressure=least + shares[:, :2] * (greatest - least),
        cloud_amount=shares[:, 2:8].reshape(-1, 2, 3),
        clear_chance=shares[:, 8:11],
        box_clear_chance=shares[:, 11],
        upper_chance=shares[:, 12],
    )


@cache
def _trained(platform: str) -> tuple[Mapping[str, Array], Network, Network]:
    with np.load(shipped("start_networks.npz")) as stored:
        arrays = {name: stored[name] for name in stored if name.startswith(("air.", "cloud.", f"{platform}."))}
    return arrays, Network.from_arrays(arrays, "air."), Network.from_arrays(arrays, "cloud.")


def propose(model: ForwardModel, groups: Groups, conditions: Conditions, bias: float, noisiness: float) -> Start:
    scaling, air, cloud = _trained(model.platform.name)
    inputs = network_inputs(model, scaling, groups, conditions, bias, noisiness)
    return interpret(air(inputs), cloud(inputs), conditions.surface_pressure)
