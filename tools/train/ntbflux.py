"""Train data/ntbflux.npz, one perceptron a platform, on the built-in library. Needs the flux extra."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from threei.core.arrays import Array
from threei.core.network import Network
from threei.formats.products.library_file import load_library
from threei.forward.model import forward_model
from threei.instruments.platforms import Platform, platforms
from threei.longwave.neural import CHANNELS, FluxNetwork, Views
from threei.longwave.rrtmg import Fluxes
from threei.longwave.vertical import FLUX_LEVELS
from tools.build.packages import DATA
from tools.train.flux_cases import Cases, any_angle, any_noise, seen, spot_noise, varied, with_noise
from tools.train.perceptron import Epoch, train, whitening

SEED = 2000
CASES = 100_000
HIDDEN = (80, 72, 56)
STEPS = 36_000  # for the first platform; each of the others starts from the network of the most like one before it
FIRST = "NOAA-11"  # the paper's
ALIKE = 30.0  # cm-1, in every channel
MARGIN = 0.01  # of each input's range, so that the edge of the training itself is not flagged


def measures() -> tuple[Array, Array]:
    """What is fitted, as a matrix (40 fluxes, measure), and the error in W m-2 that counts as one in each measure.

    Fitting the fluxes alone would leave their small differences, the cooling rates, to chance.
    """
    levels = len(FLUX_LEVELS)
    upward, downward = np.eye(2 * levels)[:, :levels], np.eye(2 * levels)[:, levels:]
    net = upward - downward
    cooling = np.interp(FLUX_LEVELS[1:], [100, 500, 950, 1013], [0.15, 0.35, 0.6, 2.0])  # K a day
    parts = [
        (upward[:, :1], [0.3]),
        (upward[:, 1:], np.full(levels - 1, 2.0)),
        (downward[:, 1:], 1 + FLUX_LEVELS[1:] / 130),
        (net[:, -1:], [1.5]),
        (np.diff(net), cooling * np.diff(FLUX_LEVELS) / 8.43),
    ]
    return np.hstack([matrix for matrix, _ in parts]), np.concatenate([tolerance for _, tolerance in parts])


def fit(
    draw: Epoch, hidden: Sequence[int], steps: int, seed: int, start: Network | None = None
) -> tuple[Network, Network]:
    """A network from the inputs that `draw` gives to its 40 fluxes, and the `start` that it offers to a like task."""
    matrix, tolerance = measures()
    inputs, fluxes, *case_weights = draw(np.random.default_rng(seed))
    mean, scale = inputs.mean(0, dtype=np.float64), inputs.std(0, dtype=np.float64)
    mixing = whitening(inputs, power=0.8)
    targets = (fluxes @ matrix).astype(np.float32)

    def whitened(random: np.random.Generator) -> tuple[Array, ...]:
        return (draw(random)[0] - mean.astype(np.float32)) @ mixing.astype(np.float32), targets, *case_weights

    trained = train(
        whitened,
        hidden,
        steps=steps,
        seed=seed,
        tolerance=tolerance,
        start=start,
        rate=3e-3 if start is None else 1.5e-3,
        decay=0.01,
        batch=512,
    )

    # The whitening, and the least-squares step from the measures back to the fluxes, are linear: fold them in.
    into = scale[:, None] * mixing / trained.input_scale
    shift = -trained.input_mean / trained.input_scale
    back = np.linalg.pinv(matrix / tolerance)
    weights, biases = list(trained.weights), list(trained.biases)
    direct = weights[-1][-len(mean) :]
    biases[0], weights[0] = biases[0] + shift @ weights[0], into @ weights[0]
    biases[-1] = (biases[-1] + shift @ direct + trained.output_mean / tolerance) @ back
    weights[-1] = np.vstack([weights[-1][: -len(mean)], into @ direct]) @ back
    scaling = mean, scale, np.zeros(len(matrix)), np.ones(len(matrix))
    return Network.from_arrays(Network(tuple(weights), tuple(biases), *scaling).arrays()), trained


def _weights(views: Views) -> Array:
    """Cases whose errors are bound to be large, the warm and noisy ones over land, would drown out the others."""
    window = np.clip(views.brightness_temperature[:, CHANNELS.index("hirs8")], 245, 295)
    error = (window / 275) ** 5 * (1 + np.minimum(2 * views.noise, 0.6)) * (1.3 - 0.3 * views.water_fraction)
    return error**-1.5 / np.mean(error**-1.5)


def train_platform(
    platform: Platform, cases: Cases, fluxes: Fluxes, steps: int, start: Network | None
) -> tuple[FluxNetwork, Network]:
    seed = SEED + platform.wmo_id
    random = np.random.default_rng(seed)
    count = len(fluxes.pressure)
    views = seen(cases, platform, any_angle(count, random), any_noise(count, random), random)
    views = replace(views, brightness_temperature=views.brightness_temperature.astype(np.float32))
    noise, targets = spot_noise(views, platform), np.hstack([fluxes.upward, fluxes.downward])
    weights = _weights(views)

    def draw(random: np.random.Generator) -> tuple[Array, ...]:
        return with_noise(views, noise, random).inputs(), targets, weights

    network, trained = fit(draw, HIDDEN, steps, seed, start)

    inputs = with_noise(views, noise, random).inputs()
    lowest, highest = inputs.min(0), inputs.max(0)
    margin = MARGIN * (highest - lowest)
    mixing = whitening(inputs)
    mixing /= np.quantile(np.linalg.norm((inputs - network.input_mean) @ mixing, axis=1), 0.9999)
    margin[len(CHANNELS) + 1] = 0.05  # the sun is seldom drawn right overhead
    return FluxNetwork(network, lowest - margin, highest + margin, mixing.astype(np.float32)), trained


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", default=DATA / "ntbflux.npz")
    parser.add_argument("--cases", type=int, default=CASES)
    parser.add_argument("--steps", type=int, default=STEPS)
    arguments = parser.parse_args()
    library = load_library(None)
    cases = varied(library, arguments.cases, np.random.default_rng(SEED))
    fluxes = cases.fluxes()
    stored = {"library": np.array(library.digest)}
    starts: list[tuple[Array, Network]] = []
    with_hirs = [platform for platform in platforms() if "hirs" in platform.instruments]
    for platform in sorted(with_hirs, key=lambda platform: platform.name != FIRST):
        wavenumber = forward_model(platform).wavenumber[platform.channels.named(CHANNELS)]
        start, steps = None, arguments.steps
        if starts:
            gaps = [np.abs(other - wavenumber).max() for other, _ in starts]
            start, steps = starts[np.argmin(gaps)][1], steps // (8 if min(gaps) < ALIKE else 2)
        network, trained = train_platform(platform, cases, fluxes, steps, start)
        starts.append((wavenumber, trained))
        stored |= network.arrays(f"{platform.transmittances}.")
        print(platform.name, flush=True)
    np.savez_compressed(arguments.output, **stored)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
