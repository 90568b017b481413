"""Fit data/errors.toml, the modern edition's one table of errors.

python -m tools.train.errors TIGR_LIBRARY.nc ../shared/data

The terms of the observation errors R are fitted on real passes and on orbits simulated here, by the method of
Desroziers and Ivanov (2001): each is scaled until its share of the cost is what it should be. An error that looks like
an atmosphere leaves no residual, so the clouds' terms, and the neighbours' weight, are those that give the best
temperatures on the simulated orbits. They also tell how far neighbours err alike, and which tails make the actual
errors likeliest. No reference scene takes part.
"""

import argparse
from dataclasses import asdict, fields, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import threei
from threei.cli.example import OBSERVATIONS
from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.output import toml_text
from threei.core.shipped import shipped
from threei.core.swath import Swath
from threei.formats.products.library_file import load_library
from threei.forward.model import forward_model
from threei.instruments import antenna
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.boxing.boxes import box_means, box_members, make_boxes, row_lines
from threei.retrieval.config import edition_config
from threei.retrieval.modern.algebra.information import covariance_of, mean_of, whole
from threei.retrieval.modern.biases.lone import self_calibrate
from threei.retrieval.modern.edition import health_of, observe
from threei.retrieval.modern.errors import ErrorTable, NeighbourErrors, ObservationErrors, Tails
from threei.retrieval.modern.problem import ERROR_KINDS, Method, Problem
from threei.retrieval.modern.sea import with_sea_anomaly
from tools.build.packages import DATA
from tools.train.synthetic_pass import SimulatedPass, october_weather, simulate_pass

# Scattered spots are left out, since their noise cannot be measured.
REAL = (
    "observations/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz",
    "atovs/NSS.HIRX.NP.D11177.S0611.half.gz",
    "observations/NSS.AMAX.NK.D11172.S2050.E2244.B6813941.GC.gz",
)
SIMULATED = {"NOAA-12": "1993-10-11T12:00", "NOAA-19": "2011-10-11T12:00"}
BOXES = 500  # of each pass
ROUNDS = 2
OF_CLOUDS = ("cloud", "sunlight", "unevenness")
CLOUD_FACTORS, WEIGHTS = (0.35, 0.5, 0.7, 1, 1.4), (0.25, 0.35, 0.5, 0.7)  # that are tried
SHORTFALLS, USUAL_VALUES = (0.1, 0.2, 0.3, 0.4, 0.5), (30.0, 60.0, 120.0, 240.0)
# Where the fit begins: round values, and what the physics suggests.
FIRST = ErrorTable(
    ObservationErrors(
        infrared_noise=1.0,
        microwave_noise=1.0,
        infrared_model=0.1,
        microwave_model=0.1,
        emissivity=1.0,
        pointing=0.05,
        cloud=0.1,
        sunlight=0.1,
        liquid_water=0.05,
        falling_ice=0.25,
        unevenness=0.04,
        contrast=1.0,
    ),
    NeighbourErrors(weight=0.5, common_share=0.0),
    Tails(shortfall=0.0, usual_values=120.0),
)
_AS_GOOD = 1.003  # two orbits cannot tell errors apart that are closer than this
_BELIEF = 30.0  # the first values count as this many degrees of freedom, for terms that the passes hardly show
_INTRODUCTION = "# The modern edition's errors, which `errors.py` explains. Written by tools/train/errors.py.\n"


def posed(swath: Swath, library: Library, table: ErrorTable) -> Problem:
    """An even sample of a pass's boxes, calibrated as `retrieve` does it."""
    config, swath = edition_config(), antenna.corrected(swath)
    method = Method(forward_model(find_platform(swath.platform)), library, config.modern, table)
    health = health_of(swath, method.model, config)
    every, unusable = observe(method, make_boxes(swath, config), health, profiles=False)
    calibration = self_calibrate(method, every.at_nodes(unusable == 0), None, health.bias)
    sample = every.part(unusable == 0).thinned(BOXES)
    # What is left of a bias is the same in every box, and so no part of their scatter.
    groups, health = sample.groups.less(calibration.bias(sample)), replace(health, bias=0 * health.bias)
    return Problem.pose(
        method, groups, with_sea_anomaly(method, groups, sample.conditions, health, sample.sites.place), health
    )


