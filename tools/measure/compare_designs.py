"""Measure designs of the modern edition on cases simulated here, never on the reference scenes.

python -m tools.measure.compare_designs TIGR_LIBRARY.nc [NAME=VALUE[,NAME=VALUE] ...]

For a TOVS and an ATOVS platform: single boxes of the RFMIP profiles, which are new to both the start and the built-in
library; and an orbit over the GFS state of October 2011, roughened, with TIGR as the library.
"""

import argparse
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

import threei
from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.levels import LAYER_BOUNDS, PRESSURE
from threei.core.topography import surface_at
from threei.formats.products.library_file import load_library
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.library.extension import complete
from threei.retrieval.boxing.boxes import box_means, box_members, row_lines
from threei.retrieval.config import edition_config
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.problem import Problem, Setting
from threei.retrieval.modern.settings import ModernSettings
from tools.build import library_sources
from tools.measure import compare_libraries
from tools.train.synthetic_boxes import Cases, draw_cases, wiggles
from tools.train.synthetic_pass import SimulatedPass, Weather, simulate_pass
from tools.train.synthetic_views import mapped

DESIGNS = (
    "",
    "neighbour_trust=0",
    "neighbour_trust=1,neighbour_weight=1",
    "start_share=0",
    "start_share=0,neighbours=15",
    "first_steps=3,last_steps=2",
)
PLATFORMS = {"NOAA-12": "1993-10-11T12:00", "NOAA-19": "2011-10-11T12:00"}


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def _layer_errors(found: Array, truth: Array, surface_pressure: Array) -> Array:
    """(box, layer) K from 1000 to 100 hPa; NaN under the ground."""
    return np.where(LAYER_BOUNDS[:-1] <= surface_pressure[:, None] + 15, found - truth, np.nan)[:, :7]


def box_trial(model: ForwardModel, cases: Cases, library: Library, settings: ModernSettings) -> str:
    """The start alone, and after the inversion, in the boxes that this fits."""
    channels, truth = model.platform.channels, air.layer_means(cases.profiles[:, 0])
    health = Health(channels, np.ones(len(channels)), np.zeros(len(channels)))
    problem = Problem(Setting(model, library, settings), cases.groups, cases.conditions, health)
    start = problem.profiles()
    misfit = problem.step(problem.prior, settings.first_steps + settings.last_steps).misfit
    truth[misfit > settings.misfit_limit] = np.nan
    layers = (air.layer_means(profiles[:, 0]) for profiles in (start, problem.profiles()))
    return " ".join(f"{_rms(_layer_errors(found, truth, cases.conditions.surface_pressure)):.3f}" for found in layers)


def pass_trial(simulated: SimulatedPass, library: Library, settings: ModernSettings) -> str:
    """The error, and that over the stated one."""
    product = threei.retrieve(simulated.swath, library=library, config=replace(edition_config(), modern=settings))
    members, places = box_members(row_lines(simulated.swath.scans["hirs"].time)), simulated.world.places
    truth = np.column_stack([box_means(layer, members) for layer in air.layer_means(places.profiles[:, 0]).T])
    found, stated = (product[name].reshape(truth.shape) for name in ("layer_temperature", "layer_temperature_error"))
    found = np.where(product["quality"].reshape(-1, 1) == 0, found, np.nan)
    errors = _layer_errors(found, truth, box_means(places.surface_pressure, members))
    return f"{_rms(errors):.3f} {_rms(errors / stated[:, :7]):.2f}"


def october_weather(random: np.random.Generator) -> Weather:
    """The model's 2.5 degree fields, with the eddies of a few hundred km that such a grid smooths away."""
    sample = library_sources.gfs()
    vapour = np.where(PRESSURE > 150, sample.humidity * library_sources.saturation(sample.temperature), np.nan)
    temperature, vapour, _ = complete(sample.temperature, vapour, latitude=sample.latitude)
    grid = np.column_stack([temperature, np.log(vapour), sample.surface_pressure]).reshape(73, 144, -1)
    axes = np.linspace(90, -90, 73), np.linspace(0, 360, 145)
    fields = RegularGridInterpolator(axes, np.concatenate([grid, grid[:, :1]], axis=1))

    def weather(latitude: Array, longitude: Array) -> tuple[Array, Array, Array]:
        def eddies() -> Array:
            smooth = gaussian_filter(wiggles(random, len(latitude), 0.5).reshape(-1, 56, len(PRESSURE)), (2.5, 2.5, 0))
            return (smooth / smooth.std()).reshape(len(latitude), -1)

        temperature, log_vapour, surface = np.split(fields((latitude, longitude % 360)), [45, 90], axis=1)
        temperature += np.interp(np.abs(latitude), [15, 45], [0.3, 0.6])[:, None] * eddies()
        vapour = np.exp(log_vapour + 0.15 * eddies() * (PRESSURE > 100))
        altitude = surface_at(latitude, longitude)[0]
        surface = np.where(altitude > 50, air.standard_pressure(altitude), np.maximum(surface[:, 0], 960))
        return temperature, np.minimum(vapour, air.saturation_mixing_ratio(temperature)), surface

    return weather


def simulate_trials() -> list[tuple[str, Cases, SimulatedPass]]:
    random, truth = np.random.default_rng(3), compare_libraries.as_truth(*library_sources.rfmip())
    weather, trials = october_weather(random), []
    for seed, (name, start) in enumerate(PLATFORMS.items()):
        batches = [
            draw_cases(forward_model(find_platform(name)), truth, 100, random, index % 10) for index in range(20)
        ]
        orbit = simulate_pass(weather, name, start, 950, seed=seed, longitude=20 + 90 * seed)
        trials.append((name, mapped(lambda *parts: np.concatenate(parts), *batches), orbit))
    return trials


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure designs of the modern edition on simulated cases.")
    parser.add_argument("tigr", type=Path, help="the output of `threei library build --tigr`")
    parser.add_argument("designs", nargs="*", default=DESIGNS, help="changes to [modern], as NAME=VALUE,NAME=VALUE")
    arguments = parser.parse_args()
    built_in, tigr, trials = load_library(None), load_library(arguments.tigr), simulate_trials()
    print(f"rms K, 1000-100 hPa, for {' and '.join(PLATFORMS)}: boxes (start, result) | orbit (result, over stated)")
    for design in arguments.designs:
        settings = ModernSettings(**tomllib.loads(design.replace(",", "\n")))
        for name, cases, orbit in trials:
            boxes = box_trial(forward_model(find_platform(name)), cases, built_in, settings)
            print(boxes, pass_trial(orbit, tigr, settings), sep=" | ", end=" || ")
        print(design or "default", flush=True)


if __name__ == "__main__":
    main()
