"""Train the network from which the modern edition starts, on simulated boxes of every platform.

python -m tools.train.start TIGR_LIBRARY.nc

The shipped one has been resumed after changes to the simulation, last with `--resume --steps 40000`.
"""

import argparse
from itertools import cycle
from pathlib import Path

import numpy as np
import torch

from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.network import Network
from threei.formats.products.library_file import load_library
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.platforms import platforms
from threei.library.atmospheres import Library
from threei.retrieval.modern.start import CHANCES, NODES, UNCERTAIN, VALUES, channel_blocks, network_inputs, trends
from tools.train import perceptron
from tools.train.atmospheres import part_of, training_atmospheres
from tools.train.synthetic_boxes import Cases, draw_cases, spoil
from tools.train.synthetic_views import mapped

OUTPUT = Path(__file__).parents[2] / "data" / "start_network.npz"
BATCH = 400  # boxes that share a column, a number of lines and the optics of their clouds
HIDDEN = (320, 256, 192)
_SHIFTING = [3, 4, 6, 9, 11, 14, 15, 16]  # the HIRS channels whose filters differ most between platforms, from 0

# The error in each output that counts as much as any other.
TOLERANCES: dict[str, Array | float] = {
    "nodes": np.concatenate([
        np.interp(PRESSURE[NODES[0]], [0.05, 1, 10, 100], [25, 10, 2.5, 1.2]),
        np.interp(PRESSURE[NODES[1]], [130, 300, 800], [1, 0.5, 0.25]),
        np.full(len(NODES[2]), 0.6),
    ]),
    **{"wind_speed": 8, "solid_share": 0.05, "solid_emissivity": 0.05, "liquid_level": 0.25, "cloud_ice": 0.6},
    **{"skin": 2, "skin_excess": 3, "glint": 0.1, "liquid_water": 0.12, "ice_scattering": 0.04, "cloud_top": 0.2},
    **{"cloud_depth": 2, "cloud_size": 1, "cloud_sunlight": 1, "cloud_amount": 0.25, "total_amount": 0.1},
    **{"main_top": 0.15, "buried_warmth": 8, "cloud_dullness": 0.06},
}  # fmt: skip
_PLAIN, _MEANS = sum(VALUES.values()), sum((VALUES | UNCERTAIN).values())
_TARGETS = _MEANS + sum(CHANCES.values())
_UNITS = np.concatenate([np.resize(TOLERANCES[name], size) for name, size in (VALUES | UNCERTAIN).items()])

Shard = list[tuple[ForwardModel, Cases]]


