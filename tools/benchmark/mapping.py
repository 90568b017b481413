"""Measure the mapping of MSU onto HIRS spots, on simulated fields whose truth is known at every spot.

    python -m tools.benchmark.mapping SWATH.nc [--picture ERRORS.png]

The swath lends only its times, places, angles and surface. The air is a function of place, seen through the forward
model by MSU, with its noise, and again at each HIRS spot's own place and angle, without noise.
"""

import argparse
from dataclasses import replace

import numpy as np

import threei
from threei.core import topography
from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.swath import Scans, Swath
from threei.core.thermodynamics import at_surface
from threei.formats.products.library_file import load_library
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.geometry import EARTH_RADIUS, latitude_longitude, unit_vectors
from threei.instruments.platforms import find_platform
from threei.retrieval.boxing.boxes import box_means, make_boxes
from threei.retrieval.config import EDITIONS, edition_config

NOISE = 0.3  # K
WAVES = 150
# K: the amplitude of waves in each vertical mode, and the step across fronts.
WEATHER = {"calm": (0.0, 0.0), "waves": (3.0, 0.0), "fronts": (3.0, 8.0)}


def temperature_anomaly(place: Array, waves: float, fronts: float) -> Array:
    """(n, level): waves of 8,000 to 250 km, with a k^-3 spectrum that turns to k^-5/3 at 500 km; fronts 150 km wide."""
    random = np.random.default_rng(0)
    height = np.log(1000 / PRESSURE)
    anomaly = np.zeros((len(place), len(PRESSURE)))
    for peak in (0.1, 0.7, 1.5, 2.6):
        length = np.geomspace(8000, 250, WAVES)
        power = np.minimum(length, 4000) ** 2 + 500 ** (4 / 3) * length ** (2 / 3)
        direction = random.normal(size=(3, WAVES))
        direction *= 2 * np.pi / length / np.linalg.norm(direction, axis=0)
        field = np.cos(place @ direction + random.uniform(0, 7, WAVES)) @ np.sqrt(2 * power / power.sum())
        anomaly += waves * field[:, None] * np.exp(-(((height - peak) / 0.6) ** 2))
    for normal in random.normal(size=(8, 3)):
        side = np.tanh(place @ normal / np.linalg.norm(normal) / 75) / 2
        anomaly += fronts * side[:, None] * np.exp(-((height / 0.9) ** 2))
    return anomaly


def footprint_water(scans: Scans) -> Array:
    """The water fraction within about 50 km at nadir, and more towards the limb."""
    centre = unit_vectors(scans.latitude, scans.longitude)
    size = 45 / EARTH_RADIUS / np.cos(np.radians(scans.satellite_zenith_angle))[..., None] ** 1.3
    offsets = np.random.default_rng(1).normal(size=(30, 3))
    return np.mean([topography.surface_at(*latitude_longitude(centre + size * step))[1] for step in offsets], axis=0)


def simulate(platform_name: str, scans: Scans, water: Array, weather: tuple[float, float]) -> Array:
    """MSU without noise, (line, spot, 4)."""
    platform, library = find_platform(platform_name), load_library(None)
    latitude, zenith = scans.latitude.ravel(), scans.satellite_zenith_angle.ravel()
    polar = np.sin(np.radians(latitude))[:, None] ** 2

    def climate(profiles: Array) -> Array:
        return (1 - polar) * profiles[library.air_mass == 0].mean(0) + polar * profiles[library.air_mass == 2].mean(0)

    place = EARTH_RADIUS * unit_vectors(latitude, scans.longitude.ravel())
    temperature = climate(library.temperature) + temperature_anomaly(place, *weather)
    emissivity = typical_emissivity(platform, water.ravel(), zenith)
    humidity, ozone, skin = climate(library.water_vapour), climate(library.ozone), at_surface(temperature, 1013.0)
    states = States(temperature, humidity, ozone, 1013.0, skin, zenith, 350.0, emissivity)
    return forward_model(platform).clear(states)[:, platform.msu(1) :].reshape(*water.shape, 4)


def mapping_errors(swath: Swath, weather: tuple[float, float]) -> dict[str, tuple[Array, Array]]:
    """For each edition: mapped less true, (line, spot, 4), and its mean over each box, (box, 4)."""
    if swath.hirs is None or swath.msu is None:
        raise SystemExit("the swath needs HIRS and MSU")
    observed = simulate(swath.platform, swath.msu, footprint_water(swath.msu), weather)
    observed += np.random.default_rng(2).normal(0, NOISE, observed.shape)
    hirs = replace(swath.hirs, water_fraction=None)
    swath = swath.with_scans({"hirs": hirs, "msu": replace(swath.msu, brightness_temperature=observed)})
    errors = {}
    for edition in EDITIONS:
        boxes = make_boxes(swath, edition_config(edition))
        truth = simulate(swath.platform, hirs, boxes.spots.microwave_water_fraction, weather)
        error = boxes.spots.brightness_temperature[..., -4:] - truth
        errors[edition] = error, np.column_stack([box_means(error[..., i], boxes.members) for i in range(4)])
    return errors


def draw(errors: dict[str, tuple[Array, Array]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(16, 11), layout="constrained")
    panels = figure.subplots(2 * len(errors), 2).reshape(len(errors), 4)
    for row, (edition, (error, _)) in zip(panels, errors.items(), strict=True):
        for channel, panel in enumerate(row):
            limit = 1 if channel else 10
            panel.imshow(error[:400, :, channel].T, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
            panel.set_title(f"{edition}, MSU {channel + 1}, ±{limit} K")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("swath")
    parser.add_argument("--picture", help="draw the errors of the last weather, line by spot")
    arguments = parser.parse_args()
    swath = threei.read(arguments.swath)
    print("rms error of box means in K, MSU 1 to 4: all boxes | the outermost two columns")
    for name, weather in WEATHER.items():
        errors = mapping_errors(swath, weather)
        for edition, (_, by_box) in errors.items():
            parts = by_box, by_box.reshape(-1, 20, 4)[:, [0, -1]].reshape(-1, 4)
            figures = (" ".join(f"{rms:5.2f}" for rms in np.sqrt(np.nanmean(part**2, axis=0))) for part in parts)
            print(f"{name:7}{edition:7}", " | ".join(figures))
    if arguments.picture:
        draw(errors, arguments.picture)


if __name__ == "__main__":
    main()
