"""Measure designs of the modern edition on cases simulated here, never on the reference scenes.

python -m tools.measure.compare_designs TIGR_LIBRARY.nc [NAME=VALUE[,NAME=VALUE] ...]

Three trials, each with a library that holds none of its atmospheres: single boxes of held-out TIGR members, and of
the RFMIP profiles, with the built-in library; and two orbits over the GFS state of October 2011, roughened, with TIGR.
Only RFMIP is also wholly new to the start's networks.
"""

import argparse
import tomllib
from dataclasses import dataclass, replace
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
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.library.extension import complete
from threei.retrieval.boxing.boxes import box_means, box_members, row_lines
from threei.retrieval.config import edition_config
from threei.retrieval.modern.basis import library_basis
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.modern.solver import Inversion, Known
from threei.retrieval.modern.start import propose
from tools.build import library_sources
from tools.measure import compare_libraries
from tools.train.start import joined, part_of
from tools.train.synthetic_boxes import Cases, draw_cases, wiggles
from tools.train.synthetic_pass import SimulatedPass, Weather, simulate_pass

DESIGNS = (
    "",
    "neighbour_trust=0",
    "neighbour_trust=1,neighbour_weight=1",
    "start_share=0",
    "start_share=0,neighbours=1500",
    "start_share=0,neighbours=15",
    "amount_spread=0.01",
    "first_steps=3,last_steps=2",
)
_PLATFORM = "NOAA-12"


@dataclass(frozen=True)
class Errors:
    layers: Array  # (box, layer) K; NaN under the ground
    stated: Array  # (box, layer) K
    cloudy: Array

    def __str__(self) -> str:
        def rms(values: Array) -> float:
            return float(np.sqrt(np.nanmean(values**2)))

        low = self.layers[:, :7]
        parts = (
            rms(low[~self.cloudy]),
            rms(low[self.cloudy]),
            rms(self.layers[:, 7:]),
            rms(low) / rms(self.stated[:, :7]),
        )
        return f"{rms(low):.3f} ({' '.join(f'{part:.2f}' for part in parts)})"


def _layer_errors(found: Array, truth: Array, surface_pressure: Array) -> Array:
    return np.where(LAYER_BOUNDS[:-1] <= surface_pressure[:, None] + 15, found - truth, np.nan)


def box_trial(cases: Cases, library: Library, settings: ModernSettings) -> Errors:
    model, nothing = forward_model(find_platform(_PLATFORM)), np.full(len(cases.profiles), np.nan)
    known = Known(nothing, nothing, np.isfinite(nothing))
    inversion = Inversion(model, library, cases.groups, cases.conditions, known, Health.sound(model), settings)
    inversion.refine(settings.first_steps, last=False)
    inversion.evidence[:] = 0
    fit = inversion.refine(settings.last_steps, last=True)
    layers = (air.layer_means(profiles[:, 0]) for profiles in (fit.profiles, cases.profiles))
    return Errors(
        _layer_errors(next(layers), next(layers), cases.conditions.surface_pressure),
        np.sqrt(np.diagonal(fit.layer_covariance, axis1=1, axis2=2)),
        inversion.start.box_clear_chance < settings.clear_chance,
    )


def start_trial(cases: Cases, library: Library) -> str:
    basis, model = library_basis(library), forward_model(find_platform(_PLATFORM))
    modes = basis.modes_at_nodes(propose(model, cases.groups, cases.conditions, 0.1, 1).nodes)
    found = air.layer_means(basis.temperature(modes))
    errors = _layer_errors(found, air.layer_means(cases.profiles[:, 0]), cases.conditions.surface_pressure)
    return f"{np.sqrt(np.nanmean(errors[:, :7] ** 2)):.3f}"


def pass_trial(passes: list[SimulatedPass], library: Library, settings: ModernSettings) -> Errors:
    parts = []
    for simulated in passes:
        product = threei.retrieve(simulated.swath, library=library, config=replace(edition_config(), modern=settings))
        assert simulated.swath.hirs is not None
        members = box_members(row_lines(simulated.swath.hirs.time))
        truth = np.column_stack(
            [box_means(layer, members) for layer in air.layer_means(simulated.places.temperature).T]
        )
        surface = box_means(simulated.places.surface_pressure, members)
        found, stated = (
            product[name].reshape(truth.shape) for name in ("layer_temperature", "layer_temperature_error")
        )
        found = np.where(product["quality"].reshape(-1, 1) == 0, found, np.nan)
        parts.append((_layer_errors(found, truth, surface), stated, product["cloudy"].ravel() != 0))
    return Errors(*map(np.concatenate, zip(*parts, strict=True)))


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


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure designs of the modern edition on simulated cases.")
    parser.add_argument("tigr", type=Path, help="the output of `threei library build --tigr`")
    parser.add_argument("designs", nargs="*", default=DESIGNS, help="changes to [modern], as NAME=VALUE,NAME=VALUE")
    arguments = parser.parse_args()
    built_in, tigr, random = load_library(None), load_library(arguments.tigr), np.random.default_rng(3)
    model = forward_model(find_platform(_PLATFORM))
    boxes = [
        joined([draw_cases(model, [source], 100, random, index % 10) for index in range(20)])
        for source in (part_of(tigr, held_out=True), compare_libraries.as_truth(*library_sources.rfmip()))
    ]
    weather = october_weather(random)
    passes = [
        simulate_pass(weather, _PLATFORM, "1993-10-11T12:00", 950, seed=seed, longitude=east)
        for seed, east in enumerate((20, 110))
    ]
    print("rms K, 1000-100 hPa (clear, cloudy, 100-10 hPa, actual over stated): TIGR boxes | RFMIP boxes | orbits")
    print(*(start_trial(cases, built_in) for cases in boxes), "-", "the start alone", sep=" | ")
    for design in arguments.designs:
        settings = ModernSettings(**tomllib.loads(design.replace(",", "\n")))
        trials = (box_trial(cases, built_in, settings) for cases in boxes)
        print(*trials, pass_trial(passes, tigr, settings), design or "default", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