def innovations(problem: Problem) -> tuple[Array, Array, dict[str, Array]]:
    """Of the sound boxes, with the observations in one row: the departures d from the prior; the part of their
    covariance that is not fitted; and that of each term of R for a unit of its size. A missing observation has d = 0.
    """
    first = problem.step(problem.tangent(problem.first_state), problem.library.information)
    near = problem.tangent(first.state)
    linear, (count, groups, channels) = problem.linearised(near), near.departure.shape
    seen = np.isfinite(near.departure)
    scale = np.where(seen, 1 / near.per_kelvin, 0).astype(float)

    def flat(values: Array) -> Array:
        """(box, ..., observation) K."""
        scaled = np.nan_to_num(values * scale.reshape(count, *[1] * (values.ndim - 3), groups, channels))
        return scaled.reshape(*values.shape[:-2], -1)

    def square(values: Array, shared: bool) -> Array:
        alike = np.tile(np.eye(channels), (groups, groups)) if shared else np.eye(groups * channels)
        return flat(values)[:, :, None] * flat(values)[:, None] * alike

    shapes, table = problem.error_shapes(near), problem.method.errors.observation
    terms = {name: square(shape, ERROR_KINDS[name] > 0) for name, shape in shapes.items()}
    # Subtracted as matrices, these would leave no covariance, since the terms differ between the groups.
    fitted = sum((getattr(table, name) * shape) ** 2 for name, shape in shapes.items() if ERROR_KINDS[name] == 1)
    fixed = square(np.sqrt(np.maximum(linear.errors[:, 1] ** 2 - fitted, 0)), True)
    contrasts = flat(np.einsum("tu,bugc,btg->btgc", linear.patterns / table.contrast, near.jacobian, linear.contrasts))
    terms["contrast"] = contrasts.mT @ contrasts

    own, modes, jacobian = problem.layout.own, problem.layout.modes, flat(near.jacobian)
    mean = np.hstack([problem.own.mean[:, own], mean_of(problem.library.information)])
    by_own = jacobian[:, own] * problem.own.spread[:, own, None]
    fixed += (
        by_own.mT @ by_own
        + jacobian[:, modes].mT @ whole(covariance_of(problem.library.information)) @ jacobian[:, modes]
    )
    fixed += np.eye(groups * channels) * (1e-4 + ~seen.reshape(count, -1, 1))
    departure = flat(near.departure) + np.einsum("buo,bu->bo", jacobian, near.state - mean)
    sound = (first.misfit < problem.method.settings.misfit_limit) & np.isfinite(
        departure.sum(axis=1) + fixed.sum(axis=(1, 2))
    )
    sound &= problem.guess.value["rain"] < problem.method.settings.rain_chance
    return departure[sound], fixed[sound], {name: term[sound].astype(np.float32) for name, term in terms.items()}


def fit_observation_errors(problems: list[Problem], begin: ObservationErrors, iterations: int = 6) -> ObservationErrors:
    """With S the covariance of d and u = S⁻¹ d, a term E has the cost u' E u, and should have the cost trace(S⁻¹ E)."""
    variances, passes = {name: size**2 for name, size in asdict(begin).items()}, list(map(innovations, problems))
    for _ in range(iterations):
        costs = {
            name: _BELIEF * np.array([size**2 / variances[name], 1]) for name, size in asdict(FIRST.observation).items()
        }
        for departure, fixed, terms in passes:
            inverse = np.linalg.inv(fixed + sum(variances[name] * term for name, term in terms.items()))
            solved = np.einsum("bij,bj->bi", inverse, departure)
            squares = solved[:, :, None] * solved[:, None]
            for name, term in terms.items():
                costs[name] += variances[name] * np.array([np.vdot(squares, term), np.vdot(inverse, term)])
        costs = {name: cost for name, cost in costs.items() if name not in OF_CLOUDS}
        variances |= {name: variances[name] * actual / expected for name, (actual, expected) in costs.items()}
    return ObservationErrors(**{name: float(variance**0.5) for name, variance in variances.items()})


def _errors(orbits: list[SimulatedPass], library: Library, table: ErrorTable, **settings: float) -> Array:
    """(2, box, layer): the actual and the stated errors from 1000 to 100 hPa."""
    errors = []
    for orbit in orbits:
        with patch("threei.retrieval.modern.edition.error_table", return_value=table):
            product = threei.retrieve(
                orbit.swath, library=library, config={"modern": {"detect_bias": False, **settings}}
            )
        members = box_members(row_lines(orbit.swath.scans["hirs"].time))
        truth = np.column_stack(
            [box_means(layer, members) for layer in air.layer_means(orbit.world.places.profiles[:, 0]).T]
        )
        value, stated = (
            product[name].reshape(truth.shape) for name in ("layer_temperature", "layer_temperature_error")
        )
        errors.append(np.stack([value - truth, stated])[:, product["quality"].ravel() == 0, :7])
    return np.hstack(errors)


