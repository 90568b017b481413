"""Multilayer perceptrons, evaluated in Fortran in single precision. `tools/train/perceptron.py` trains them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran

_SCALING = ("input_mean", "input_scale", "output_mean", "output_scale")


@dataclass(frozen=True)
class Network:
    """One or more tanh layers, then a linear layer that sees both the last of them and the scaled inputs.

    To store one: `np.savez(path, **network.arrays())`. To load it: `Network.from_arrays(np.load(path))`.
    """

    weights: tuple[Array, ...]  # (from, to); the last is (last hidden layer + input, output)
    biases: tuple[Array, ...]  # (to,)
    input_mean: Array  # the first layer sees (input - mean) / scale
    input_scale: Array
    output_mean: Array  # an output is mean + scale * the last layer's
    output_scale: Array

    def __post_init__(self) -> None:
        inputs, widths = len(self.input_mean), [len(bias) for bias in self.biases]
        sources = [inputs, *widths[:-1]]
        sources[-1] += inputs
        shapes = [layer.shape for layer in self.weights]
        if len(widths) < 2 or shapes != list(zip(sources, widths, strict=True)) or widths[-1] != len(self.output_mean):
            raise ValueError(f"layers {shapes} do not lead from {inputs} inputs to {len(self.output_mean)} outputs")

    def __call__(self, inputs: ArrayLike) -> Array:
        """(case, input) to float32 (case, output). A case with an input that is not finite gets NaN throughout."""
        cases = to_fortran(inputs, np.float32)
        if cases.ndim != 2 or len(cases) != len(self.input_mean):
            raise ValueError(f"inputs {cases.T.shape} do not fit a network with {len(self.input_mean)} inputs")
        if cases.size == 0:
            return np.empty((0, len(self.output_mean)), np.float32)
        return fortran.threei_network.evaluate(
            nout=len(self.output_mean),
            widths=[len(bias) for bias in self.biases[:-1]],
            weights=self._packed,
            input_mean=self.input_mean,
            input_scale=self.input_scale,
            inputs=cases,
        ).T

    @cached_property
    def _packed(self) -> Array:
        layers = [np.vstack(pair).astype(np.float64) for pair in zip(self.biases, self.weights, strict=True)]
        layers[-1] *= self.output_scale
        layers[-1][0] += self.output_mean
        return np.concatenate([layer.T.ravel() for layer in layers]).astype(np.float32)

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        """The network as named float32 arrays. A prefix lets several share a file."""
        named = {name: getattr(self, name) for name in _SCALING}
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            named |= {f"weights{layer}": weights, f"biases{layer}": biases}
        return {prefix + name: np.asarray(values, np.float32) for name, values in named.items()}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Array], prefix: str = "") -> "Network":
        layers = range(sum(name.startswith(f"{prefix}biases") for name in stored))
        return cls(
            weights=tuple(stored[f"{prefix}weights{layer}"] for layer in layers),
            biases=tuple(stored[f"{prefix}biases{layer}"] for layer in layers),
            **{name: stored[prefix + name] for name in _SCALING},
        )
