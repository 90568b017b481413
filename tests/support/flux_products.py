"""Small products with known contents, for the flux methods and the grids."""

from functools import cache

import netCDF4
import numpy as np

from threei.core import thermodynamics as air
from threei.core.levels import PRESSURE
from threei.core.soundings import Soundings, Variable
from threei.formats.products.library_file import load_library
from threei.forward.gases import co2_ppmv
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import find_platform
from threei.retrieval.derived import water_layers

NOON = np.datetime64("1988-01-15T12:00", "s").astype(float)
DAY = 86400.0
COLUMNS = 20

library = cache(lambda: load_library(None))


def product(rows=2, platform="NOAA-10", sea_only=False, **changes):
    """Library atmospheres retrieved without error, each box in a cell of its own. `changes` replace box values."""
    source, count = library(), rows * COLUMNS
    pool = np.flatnonzero(source.surface_pressure > (1000 if sea_only else 600))
    chosen = pool[np.linspace(0, len(pool) - 1, count).astype(int)]
    temperature, vapour, surface = (getattr(source, name)[chosen] for name in PROFILE)
    row, column = np.divmod(np.arange(count), COLUMNS)
    water = (surface > 1000).astype(float)
    boxes = {
        "time": NOON + 19.2 * row,
        "latitude": np.floor(np.nan_to_num(source.latitude[chosen])).clip(-89, 89) + 0.5,
        "longitude": 0.5 + np.arange(count),
        "quality": np.zeros(count, np.int32),
        "cloudy": np.zeros(count, np.int8),
        "clear_spots": np.full(count, 9, np.int32),
        "surface_type": (1 - water).astype(np.int8),
        "satellite_zenith_angle": np.abs(column - 9.5) * 6,
        "solar_zenith_angle": np.full(count, 110.0),
        "surface_pressure": surface,
        "water_fraction": water,
        "skin_temperature": air.at_surface(temperature, surface) + 0.5,
        "surface_air_temperature": air.at_surface(temperature, surface),
        "surface_specific_humidity": air.specific_humidity(np.exp(air.at_surface(np.log(vapour), surface))),
        "microwave_emissivity": 0.95 - 0.4 * water,
        "effective_cloud_amount": np.zeros(count),
        "cloud_top_pressure": np.full(count, np.nan),
    }
    for name, values in changes.items():
        boxes[name] = np.broadcast_to(np.ravel(values), count).astype(boxes[name].dtype)
    satellite, angle = find_platform(platform), boxes["satellite_zenith_angle"]
    view = angle, co2_ppmv(boxes["time"]), typical_emissivity(satellite, water, angle)
    states = States(temperature, vapour, source.ozone[chosen], surface, boxes["skin_temperature"], *view)
    brightness = forward_model(satellite).clear(states)
    in_air = surface[:, None] >= PRESSURE
    layers, boxes["total_precipitable_water"] = water_layers(vapour, surface)
    vectors = {
        "air_temperature": ("level", np.where(in_air, temperature, np.nan)),
        "specific_humidity": ("level", np.where(in_air, air.specific_humidity(vapour), np.nan)),
        "layer_precipitable_water": ("water_layer", layers),
        "observed_brightness_temperature": ("channel", brightness),
        "mean_brightness_temperature": ("channel", brightness.copy()),
        "cleared_brightness_temperature": ("channel", brightness.copy()),
    }
    variables = {name: Variable(("row", "column"), values.reshape(rows, -1), {}) for name, values in boxes.items()}
    for name, (axis, values) in vectors.items():
        variables[name] = Variable(("row", "column", axis), values.reshape(rows, COLUMNS, -1), {})
    variables["time"].attributes["units"] = "seconds since 1970-01-01 00:00:00"
    variables["pressure"] = Variable(("level",), PRESSURE, {"units": "hPa"})
    return Soundings(variables, {"platform": satellite.name, "edition": "modern", "format_version": 1})


PROFILE = ("temperature", "water_vapour", "surface_pressure")


def without(soundings, *names):
    return Soundings({key: item for key, item in soundings.variables.items() if key not in names}, soundings.attributes)


def saved(soundings, path):
    soundings.to_netcdf(path)
    return str(path)


def stored(path, *names):
    """Variables of a file as plain arrays, with NaN for missing."""
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_mask(False)
        found = [dataset[name][:] for name in names]
    return found[0] if len(names) == 1 else found


def at_boxes(maps, soundings):
    """(row, column, ...) from a grid's (..., latitude, longitude)."""
    rows, columns = np.floor(soundings["latitude"] + 90), np.floor(soundings["longitude"] + 180)
    return np.moveaxis(maps[..., rows.astype(int), columns.astype(int)], [-2, -1], [0, 1])


def water_file(path, water, latitude=None, longitude=None, days=(14,), units="kg m-2", name="prw"):
    """`water` broadcasts to (time, latitude, longitude); `days` count from 1 January 1988, or None for no time."""
    axes = {"time": days} if days is not None else {}
    axes["lat"] = np.arange(-89.5, 90) if latitude is None else latitude
    axes["lon"] = np.arange(-179.5, 180) if longitude is None else longitude
    axis_units = {"time": "days since 1988-01-01", "lat": "degrees_north", "lon": "degrees_east"}
    with netCDF4.Dataset(path, "w") as dataset:
        for axis, values in axes.items():
            dataset.createDimension(axis, len(values))
            dataset.createVariable(axis, "f8", (axis,))[:] = values
            dataset[axis].units = axis_units[axis]
        target = dataset.createVariable(name, "f4", tuple(axes), fill_value=-999)
        target.units = units
        target[:] = np.ma.masked_invalid(np.broadcast_to(water, target.shape))
    return str(path)
