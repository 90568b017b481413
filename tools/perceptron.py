"""Train the perceptrons of `threei.network`: seeded Adam in single precision, on NumPy alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np

from threei.arrays import Array
from threei.network import Network

# Draws one epoch: inputs (case, input) and targets (case, output). Fresh noise each time keeps a network from
# learning its cases by heart. A target that is NaN does not count.
Epoch = Callable[[np.random.Generator], tuple[Array, Array]]
Loss = Literal["squares", "logistic"]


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
    report: Callable[[int, float], None] | None = None,
) -> Network:
    """Fit a network with the `hidden` layer widths in `steps` batches.

    With "squares" it starts from the linear regression and learns what that leaves. An error counts in units of
    `tolerance` (output,), by default the regression's own rms error. With "logistic" the targets lie between 0 and 1
    and the outputs are log odds. `decay` shrinks the hidden weights, as in AdamW. `report` gets the step and the mean
    loss ten times. Inputs that are strongly correlated train faster when they are whitened first: see `whitening`.
    """
    random = np.random.default_rng(seed)
    inputs, targets = draw(random)
    mean, scale = inputs.mean(0, dtype=np.float64), inputs.std(0, dtype=np.float64)
    scale = np.where(scale > 0, scale, 1.0)
    linear, unit = np.zeros((len(mean) + 1, targets.shape[1])), np.ones(targets.shape[1])
    if loss == "squares":
        linear, misfit = _regression((inputs - mean) / scale, targets)
        unit = np.maximum(misfit, 1e-6) if tolerance is None else np.asarray(tolerance, np.float64)

    def batches() -> Iterator[tuple[Array, Array]]:
        x, y = inputs, targets
        while True:
            order = random.permutation(len(x))
            x = (x[order] - mean.astype(np.float32)).astype(np.float32) / scale.astype(np.float32)
            y = (y[order] - linear[0].astype(np.float32)).astype(np.float32) - x @ linear[1:].astype(np.float32)
            y /= unit.astype(np.float32)
            for start in range(0, max(len(x) - batch, 0) + 1, batch):
                yield x[start : start + batch], y[start : start + batch]
            x, y = draw(random)

    model = _Model(len(mean), hidden, targets.shape[1], random)
    momentum, variance = np.zeros_like(model.values), np.zeros_like(model.values)
    losses = []
    for step, (x, y) in zip(range(1, steps + 1), batches(), strict=False):
        losses.append(model.backpropagate(x, y, loss))
        momentum += 0.1 * (model.gradient - momentum)
        variance += 0.005 * (model.gradient**2 + 1e-20 - variance)  # the floor keeps slow denormal numbers away
        size = rate * min(step / 100, 0.5 + 0.5 * float(np.cos(np.pi * step / steps)))
        model.values -= size * (1 - 0.995**step) ** 0.5 / (1 - 0.9**step) * momentum / np.sqrt(variance)
        if decay:
            for weights in model.weights[:-1]:
                weights *= 1 - size * decay
        if report and step % max(steps // 10, 1) == 0:
            report(step, float(np.mean(losses)))
            losses.clear()

    model.weights[-1][-len(mean) :] += linear[1:] / unit
    return Network(
        tuple(model.weights), tuple(model.biases), *(v.astype(np.float32) for v in (mean, scale, linear[0], unit))
    )


def whitening(inputs: Array, power: float = 1.0) -> Array:
    """W such that the columns of `inputs @ W` are uncorrelated; a `power` under 1 goes only part of the way."""
    scale = inputs.std(0, dtype=np.float64)
    variances, axes = np.linalg.eigh(np.corrcoef(inputs, rowvar=False))
    return (axes * np.maximum(variances, 1e-9) ** (-power / 2)) @ axes.T / scale[:, None]


def _regression(inputs: Array, targets: Array) -> tuple[Array, Array]:
    """Coefficients (1 + input, output), the constant first, and the rms misfit of each output."""
    design = np.column_stack([np.ones(len(inputs)), inputs])
    coefficients, misfit = np.zeros((design.shape[1], targets.shape[1])), np.zeros(targets.shape[1])
    ridge = 1e-7 * len(design) * np.eye(design.shape[1])
    for output, target in enumerate(targets.T):
        known = np.isfinite(target)
        x, y = (design, target) if known.all() else (design[known], target[known])
        coefficients[:, output] = np.linalg.solve(x.T @ x + ridge, x.T @ y)
        misfit[output] = np.std(y - x @ coefficients[:, output])
    return coefficients, misfit


class _Model:
    """Weights and gradients as views into two flat arrays, so that Adam's step is a few whole-array operations."""

    def __init__(self, inputs: int, hidden: Sequence[int], outputs: int, random: np.random.Generator) -> None:
        self.shapes = list(zip([inputs, *hidden[:-1], hidden[-1] + inputs], [*hidden, outputs], strict=True))
        self.values = np.zeros(sum((rows + 1) * columns for rows, columns in self.shapes), np.float32)
        self.gradient = np.zeros_like(self.values)
        self.weights, self.biases = self._views(self.values)
        self.weight_gradients, self.bias_gradients = self._views(self.gradient)
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            weights[:] = random.normal(0, 0.7 / len(weights) ** 0.5, weights.shape)
            biases[:] = random.normal(0, 0.3, biases.shape)

    def _views(self, flat: Array) -> tuple[list[Array], list[Array]]:
        parts = np.split(flat, np.cumsum([(rows + 1) * columns for rows, columns in self.shapes])[:-1])
        layers = [part.reshape(-1, columns) for part, (_, columns) in zip(parts, self.shapes, strict=True)]
        return [layer[1:] for layer in layers], [layer[0] for layer in layers]

    def backpropagate(self, inputs: Array, targets: Array, loss: Loss) -> float:
        """Fill `gradient` for one batch and return its mean squared error (of the probability, if logistic)."""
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

        share = np.full(len(inputs), 1 / len(inputs), np.float32)
        for layer in reversed(range(len(sources))):
            np.matmul(sources[layer].T, error, out=self.weight_gradients[layer])
            self.weight_gradients[layer] *= share[0]
            np.matmul(share, error, out=self.bias_gradients[layer])
            if layer:
                signal = signals[layer]
                error = error @ self.weights[layer][: signal.shape[1]].T
                error *= 1 - signal * signal
        return mean_square