def loss(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """Squares for the values, cross entropy for the chances, and the Gaussian likelihood for the errors.

    A value with an error weighs by the inverse of it, not of its square, so that hard cases are still learnt.
    """
    known, truth, log_error = targets.isfinite(), targets.nan_to_num(), outputs[:, _TARGETS:].clamp(-5, 3)
    squares = (outputs[:, :_MEANS] - truth[:, :_MEANS]).square()
    uncertain = squares[:, _PLAIN:] * 0.5 / (log_error.detach().exp() + 0.05)
    uncertain[:, -1] = (squares[:, -1] + 0.01).sqrt()  # the top of one layer or of the other: the median, not the mean
    uncertain[:, -2] *= 3  # the total amount, which goes into the product as it is
    likelihood = 0.15 * (squares[:, _PLAIN:].detach() * (-2 * log_error).exp()).clamp(max=1e3) + 0.3 * log_error
    odds = outputs[:, _MEANS:_TARGETS]
    entropy = 2 * (torch.nn.functional.softplus(odds) - odds * truth[:, _MEANS:])
    return torch.hstack([squares[:, :_PLAIN], uncertain + likelihood, entropy]) * known


def scaling_of(model: ForwardModel, cases: Cases) -> dict[str, Array]:
    """The mean of the first block of channels, and for each block the symmetric matrix that whitens it."""
    blocks, terms = channel_blocks(cases.groups, model.platform.channels.infrared), trends(cases.conditions)
    whole = np.isfinite(np.hstack(blocks)).all(axis=1)
    scaling = {"mean": np.linalg.lstsq(terms[whole], blocks[0][whole])[0]}
    blocks[0] = blocks[0] - terms @ scaling["mean"]
    for index, block in enumerate(blocks):
        variances, axes = np.linalg.eigh(np.cov(block[whole], rowvar=False))
        scaling[f"whitening{index}"] = (axes / np.sqrt(variances + (0.1 if index else 0.3))) @ axes.T
    scaling["traits"] = np.append(model.wavenumber[_SHIFTING], "amsub" in model.platform.instruments)
    return {name: part.astype(np.float32) for name, part in scaling.items()} | {
        "channels": np.array(model.platform.channels)
    }


def simulate_shard(atmospheres: Library, seed: int) -> Shard:
    """4000 boxes of each platform that has a HIRS."""
    random = np.random.default_rng(seed)
    models = [forward_model(platform) for platform in platforms() if "hirs" in platform.instruments]
    batches = [[draw_cases(model, atmospheres, BATCH, random, column) for column in range(10)] for model in models]
    return [
        (model, mapped(lambda *parts: np.concatenate(parts), *each))
        for model, each in zip(models, batches, strict=True)
    ]


def train(shards: list[Shard], steps: int, start: Network | None = None) -> dict[str, Array]:
    scalings, turns = [scaling_of(*pair) for pair in shards[0]], cycle(shards)

    def draw(random: np.random.Generator) -> tuple[Array, Array, Array]:
        parts = []
        for scaling, (model, cases) in zip(scalings, next(turns), strict=True):
            groups, bias, noisiness = spoil(model, cases, random)
            inputs = network_inputs(scaling, model.platform, groups, cases.conditions, bias, noisiness)
            # Sick instruments err most, and would take most of the network's care.
            sound = np.isfinite(groups.brightness_temperature[:, 0]).mean(axis=1) / (1 + bias) / noisiness**0.3
            parts.append((inputs, cases.targets, 0.3 + sound))
        inputs, targets, weights = map(np.concatenate, zip(*parts, strict=True))
        usable = np.isfinite(inputs).all(axis=1)
        return inputs[usable], targets[usable], weights[usable]

    others = _TARGETS - _PLAIN
    offset = np.append(
        np.nanmean(np.vstack([cases.targets[:, :_MEANS] for _, cases in shards[0]]), 0), np.zeros(others)
    )
    network = perceptron.train(
        draw, HIDDEN, steps=steps, seed=1, loss=loss, tolerance=np.append(_UNITS, np.ones(others)), offset=offset,
        batch=2048, rate=3e-3 if start is None else 1.5e-3, decay=0.02, start=start, report=print,
    )  # fmt: skip
    stored = network.arrays("network.")
    stored["network.output_mean"][_TARGETS:] = np.log(_UNITS[_PLAIN:])  # the errors, in the values' own units
    for scaling, (model, _) in zip(scalings, shards[0], strict=True):
        stored |= {f"{model.platform.name}.{name}": values for name, values in scaling.items()}
    return stored


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the network from which the modern edition starts.")
    parser.add_argument("tigr", type=Path, help="the output of `threei library build --tigr`")
    parser.add_argument("--shards", type=int, default=32, help="of 64,000 boxes each")
    parser.add_argument("--steps", type=int, default=50000)
    parser.add_argument("--resume", action="store_true", help="go on from the shipped network, as after a small change")
    arguments = parser.parse_args()
    start = Network.from_arrays(np.load(OUTPUT), "network.") if arguments.resume else None
    atmospheres = training_atmospheres(part_of(load_library(arguments.tigr), held_out=False), 100_000)
    shards = [simulate_shard(atmospheres, seed) for seed in range(arguments.shards)]
    np.savez(OUTPUT, **train(shards, arguments.steps, start))  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
