"""Small forecasts, as CF NetCDF and as GRIB."""

import netCDF4
import numpy as np

NOON = np.datetime64("1987-01-15T12", "s").astype(float)
LATITUDE, LONGITUDE = np.arange(90.0, -91, -5), np.arange(0.0, 360, 5)


def write_netcdf(path, fields, hours=(0,), levels=(1000,), latitude=LATITUDE, longitude=LONGITUDE):
    """`fields` maps a standard name to (units, values), which broadcast to (time, [level,] latitude, longitude)."""
    axes = {
        "time": ("hours since 1987-01-15 12:00", hours),
        "plev": ("Pa", 100 * np.array(levels)),
        "lat": ("degrees_north", latitude),
        "lon": ("degrees_east", longitude),
    }
    with netCDF4.Dataset(path, "w") as dataset:
        for name, (units, values) in axes.items():
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", (name,)).units = units
            dataset[name][:] = values
        for number, (name, (units, values)) in enumerate(fields.items()):
            aloft = name in ("air_temperature", "specific_humidity", "relative_humidity")
            label = f"v{number}" if "_" in name else name
            target = dataset.createVariable(label, "f4", [axis for axis in axes if aloft or axis != "plev"])
            target.setncatts({"standard_name": name, "units": units})
            target[:] = np.broadcast_to(values, target.shape)
    return path


def grib_message(sample, function, **keys):
    """One field on the grid of an ecCodes sample, from `function(latitude, longitude)`; valid at `NOON`."""
    import eccodes

    handle = eccodes.codes_grib_new_from_samples(sample)
    values = function(*(eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")))
    for key, value in {"dataDate": 19870115, "dataTime": 600, "step": 6, **keys}.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set(handle, "bitmapPresent", int(np.isnan(values).any()))
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=eccodes.codes_get(handle, "missingValue")))
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message
