"""Train the two networks from which the modern edition starts, on simulated boxes of every platform.

python -m tools.train.start TIGR_LIBRARY.nc

The atmospheres are those of the built-in library and of TIGR, less every tenth, which `compare_designs.py` uses.
"""

import argparse
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.formats.products.library_file import load_library
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.platforms import platforms
from threei.library.atmospheres import Library
from threei.library.building import members
from threei.retrieval.modern.start import NODES, channel_blocks, cloud_limits, network_inputs
from tools.train import perceptron
from tools.train.synthetic_boxes import Cases, draw_cases, spoil

OUTPUT = Path(__file__).parents[2] / "data" / "start_networks.npz"
CLEAR = 0.025  # a group with less effective cloud is clear
BATCH = 250  # boxes that share a column, a number of lines and a CO2


def part_of(library: Library, held_out: bool) -> Library:
    return members(library, (np.arange(len(library)) % 10 == 0) == held_out)


def joined(records: list[Any]) -> Any:
    """Records of arrays, nested or not, end to end."""
    if not is_dataclass(records[0]):
        return np.concatenate(records, dtype=np.float32)
    kind: Any = type(records[0])
    return kind(*(joined([getattr(record, item.name) for record in records]) for item in fields(kind)))


def air_targets(cases: Cases) -> Array:
    nodes = [cases.profiles[:, index, levels] for index, levels in enumerate(NODES)]
    return np.column_stack([*nodes, cases.skin_temperature, cases.microwave_emissivity])


def cloud_targets(cases: Cases) -> Array:
    """In the order that `start.interpret` reads."""
    least, greatest = cloud_limits(cases.conditions.surface_pressure)
    clear = cases.total_amount < CLEAR
    return np.column_stack([
        np.clip((cases.cloud_pressure - least) / (greatest - least), 0, 1),
        cases.cloud_amount.reshape(len(clear), -1),
        *(clear, clear.any(axis=1), cases.cloud_amount[:, 0].mean(axis=1) > 0.05),
    ])  # fmt: skip


def scaling_of(model: ForwardModel, cases: Cases) -> dict[str, Array]:
    """The mean of the first block of channels, and for each block the symmetric matrix that whitens it."""
    blocks = [block[np.isfinite(block).all(axis=1)] for block in channel_blocks(model, cases.groups)]
    scaling = {f"{model.platform.name}.mean": blocks[0].mean(axis=0)}
    for index, block in enumerate(blocks):
        variances, axes = np.linalg.eigh(np.cov(block, rowvar=False))
        scaling[f"{model.platform.name}.whitening{index}"] = (axes / np.sqrt(variances + 0.1)) @ axes.T
    return {name: values.astype(np.float32) for name, values in scaling.items()}


def simulate_all(libraries: list[Library], shards: int) -> list[list[tuple[ForwardModel, Cases]]]:
    """Shards of 5000 boxes for each platform."""
    random = np.random.default_rng(1989)

    def cases(model: ForwardModel) -> Cases:
        return joined([draw_cases(model, libraries, BATCH, random, index % 10) for index in range(20)])

    return [[(model, cases(model)) for model in map(forward_model, platforms())] for _ in range(shards)]


def train(shards: list[list[tuple[ForwardModel, Cases]]], steps: int) -> dict[str, Array]:
    stored = {name: values for model, cases in shards[0] for name, values in scaling_of(model, cases).items()}
    turns: Iterator[list[tuple[ForwardModel, Cases]]] = cycle(shards)

    def epoch(targets: Any) -> perceptron.Epoch:
        def draw(random: np.random.Generator) -> tuple[Array, Array]:
            inputs, outputs = [], []
            for model, cases in next(turns):
                groups, bias, noisiness = spoil(model, cases, random)
                inputs.append(network_inputs(model, stored, groups, cases.conditions, bias, noisiness))
                outputs.append(targets(cases))
            return np.vstack(inputs), np.vstack(outputs).astype(np.float32)

        return draw

    options: dict[str, Any] = {
        "steps": steps,
        "batch": 512,
        "rate": 2e-3,
        "decay": 0.03,
        "rotate": True,
        "report": print,
    }
    cloud = perceptron.train(epoch(cloud_targets), (192, 128, 96), seed=1, loss="logistic", **options)
    air = perceptron.train(epoch(air_targets), (192, 128, 96), seed=2, **options)
    return stored | air.arrays("air.") | cloud.arrays("cloud.")


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the networks from which the modern edition starts.")
    parser.add_argument("tigr", type=Path, help="the output of `threei library build --tigr`")
    parser.add_argument("--shards", type=int, default=16, help="of 80,000 boxes each")
    parser.add_argument("--steps", type=int, default=40000)
    arguments = parser.parse_args()
    libraries = [part_of(load_library(path), held_out=False) for path in (None, arguments.tigr)]
    np.savez(OUTPUT, **train(simulate_all(libraries, arguments.shards), arguments.steps))  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
