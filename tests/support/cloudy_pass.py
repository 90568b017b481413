"""Short simulated passes under broken cloud, with their truth, for the tests of the default edition."""

from dataclasses import replace
from functools import cache

import numpy as np

import threei
from threei.core import thermodynamics as air
from threei.core.climatology import zonal_temperature
from threei.core.levels import PRESSURE
from threei.core.topography import surface_at
from threei.formats.products.library_file import load_library
from threei.instruments.platforms import find_platform
from threei.retrieval.boxing.boxes import box_means, box_members, row_lines
from tools.train.synthetic_pass import simulate_pass

# Platform, start, longitude of the equator crossing, and the scan periods that are kept.
PASSES = {
    "sea by night": ("NOAA-10", "1989-03-10T08:00", -135, slice(0, 60)),
    "sea by day": ("NOAA-19", "2010-03-10T21:00", -135, slice(0, 60)),
    "desert by day": ("NOAA-11", "1990-06-10T11:00", 20, slice(45, 85)),
    "land by night": ("NOAA-16", "2002-06-10T20:00", 100, slice(125, 165)),
    "ice by night": ("NOAA-14", "1997-01-10T12:00", -150, slice(200, 240)),
}


def weather(start):
    """The month's zonal means with a front across them, and the library's humidity, so that no member is the truth."""
    library, time = load_library(None), np.datetime64(start, "s").astype(float)
    low = library.surface_pressure > 1000

    def columns(latitude, longitude):
        zones = np.arange(-10, 91, 10)
        near = [low & (np.abs(np.abs(library.latitude) - min(abs(zone), 80)) < 5) for zone in zones]
        shares = np.array([np.interp(latitude, zones, unit) for unit in np.eye(len(zones))]).T
        usual = shares @ [library.temperature[chosen].mean(axis=0) for chosen in near]
        humidity = shares @ [
            air.relative_humidity(library.temperature[c], library.water_vapour[c]).mean(axis=0) for c in near
        ]
        climate = zonal_temperature(latitude, time).temperature - usual
        climate[:, PRESSURE > 1000], climate[:, PRESSURE < 1] = climate[:, [-4]], climate[:, [8]]
        front = np.tanh(np.sin(np.radians(9 * latitude + 4 * longitude)) * 2) * np.interp(latitude, [15, 40], [0.6, 3])
        temperature = usual + climate + np.outer(front, np.interp(PRESSURE, [100, 200, 400], [0, -0.5, 1]))
        vapour = np.minimum(1.15 * humidity, 1) * air.saturation_mixing_ratio(temperature)
        vapour[:, PRESSURE < 100] = 3e-6
        return temperature, vapour, air.standard_pressure(surface_at(latitude, longitude)[0])

    return columns


@cache
def simulated(name="sea by night"):
    platform, start, longitude, periods = PASSES[name]
    return simulate_pass(
        weather(start), platform, start, periods.stop, first=periods.start, seed=2, longitude=longitude
    )


@cache
def retrieved(name="sea by night"):
    return threei.retrieve(simulated(name).swath)


def truth(values, scene):
    """(row, column, ...) from values by spot."""
    members = box_members(row_lines(scene.swath.hirs.time))
    columns = values.reshape(len(values), -1).T
    return np.column_stack([box_means(column, members) for column in columns]).reshape(-1, 20, *values.shape[1:])


def errors(product, scene, chosen=True):
    """(box, layer) K from 1000 to 100 hPa in the accepted boxes, and as stated."""
    accepted = (product["quality"] == 0) & chosen
    error = product["layer_temperature"] - truth(air.layer_means(scene.world.places.profiles[:, 0]), scene)
    return error[accepted, :7], product["layer_temperature_error"][accepted, :7]


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def changed(swath, name, change):
    """The swath after `change` has altered one instrument's brightness temperatures in place."""
    bright = swath.scans[name].brightness_temperature.copy()
    change(bright)
    return swath.with_scans({name: replace(swath.scans[name], brightness_temperature=bright)})


def biased(swath, **offsets):
    """The swath with K added to some channels, as hirs5=1."""
    for name, kelvin in offsets.items():
        instrument = name.rstrip("0123456789")
        added = kelvin * find_platform(swath.platform).only(instrument).channels.named([name])
        swath = changed(swath, instrument, lambda bright, added=added: np.add(bright, added, out=bright))
    return swath


def analysis(name="sea by night", warming=0.0):
    """The pass's own air on a grid of 1 degree, as an `xarray.Dataset`."""
    import xarray

    start, scans = PASSES[name][1], simulated(name).swath.hirs
    axes = [np.arange(np.floor(part.min()) - 2, part.max() + 3) for part in (scans.latitude, scans.longitude)]
    temperature, vapour, _ = weather(start)(*(part.ravel() for part in np.meshgrid(*axes, indexing="ij")))
    levels = (PRESSURE > 0.5) & (PRESSURE < 1020)

    def field(values, standard_name, units):
        values = values[:, levels].reshape(1, *map(len, axes), -1).transpose(0, 3, 1, 2)
        return ("time", "plev", "lat", "lon"), values, {"standard_name": standard_name, "units": units}

    return xarray.Dataset(
        {
            "t": field(temperature + warming, "air_temperature", "K"),
            "q": field(air.specific_humidity(vapour), "specific_humidity", "kg kg-1"),
        },
        {
            "time": [np.datetime64(start, "ns")],
            "plev": ("plev", PRESSURE[levels], {"units": "hPa"}),
            "lat": ("lat", axes[0], {"units": "degrees_north"}),
            "lon": ("lon", axes[1], {"units": "degrees_east"}),
        },
    )
