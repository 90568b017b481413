"""Train the network that gives the modern edition its first guess, from nothing, on simulated boxes of every platform.

python -m tools.train.first_guess TIGR_LIBRARY.nc
"""

import argparse
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.formats.products.library_file import load_library
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.platforms import Platform, platforms
from threei.library.atmospheres import Library
from threei.retrieval.modern.first_guess import (
    CHANCES,
    NODES,
    UNCERTAIN,
    VALUES,
    Suite,
    limb_terms,
    network_inputs,
    signatures,
)
from tools.build.packages import DATA
from tools.train import perceptron
from tools.train.synthetic_boxes import Cases, draw_cases, spoil
from tools.train.synthetic_views import mapped

if TYPE_CHECKING:
    from torch import Tensor

BATCH = 400  # boxes that share a column, a number of lines and the optics of their clouds
HIDDEN = (320, 256, 192)
PROBES = 8  # atmospheres by which channels are recognised

# Only the training knows channels by name. AMSU-B shares the inputs of MHS.
_SLOTS = [
    f"{name}{number}"
    for name, size in {"hirs": 19, "msu": 4, "amsua": 15, "mhs": 5}.items()
    for number in range(1, size + 1)
]
_UNWHITENED = ("hirs3", "hirs6", "hirs8", "hirs19", "msu2", "amsua5")
_CONTRASTED = ("hirs8", "hirs19", "hirs18", "hirs10")
_SHIFTING = [3, 4, 6, 9, 11, 14, 15, 16]  # the HIRS channels whose filters differ most between platforms, from 0

# The error in each output that counts as much as any other.
TOLERANCES: dict[str, Array | float] = {
    "nodes": np.concatenate(
        [
            np.interp(PRESSURE[NODES[0]], [0.05, 1, 10, 100], [25, 10, 2.5, 1.2]),
            np.interp(PRESSURE[NODES[1]], [130, 300, 800], [1, 0.5, 0.25]),
            np.full(len(NODES[2]), 0.6),
        ]
    ),
    "wind_speed": 8,
    "solid_share": 0.05,
    "solid_emissivity": 0.05,
    "liquid_level": 0.25,
    "cloud_ice": 0.6,
    "skin": 1.5,
    "skin_excess": 3,
    "subsurface_excess": 8,
    "glint": 0.1,
    "liquid_water": 0.12,
    "ice_scattering": 0.04,
    "cloud_top": 0.2,
    "cloud_depth": 2,
    "cloud_size": 1,
    "cloud_sunlight": 1,
    "cloud_reflectance": 0.06,
    "cloud_amount": 0.25,
    "total_amount": 0.1,
    "main_top": 0.15,
}
_PLAIN, _MEANS = sum(VALUES.values()), sum((VALUES | UNCERTAIN).values())
_TARGETS = _MEANS + sum(CHANCES.values())
_UNITS = np.concatenate([np.resize(TOLERANCES[name], size) for name, size in (VALUES | UNCERTAIN).items()])

Shard = list[tuple[ForwardModel, Cases]]


def loss(outputs: "Tensor", targets: "Tensor") -> "Tensor":
    """Squares for the values, cross entropy for the chances, and the Gaussian likelihood for the errors.

    A value with an error weighs by the inverse of it, not of its square, so that hard cases are still learnt.
    """
    import torch

    known, truth, log_error = targets.isfinite(), targets.nan_to_num(), outputs[:, _TARGETS:].clamp(-5, 3)
    squares = (outputs[:, :_MEANS] - truth[:, :_MEANS]).square()
    uncertain = squares[:, _PLAIN:] * 0.5 / (log_error.detach().exp() + 0.05)
    uncertain[:, -1] = (squares[:, -1] + 0.01).sqrt()  # the top of one deck or of the other: the median, not the mean
    uncertain[:, -2] *= 3  # the total amount, which the product's rests on
    likelihood = 0.15 * (squares[:, _PLAIN:].detach() * (-2 * log_error).exp()).clamp(max=1e3) + 0.3 * log_error
    odds = outputs[:, _MEANS:_TARGETS]
    entropy = 2 * (torch.nn.functional.softplus(odds) - odds * truth[:, _MEANS:])
    return torch.hstack([squares[:, :_PLAIN], uncertain + likelihood, entropy]) * known


def _whitening(values: Array, least_variance: float) -> Array:
    variances, axes = np.linalg.eigh(np.cov(values, rowvar=False))
    return ((axes / np.sqrt(variances + least_variance)) @ axes.T).astype(np.float32)