def _squares(orbits: list[SimulatedPass], library: Library, table: ErrorTable, **settings: float) -> Array:
    return np.nanmean(_errors(orbits, library, table, **settings) ** 2, axis=(1, 2))


def best(orbits: list[SimulatedPass], library: Library, tables: list[ErrorTable]) -> ErrorTable:
    """The middle one of those that are as good as any."""
    errors = np.array([_squares(orbits, library, table)[0] ** 0.5 for table in tables])
    print("K rms:", np.round(errors, 3), flush=True)
    good = np.flatnonzero(errors < _AS_GOOD * errors.min())
    return tables[good[len(good) // 2]]


def likeliest(orbits: list[SimulatedPass], library: Library, table: ErrorTable, tails: list[Tails]) -> ErrorTable:
    """With the tails that best tell the boxes that err most. Each layer's overall scale is left free."""
    tables, costs = [replace(table, tails=it) for it in tails], []
    for actual, stated in (_errors(orbits, library, it) for it in tables):
        costs.append(np.nanmean(np.log(stated**2 * np.nanmean((actual / stated) ** 2, axis=0))))
    print("-2 ln of the likelihood:", np.round(costs, 4), flush=True)
    return tables[np.argmin(costs)]


def with_common_share(orbits: list[SimulatedPass], library: Library, table: ErrorTable) -> ErrorTable:
    """The neighbours must lower the stated variance by the same share as they lower the actual one."""
    actual, stated = _squares(orbits, library, table)
    actual_alone, stated_alone = _squares(orbits, library, table, neighbour_trust=0)
    share = (stated_alone * actual / actual_alone - stated) / (stated_alone - stated)
    return replace(table, neighbours=replace(table.neighbours, common_share=share))


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the modern edition's table of errors.")
    parser.add_argument("tigr", type=Path, help="the output of `threei library build --tigr`")
    parser.add_argument("data", type=Path, help="the folder of reference data, for its real passes")
    parser.add_argument("-o", "--output", type=Path, default=DATA / "errors.toml")
    arguments = parser.parse_args()
    built_in, tigr, weather = (
        load_library(None),
        load_library(arguments.tigr),
        october_weather(np.random.default_rng(3)),
    )
    orbits = [
        simulate_pass(weather, name, start, 950, seed=seed, longitude=20 + 90 * seed)
        for seed, (name, start) in enumerate(SIMULATED.items())
    ]
    real = [threei.read(arguments.data / name) for name in REAL]
    real.append(threei.read([shipped("example", name) for name in OBSERVATIONS]))
    swaths = [*real, *(orbit.swath for orbit in orbits)]
    table = FIRST
    with np.errstate(all="ignore"):
        # The orbits' weather is among the built-in library's sources, so they are retrieved with TIGR.
        cloudy = [{name: factor * getattr(table.observation, name) for name in OF_CLOUDS} for factor in CLOUD_FACTORS]
        table = best(orbits, tigr, [replace(table, observation=replace(table.observation, **it)) for it in cloudy])
        for _ in range(ROUNDS):
            problems = [posed(swath, built_in, table) for swath in swaths]
            table = replace(table, observation=fit_observation_errors(problems, table.observation))
        table = best(orbits, tigr, [replace(table, neighbours=replace(table.neighbours, weight=it)) for it in WEIGHTS])
        table = with_common_share(orbits, tigr, table)
        table = likeliest(orbits, tigr, table, [replace(table.tails, shortfall=it) for it in SHORTFALLS])
        table = likeliest(orbits, tigr, table, [replace(table.tails, usual_values=it) for it in USUAL_VALUES])
    parts = {item.name: asdict(getattr(table, item.name)) for item in fields(table)}
    rounded = {part: {name: float(f"{value:.3g}") for name, value in sizes.items()} for part, sizes in parts.items()}
    arguments.output.write_text(_INTRODUCTION + toml_text(rounded))


if __name__ == "__main__":
    main()
