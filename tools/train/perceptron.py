"""Train the perceptrons of `threei.core.network`: seeded Adam in single precision, on NumPy alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np

from threei.core.arrays import Array
from threei.core.network import Network

# Draws one epoch: inputs (case, input), targets (case, output) and, if it likes, a weight for each case. Fresh noise
# each time keeps a network from learning its cases by heart. A target that is NaN does not count.
Epoch = Callable[[np.random.Generator], tuple[Array, ...]]
Loss = Literal["squares", "logistic"]
_NEW_AXES = 200  # steps between updates of the gradient's principal axes


def train(
    draw: Epoch,
    hidden: Sequence[int],
    *,
    steps: int,
    seed: int,
    loss: Loss = "squares",
    tolerance: Array | None = None,
    batch: int = 256,
    rate: float = 3e-3,
    decay: float = 0.0,
    rotate: bool = False,
    start: Network | None = None,
    report: Callable[[int, float], None] | None = None,
) -> Network:
    """Fit a network with the `hidden` layer widths in `steps` batches.

    With "squares" it starts from the linear regression and learns what that leaves. An error counts in units of
    `tolerance` (output,), by default the regression's own rms error. With "logistic" the targets lie between 0 and 1
    and the outputs are log odds. `decay` shrinks the hidden weights, as in AdamW. With `rotate`, Adam works along the
    principal axes of each layer's gradients: a step costs more and achieves far more. `start` is a result of `train`
    on a similar task, whose weights and scaling are taken up. `report` gets the step and the mean loss ten times.
    """
    random = np.random.default_rng(seed)
    epoch = draw(random)
    model = _Model(epoch[0].shape[1], hidden, epoch[1].shape[1], random)
    if start is None:
        mean, scale = epoch[0].mean(0, dtype=np.float64), epoch[0].std(0, dtype=np.float64)
        scale = np.where(scale > 0, scale, 1.0)
        offset, unit = np.zeros(epoch[1].shape[1]), np.ones(epoch[1].shape[1])
        if loss == "squares":
            linear, misfit = _regression((epoch[0] - mean) / scale, epoch[1])
            offset, unit = linear[0], np.maximum(misfit, 1e-6) if tolerance is None else np.asarray(tolerance)
            model.weights[-1][-len(mean) :] = linear[1:] / unit
        scaling = [values.astype(np.float32) for values in (mean, scale, offset, unit)]
    else:
        scaling = [start.input_mean, start.input_scale, start.output_mean, start.output_scale]
        for own, given in zip(model.weights + model.biases, start.weights + start.biases, strict=True):
            own[:] = given

    optimisers = [_Adam(layer.shape, rotate) for layer in model.layers]
    losses = []
    for step, cases in zip(range(1, steps + 1), _batches(epoch, draw, scaling, batch, random), strict=False):
        losses.append(model.backpropagate(loss, *cases))
        size = rate * min(step / 100, 0.5 + 0.5 * float(np.cos(np.pi * step / steps)))
        for layer, gradient, optimiser in zip(model.layers, model.gradients, optimisers, strict=True):
            layer -= optimiser.change(gradient, step, size)
        if decay:
            for weights in model.weights[:-1]:
                weights *= 1 - size * decay
        if report and step % max(steps // 10, 1) == 0:
            report(step, float(np.mean(losses)))
            losses.clear()
    return Network(tuple(model.weights), tuple(model.biases), *scaling)


def whitening(inputs: Array, power: float = 1.0) -> Array:
    """W such that the columns of `inputs @ W` are uncorrelated; a `power` under 1 goes only part of the way.

    Inputs that are strongly correlated train faster when they are whitened first.
    """
    scale = inputs.std(0, dtype=np.float64)
    variances, axes = np.linalg.eigh(np.corrcoef(inputs, rowvar=False))
    return (axes * np.maximum(variances, 1e-9) ** (-power / 2)) @ axes.T / scale[:, None]


def _batches(
    epoch: tuple[Array, ...], draw: Epoch, scaling: Sequence[Array], size: int, random: np.random.Generator
) -> Iterator[list[Array]]:
    mean, scale, offset, unit = scaling
    while True:
        order = random.permutation(len(epoch[0]))
        for first in range(0, max(len(order) - size, 0) + 1, size):
            x, y, *weights = (part[order[first : first + size]].astype(np.float32, copy=False) for part in epoch)
            yield [(x - mean) / scale, (y - offset) / unit, *weights]
        epoch = draw(random)


def _regression(inputs: Array, targets: Array) -> tuple[Array, Array]:
    """Coefficients (1 + input, output), the constant first, and the rms misfit of each output."""
    design = np.column_stack([np.ones(len(inputs)), inputs])
    coefficients, misfit = np.zeros((design.shape[1], targets.shape[1])), np.zeros(targets.shape[1])
    normal = design.T @ design + 1e-7 * len(design) * np.eye(design.shape[1])
    for output, target in enumerate(targets.T):
        unknown = np.isnan(target)
        left_out = design[unknown]
        coefficients[:, output] = np.linalg.solve(normal - left_out.T @ left_out, np.nan_to_num(target) @ design)
        misfit[output] = np.nanstd(target - design @ coefficients[:, output])
    return coefficients, misfit


class _Adam:
    """The state of one layer."""

    def __init__(self, shape: tuple[int, ...], rotate: bool) -> None:
        self.momentum, self.variance = np.zeros((2, *shape), np.float32)
        self.axes = [np.eye(size, dtype=np.float32) for size in shape] if rotate else []
        self.spreads = [np.zeros_like(axes) for axes in self.axes]

    def change(self, gradient: Array, step: int, size: float) -> Array:
        if self.axes:
            if step % 4 == 0:
                for spread, side in zip(self.spreads, (gradient, gradient.T), strict=True):
                    spread += 0.01 * (side @ side.T - spread)
            if step % _NEW_AXES == 0 or step in (20, 60):
                self._turn()
            gradient = self.axes[0].T @ gradient @ self.axes[1]
        self.momentum += 0.1 * (gradient - self.momentum)
        self.variance += 0.005 * (gradient**2 + 1e-14 - self.variance)  # the floor keeps slow denormal numbers away
        change = self.momentum / np.sqrt(self.variance)
        change *= size * (1 - 0.995**step) ** 0.5 / (1 - 0.9**step)
        return self.axes[0] @ change @ self.axes[1].T if self.axes else change

    def _turn(self) -> None:
        axes = [np.linalg.eigh(spread.astype(np.float64))[1].astype(np.float32) for spread in self.spreads]
        rows, columns = (old.T @ new for old, new in zip(self.axes, axes, strict=True))
        self.momentum = rows.T @ self.momentum @ columns
        self.variance = (rows**2).T @ self.variance @ columns**2
        self.axes = axes


class _Model:
    """Each layer is one matrix: its biases, then its weights."""

    def __init__(self, inputs: int, hidden: Sequence[int], outputs: int, random: np.random.Generator) -> None:
        shapes = zip([inputs, *hidden[:-1], hidden[-1] + inputs], [*hidden, outputs], strict=True)
        self.layers = [np.zeros((rows + 1, columns), np.float32) for rows, columns in shapes]
        self.gradients = [np.zeros_like(layer) for layer in self.layers]
        self.weights, self.biases = [layer[1:] for layer in self.layers], [layer[0] for layer in self.layers]
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            weights[:] = random.normal(0, 0.7 / len(weights) ** 0.5, weights.shape)
            biases[:] = random.normal(0, 0.3, biases.shape)

    def backpropagate(self, loss: Loss, inputs: Array, targets: Array, case_weights: Array | None = None) -> float:
        """Fill `gradients` for one batch and return its mean squared error (of the probability, if logistic)."""
        signals = [inputs]
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            sums = signals[-1] @ weights
            sums += biases
            signals.append(np.tanh(sums, out=sums))
        sources = [*signals[:-1], np.hstack([signals[-1], inputs])]
        outputs = sources[-1] @ self.weights[-1] + self.biases[-1]
        error = (outputs if loss == "squares" else 0.5 + 0.5 * np.tanh(0.5 * outputs)) - targets
        error[np.isnan(error)] = 0
        mean_square = float(np.vdot(error, error)) / error.size

        error *= 1 / len(inputs) if case_weights is None else case_weights[:, None] / len(inputs)
        ones = np.ones(len(inputs), np.float32)
        for layer in reversed(range(len(sources))):
            np.matmul(sources[layer].T, error, out=self.gradients[layer][1:])
            np.matmul(ones, error, out=self.gradients[layer][0])
            if layer:
                signal = signals[layer]
                error = error @ self.weights[layer][: signal.shape[1]].T
                error *= 1 - signal * signal
        return mean_square