def suite_of(model: ForwardModel, cases: Cases) -> Suite:
    channels, bright = model.platform.channels, cases.groups.brightness_temperature
    whole = np.isfinite(bright).all(axis=(1, 2))
    bright, terms = bright[whole], limb_terms(cases.conditions)[whole]
    mean = np.linalg.lstsq(terms, bright[:, 0])[0]
    steps = (bright[:, 1:] - bright[:, :1])[..., channels.infrared].swapaxes(0, 1)
    return Suite(
        slots=np.array([_SLOTS.index(name.replace("amsub", "mhs")) for name in channels]),
        infrared=channels.infrared,
        unwhitened=np.isin(_SLOTS, _UNWHITENED),
        contrasted=np.array([channels.index(name) for name in _CONTRASTED]),
        mean=mean.astype(np.float32),
        whitening=_whitening(bright[:, 0] - terms @ mean, 0.3),
        step_whitening=np.array([_whitening(step, 0.1) for step in steps]),
        traits=np.append(model.wavenumber[_SHIFTING], "amsub" in model.platform.instruments).astype(np.float32),
    )


def simulate_shard(satellites: Sequence[Platform], atmospheres: Library, seed: int) -> Shard:
    """4000 boxes of each platform."""
    random, shard = np.random.default_rng(seed), []
    for model in map(forward_model, satellites):
        batches = [draw_cases(model, atmospheres, BATCH, random, column) for column in range(10)]
        shard.append((model, mapped(lambda *parts: np.concatenate(parts), *batches)))
    return shard


def _recognition(models: list[ForwardModel], atmospheres: Library) -> dict[str, Array]:
    """Atmospheres from the coldest to the warmest, and each suite's signatures in them, filled up with NaN."""
    ranks = np.linspace(0.03, 0.97, PROBES) * len(atmospheres)
    chosen = np.argsort(atmospheres.temperature[:, -8])[ranks.astype(int)]
    probes = np.stack([atmospheres.temperature, atmospheres.water_vapour, atmospheres.ozone], axis=1)[chosen]
    found = [signatures(model, probes) for model in models]
    filled = [np.pad(part, ((0, len(_SLOTS) - len(part)), (0, 0)), constant_values=np.nan) for part in found]
    return {"probes": probes.astype(np.float32), "signatures": np.array(filled, np.float32)}


def train(
    satellites: Sequence[Platform],
    atmospheres: Library,
    shards: int,
    steps: int,
    hidden: Sequence[int] = HIDDEN,
    rate: float = 3e-3,
) -> dict[str, Array]:
    """The arrays of the network's file."""
    simulated = [simulate_shard(satellites, atmospheres, seed) for seed in range(shards)]
    suites, turns = [suite_of(*pair) for pair in simulated[0]], cycle(simulated)

    def draw(random: np.random.Generator) -> tuple[Array, Array, Array]:
        parts = []
        for suite, (model, cases) in zip(suites, next(turns), strict=True):
            groups, conditions, bias, noisiness = spoil(model, cases, random)
            inputs = network_inputs(suite, groups.brightness_temperature, groups, conditions, bias, noisiness)
            # Sick instruments err most, and would take most of the network's care.
            sound = np.isfinite(groups.brightness_temperature[:, 0]).mean(axis=1) / (1 + bias) / noisiness**0.3
            parts.append((inputs, cases.targets, 0.3 + sound))
        inputs, targets, weights = map(np.concatenate, zip(*parts, strict=True))
        usable = np.isfinite(inputs).all(axis=1)
        return inputs[usable], targets[usable], weights[usable]

    others = _TARGETS - _PLAIN
    means = np.nanmean(np.vstack([cases.targets[:, :_MEANS] for _, cases in simulated[0]]), axis=0)
    network = perceptron.train(
        draw,
        hidden,
        steps=steps,
        seed=1,
        loss=loss,
        tolerance=np.append(_UNITS, np.ones(others)),
        offset=np.append(means, np.zeros(others)),
        batch=2048,
        rate=rate,
        decay=0.02,
        half_precision=True,
        report=print,
    )
    stored = network.arrays("network.") | _recognition([model for model, _ in simulated[0]], atmospheres)
    stored["network.output_mean"][_TARGETS:] = np.log(_UNITS[_PLAIN:])  # the errors, in the values' own units
    for number, suite in enumerate(suites):
        stored |= {f"suite{number}.{name}": values for name, values in vars(suite).items()}
    return stored


def main() -> None:
    from tools.train.atmospheres import training_atmospheres  # late: the tests train without its sources

    parser = argparse.ArgumentParser(description="Train the network that gives the modern edition its first guess.")
    parser.add_argument("tigr", type=Path, help="the output of `threei library build --tigr`")
    parser.add_argument("--shards", type=int, default=24, help="of 64,000 boxes each")
    parser.add_argument("--steps", type=int, default=50000)
    parser.add_argument("-o", "--output", type=Path, default=DATA / "first_guess.npz")
    arguments = parser.parse_args()
    atmospheres = training_atmospheres(load_library(arguments.tigr), 100_000)
    satellites = [platform for platform in platforms() if "hirs" in platform.instruments]
    stored = train(satellites, atmospheres, arguments.shards, arguments.steps)
    np.savez(arguments.output, **stored)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
