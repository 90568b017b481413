"""Train the perceptrons of `threei.core.network`."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from threei.core.arrays import Array
from threei.core.network import Network

if TYPE_CHECKING:
    from torch import Tensor

# Draws one epoch: inputs (case, input), targets (case, output) and, if it likes, a weight for each case. Fresh noise
# each time keeps a network from learning its cases by heart. A target that is NaN does not count.
Epoch = Callable[[np.random.Generator], tuple[Array, ...]]
# From scaled outputs and targets, (case, output), to each one's loss.
Loss = Callable[["Tensor", "Tensor"], "Tensor"]


def squares(outputs: "Tensor", targets: "Tensor") -> "Tensor":
    return (outputs - targets.nan_to_num()).square() * targets.isfinite()


def train(
    draw: Epoch,
    hidden: Sequence[int],
    *,
    steps: int,
    seed: int,
    loss: Loss = squares,
    tolerance: Array | None = None,
    offset: Array | None = None,
    batch: int = 256,
    rate: float = 3e-3,
    decay: float = 0.0,
    half_precision: bool = False,
    start: Network | None = None,
    report: Callable[[int, float], None] | None = None,
) -> Network:
    """Fit a network with the `hidden` layer widths in `steps` batches, by Adam along the gradients' principal axes.

    It starts from the linear regression, or from a constant `offset` (output,), and learns what that leaves. An error
    counts in units of `tolerance` (output,), by default the regression's own. `decay` is AdamW's. With
    `half_precision` the hidden layers are trained in bfloat16, if the processor has it. `start` is a result of `train`
    on a similar task, whose weights and scaling are taken up. `report` gets the step and the mean loss.
    """
    import torch
    from pytorch_optimizer import SOAP

    random = np.random.default_rng(seed)
    torch.set_flush_denormal(True)
    epoch = draw(random)
    start = start or _untrained(epoch[0], epoch[1], hidden, tolerance, offset, random)
    layers = [
        torch.tensor(np.vstack(pair), dtype=torch.float32) for pair in zip(start.biases, start.weights, strict=True)
    ]
    optimiser = SOAP(
        [layer.requires_grad_() for layer in layers], rate, (0.9, 0.99), weight_decay=decay, precondition_frequency=80
    )
    half_precision &= torch.cpu._is_avx512_bf16_supported()
    losses = []
    for step, parts in zip(range(1, steps + 1), _batches(epoch, draw, start, batch, random), strict=False):
        inputs, targets, *weights = map(torch.from_numpy, parts)
        signal = inputs
        with torch.autocast("cpu", torch.bfloat16, half_precision):
            for layer in layers[:-1]:
                signal = torch.addmm(layer[0], signal, layer[1:]).tanh()
        each = loss(torch.addmm(layers[-1][0], torch.hstack([signal.float(), inputs]), layers[-1][1:]), targets).sum(
            dim=1
        )
        total = (each * weights[0] if weights else each).mean()
        optimiser.zero_grad()
        total.backward()
        optimiser.param_groups[0]["lr"] = rate * min(step / 100, 1, 1.5 * (1 - step / steps))
        optimiser.step()
        losses.append(total.item())
        if report and step % max(steps // 10, 1) == 0:
            report(step, float(np.mean(losses)))
            losses.clear()
    torch.set_flush_denormal(False)
    arrays = [layer.detach().numpy() for layer in layers]
    scaling = start.input_mean, start.input_scale, start.output_mean, start.output_scale
    return Network(tuple(layer[1:] for layer in arrays), tuple(layer[0] for layer in arrays), *scaling)


def whitening(inputs: Array, power: float = 1.0) -> Array:
    """W such that the columns of `inputs @ W` are uncorrelated; a `power` under 1 goes only part of the way.

    Inputs that are strongly correlated train faster when they are whitened first.
    """
    scale = inputs.std(0, dtype=np.float64)
    variances, axes = np.linalg.eigh(np.corrcoef(inputs, rowvar=False))
    return (axes * np.maximum(variances, 1e-9) ** (-power / 2)) @ axes.T / scale[:, None]


def _untrained(
    inputs: Array,
    targets: Array,
    hidden: Sequence[int],
    unit: Array | None,
    offset: Array | None,
    random: np.random.Generator,
) -> Network:
    mean, scale = inputs.mean(0, dtype=np.float64), inputs.std(0, dtype=np.float64)
    scale = np.where(scale > 0, scale, 1.0)
    if offset is None:
        design = np.column_stack([np.ones(len(inputs)), (inputs - mean) / scale])
        linear = np.linalg.lstsq(design, np.where(np.isnan(targets), np.nanmean(targets, 0), targets), rcond=1e-6)[0]
        misfit = np.nanstd(targets - design @ linear, axis=0).clip(1e-6)
    else:
        linear, misfit = np.vstack([offset, np.zeros((len(mean), len(offset)))]), np.ones(len(offset))
    unit = misfit if unit is None else unit
    weights = [random.normal(0, 0.7 / rows**0.5, (rows, columns)) for rows, columns in pairwise([len(mean), *hidden])]
    weights.append(np.vstack([np.zeros((hidden[-1], len(unit))), linear[1:] / unit]))
    biases = [*(random.normal(0, 0.3, size) for size in hidden), np.zeros(len(unit))]
    return Network(tuple(weights), tuple(biases), *(part.astype(np.float32) for part in (mean, scale, linear[0], unit)))


def _batches(
    epoch: tuple[Array, ...], draw: Epoch, like: Network, size: int, random: np.random.Generator
) -> Iterator[list[Array]]:
    while True:
        order, width = random.permutation(len(epoch[0])), epoch[1].shape[1]
        for first in range(0, max(len(order) - size, 0) + 1, size):
            x, y, *weights = (part[order[first : first + size]].astype(np.float32, copy=False) for part in epoch)
            scaled = (
                (x - like.input_mean) / like.input_scale,
                (y - like.output_mean[:width]) / like.output_scale[:width],
            )
            yield [*scaled, *weights]
        epoch = draw(random)
