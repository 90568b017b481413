"""Boxes simulated from atmospheres that a small library does not hold, one atmosphere to a row."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from support.orbit import seconds
from threei.core.boxes import COLUMNS, Background, Boxes, Spots
from threei.core.levels import LEVELS
from threei.core.thermodynamics import at_pressures, at_surface, layer_means
from threei.formats.products.library_file import load_library
from threei.forward.gases import co2_ppmv
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments import geometry
from threei.instruments.platforms import find_platform
from threei.library.tables_grid import HIRS_CHANNELS, tovs
from threei.retrieval.boxing.boxes import box_means, box_members, row_lines
from threei.retrieval.classic.inversion import invert
from threei.retrieval.config import edition_config
from threei.retrieval.screening.screen import screen
from tools.train.synthetic_pass import HEIGHT


def part_of(library, chosen):
    return replace(library, **{name: v[chosen] for name, v in vars(library).items() if isinstance(v, np.ndarray)})


@cache
def small_library():
    return part_of(load_library(None), slice(0, None, 10))


@dataclass(frozen=True)
class Scene:
    """The truth is (box, ...)."""

    boxes: Boxes
    air_mass: np.ndarray
    temperature: np.ndarray
    water_vapour: np.ndarray
    skin_temperature: np.ndarray

    @property
    def model(self):
        return forward_model(tovs(find_platform(self.boxes.platform)))

    def changed(self, change):
        """With brightness temperatures (line, spot, channel) that `change` has edited in place."""
        values = self.boxes.spots.brightness_temperature.copy()
        change(values)
        return replace(self, boxes=replace(self.boxes, spots=replace(self.boxes.spots, brightness_temperature=values)))

    def without(self, channels, lines=slice(None)):
        return self.changed(lambda values: values.__setitem__((lines, slice(None), channels), np.nan))

    def with_forecast(self):
        random = np.random.default_rng(5)
        count = len(self.boxes)
        air = at_pressures(self.temperature, [1000.0])[:, 0] + random.normal(0, 1.5, count)
        surface = self.skin_temperature + random.normal(0, 0.5, count)
        background = Background(air, surface, self.boxes.surface_pressure, np.full((count, LEVELS), np.nan))
        return replace(self, boxes=replace(self.boxes, background=background))

    def screened(self, edition="1989"):
        return screen(self.boxes, self.model, small_library(), edition_config(edition))

    def retrieved(self, edition="1989", **settings):
        config = edition_config(edition)
        config = replace(config, classic=replace(config.classic, **settings))
        return invert(self.boxes, self.screened(edition), self.model, small_library(), config)

    def layer_errors(self, estimate):
        """(accepted box, the seven layers from 1000 to 100 hPa) K."""
        return layer_means(estimate.temperature - self.temperature)[estimate.quality == 0, :7]


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis))


@cache
def simulate(
    rows=30,
    *,
    platform="NOAA-9",
    year=1987,
    air_masses=(0, 1, 2),
    water=1.0,
    surface_pressure=1013.0,
    microwave_emissivity=None,
    cloud=(500.0, 0.0),
    solar_zenith_angle=120.0,
):
    """`cloud` is the top pressure and the effective amount. Seas are open, and so never colder than 272 K."""
    random, whole, model = np.random.default_rng(3), load_library(None), forward_model(tovs(find_platform(platform)))
    air = at_surface(whole.temperature, surface_pressure)
    open_sea = water > 0 and microwave_emissivity is None
    fits = np.isin(whole.air_mass, air_masses) & (np.arange(len(whole)) % 10 > 0) & ((air > 271) | (not open_sea))
    truth = part_of(whole, random.choice(np.flatnonzero(fits), rows, replace=False))
    skin = at_surface(truth.temperature, surface_pressure) + random.uniform(1, 2, rows)

    zenith = np.tile(geometry.satellite_zenith_angle(geometry.scan_angles("hirs"), HEIGHT), rows)
    emissivity = typical_emissivity(model.platform, np.full(len(zenith), water), zenith)
    if microwave_emissivity is not None:
        emissivity[:, HIRS_CHANNELS:] = microwave_emissivity
    start = seconds(f"{year}-01-15")
    profiles = (np.repeat(values, 56, axis=0) for values in (truth.temperature, truth.water_vapour, truth.ozone))
    states = States(*profiles, surface_pressure, np.repeat(skin, 56), zenith, co2_ppmv(start), emissivity)
    radiance, overcast = model.overcast(states, np.array(cloud[:1]))
    radiance[:, :HIRS_CHANNELS] += cloud[1] * (overcast[:, 0] - radiance)[:, :HIRS_CHANNELS]
    observed = np.repeat(model.brightness_temperature(radiance).reshape(rows, 56, -1), 3, axis=0)
    observed += model.noise(observed) * random.standard_normal(observed.shape)

    time = start + (100 * np.arange(rows)[:, None] + 6.4 * np.arange(3)).ravel()
    ones = np.ones(observed.shape[:2])
    latitude = np.repeat(np.array([10.0, 45.0, 75.0])[truth.air_mass], 3)[:, None] * ones
    spots = Spots(
        *(time, latitude, 0 * ones, zenith[:56] * ones, solar_zenith_angle * ones, 3 * ones, 0 * ones, water * ones),
        *(surface_pressure * ones, observed, water * ones),
    )
    members = box_members(row_lines(time))
    fields = (
        *(time[:, None] * ones, latitude, spots.longitude, spots.satellite_zenith_angle, spots.solar_zenith_angle),
        *(spots.surface_altitude, spots.water_fraction, spots.surface_pressure),
    )
    across = box_means(np.linspace(-1, 1, 56) * ones, members)
    boxes = Boxes(
        platform, spots, members, *(box_means(field, members) for field in fields), model.platform.channels, across
    )
    per_row = truth.air_mass, truth.temperature, truth.water_vapour, skin
    return Scene(boxes, *(np.repeat(values, COLUMNS, axis=0) for values in per_row))
