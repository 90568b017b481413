"""A short, partly cloudy pass over a tropical sea, with biases, and the radiosondes launched under it."""

from dataclasses import replace
from functools import cache

import numpy as np

from support.orbit import make_pass
from support.sondes import Launch, dew_point
from threei.core.levels import PRESSURE
from threei.core.swath import Scans
from threei.core.thermodynamics import at_surface
from threei.formats.products.library_file import load_library
from threei.forward.gases import co2_ppmv, ozone_ppmv
from threei.forward.model import States, forward_model
from threei.forward.sea import sea_emissivity
from threei.instruments.platforms import find_platform
from tools.train.synthetic_pass import orbit_views

PLATFORM = find_platform("NOAA-9")
GROUND = 1013.0  # hPa
BIAS = np.random.default_rng(5).uniform(-1.5, 1.5, len(PLATFORM.channels))


@cache
def atmosphere():
    """Temperature and water vapour: the library's climate at 10 degrees."""
    library = load_library()
    weights = np.exp(-0.5 * ((np.abs(library.latitude) - 10) / 5) ** 2) * (library.surface_pressure > 950)
    weights = np.nan_to_num(weights) / np.nansum(weights)
    return weights @ library.temperature, np.exp(weights @ np.log(library.water_vapour))


def cloudy_pass(
    bias=BIAS, start="1987-01-15T13:20:00", sea_above_air=0.8, cloudy_share=0.6, gamma=1.0, platform=PLATFORM
):
    """At night. `bias` is (channel,) or (HIRS spot, channel); clouds of every thickness lie at 400 and 800 hPa."""
    # Any longer, and the checks would take a channel that sees this uniform air for one that is stuck.
    swath, random = make_pass(start=start, periods=38), np.random.default_rng(0)
    model, time = forward_model(platform).with_gamma(gamma), swath.hirs.time[0]

    def radiances(scans):
        zenith = scans.satellite_zenith_angle[0]
        columns = (np.tile(column, (len(zenith), 1)) for column in (*atmosphere(), ozone_ppmv(10.0, time)))
        sea = at_surface(atmosphere()[0], GROUND) + sea_above_air
        emissivity = sea_emissivity(platform.channels, zenith, sea, 7.0, wavenumber=model.wavenumber)
        states = States(*columns, GROUND, sea, zenith, co2_ppmv(time), emissivity)
        return model.overcast(states, np.array([400.0, 800.0]))

    def observed(radiance):
        exact = model.brightness_temperature(radiance)
        return exact + model.noise(exact) * random.normal(size=exact.shape)

    clear, black = radiances(swath.hirs)
    zero = np.zeros(swath.hirs.latitude.shape)
    patches = np.kron(random.random((10, 14)) < cloudy_share, np.ones((4, 4)))[: len(zero)]
    amount = (patches * random.random(zero.shape) ** 2)[..., None]
    cloud = np.where(random.random(amount.shape) < 0.5, black[:, 0], black[:, 1])
    infrared = (observed(clear + amount * (cloud - clear)) + bias)[..., platform.channels.of("hirs")]
    surface = {"surface_altitude": zero, "water_fraction": zero + 1, "albedo": zero, "solar_zenith_angle": zero + 150}
    scans = {"hirs": replace(swath.hirs, brightness_temperature=infrared, **surface), "msu": None}
    for name, instrument in platform.instruments.items():
        if name != "hirs":
            times = np.round(time - 19.2 + np.arange(1.3, 256, instrument.period), 3)
            lines = Scans(times, *orbit_views(name, times, time - 19.2, 176), np.empty(0))
            values = observed(radiances(lines)[0] + np.zeros((len(times), 1, 1))) + np.atleast_2d(bias)[0]
            scans[name] = replace(lines, brightness_temperature=values[..., platform.channels.of(name)])
    return replace(swath, platform=platform.name).with_scans(scans)


def at_equator(deltas, channels, time=0.0):
    """K that `retrieve` subtracts near the ascending node, where these passes lie: δ, and the terms of the orbit."""
    pivots = np.array([deltas.channels[name].pivot or 0.0 for name in channels])
    return deltas.delta(channels, time) + deltas.by_scene(channels, pivots, np.zeros(()), np.array([0, 1, 1]))


def launches_under(swath, count=60, top=5.0, delay=1800.0):
    """With 0.5 K of noise at each level."""
    random, hirs = np.random.default_rng(1), swath.hirs
    levels = np.flatnonzero((top <= PRESSURE) & (PRESSURE <= GROUND))[::-1]
    temperature, water_vapour = (column[levels] for column in atmosphere())
    places = random.permutation(hirs.latitude.size)[:count]
    return [
        Launch(
            PRESSURE[levels],
            temperature + random.normal(0, 0.5, len(levels)),
            dew_point(water_vapour, PRESSURE[levels]),
            hirs.time[0] + delay,
            round(hirs.latitude.flat[place], 4),
            round(hirs.longitude.flat[place], 4),
            number,
        )
        for number, place in enumerate(places)
    ]
