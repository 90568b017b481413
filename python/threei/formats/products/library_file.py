"""The library file: NetCDF-4, one row for each atmosphere."""

import os
from functools import cache
from pathlib import Path

import netCDF4
import numpy as np

from threei import __version__
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.levels import PRESSURE
from threei.core.shipped import shipped
from threei.formats.netcdf import create_netcdf
from threei.library.atmospheres import AIR_MASSES, Library

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "library_format_version"
FEWEST_ATMOSPHERES = 50  # a profile has 45 levels, and its covariance needs more members than that

# name: unit, meaning, and the least and greatest value
PROFILES = {
    "temperature": ("K", "air temperature", 90.0, 380.0),
    "water_vapour": ("kg kg-1", "water vapour mass mixing ratio", 1e-12, 0.1),
    "ozone": ("1e-6", "ozone volume mixing ratio", 1e-9, 100.0),
}
PROPERTIES = {
    "air_mass": ("1", "air mass", 0, len(AIR_MASSES) - 1),
    "surface_pressure": ("hPa", "pressure at the ground, below which the profile is extrapolated", 300.0, 1100.0),
    "latitude": ("degrees_north", "latitude", -90.0, 90.0),
    "day_of_year": ("1", "day of the year", 1.0, 367.0),
    "water_fraction": ("1", "share of the surface that is sea or lake", 0.0, 1.0),
}
MAY_BE_MISSING = ("latitude", "day_of_year", "water_fraction")


def load_library(path: FilePath | None = None) -> Library:
    """The library in a file, or the built-in one."""
    if path is None:
        return _built_in()
    from threei.formats.netcdf import open_netcdf, values

    with open_netcdf(path) as dataset:
        _check_layout(dataset, path)
        pressure = values(dataset["pressure"])
        fields = {name: values(dataset[name]) for name in PROFILES | PROPERTIES}
    if not np.allclose(pressure, PRESSURE, rtol=1e-4):
        raise InputError(f"{path}: the library is not on threei's pressure levels")
    check_atmospheres(fields, path)
    return _library(os.fsencode(Path(path).name).decode(errors="replace"), fields)


@cache
def _built_in() -> Library:
    with netCDF4.Dataset(shipped("library.nc")) as dataset:
        dataset.set_auto_mask(False)
        return _library("built-in", {name: dataset[name][:].astype(np.float64) for name in PROFILES | PROPERTIES})


def _library(name: str, fields: dict[str, Array]) -> Library:
    return Library(name=name, **fields | {"air_mass": fields["air_mass"].astype(np.int64)})


def _check_layout(dataset: netCDF4.Dataset, path: FilePath) -> None:
    version = getattr(dataset, VERSION_ATTRIBUTE, None)
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path}: not a threei library; make one with `threei library build`")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: library format {version} is newer than this threei reads ({FORMAT_VERSION})")
    layout = {"pressure": ("level",)} | dict.fromkeys(PROFILES, ("atmosphere", "level"))
    for name, dimensions in (layout | dict.fromkeys(PROPERTIES, ("atmosphere",))).items():
        if name not in dataset.variables or dataset[name].dimensions != dimensions:
            raise InputError(f"{path}: the library has no variable {name}({', '.join(dimensions)})")
    if len(dataset.dimensions["level"]) != len(PRESSURE):
        raise InputError(f"{path}: the library is not on threei's pressure levels")


def check_atmospheres(fields: dict[str, Array], source: FilePath) -> None:
    """Refuse what cannot serve as a library: too few atmospheres, or a value that is missing or impossible."""
    count = len(fields["temperature"])
    if count < FEWEST_ATMOSPHERES:
        raise InputError(f"{source}: {count} usable atmospheres; a library needs at least {FEWEST_ATMOSPHERES}")
    for name, (unit, _, least, greatest) in (PROFILES | PROPERTIES).items():
        stored = np.asarray(fields[name])
        good = (stored >= least) & (stored <= greatest) | (np.isnan(stored) & (name in MAY_BE_MISSING))
        if not good.all():
            first = np.argwhere(~good)[0]
            raise InputError(
                f"{source}: atmosphere {first[0] + 1} has {name} {stored[*first]:g}, "
                f"outside {least:g} to {greatest:g}" + (f" {unit}" if unit[0].isalpha() else "")
            )


def write_library(library: Library, path: FilePath, source: str = "") -> None:
    """Store a library in single precision. `source` says where its atmospheres came from."""
    with create_netcdf(path) as dataset:
        dataset.setncatts({
            "Conventions": "CF-1.8",
            "title": "3I first-guess library",
            "source": (source or library.name).encode(errors="replace").decode(),
            "history": f"written by threei {__version__}",
            VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION),
        })  # fmt: skip
        dataset.createDimension("atmosphere", len(library))
        dataset.createDimension("level", len(PRESSURE))
        pressure = dataset.createVariable("pressure", "f8", ("level",))
        pressure.setncatts({"units": "hPa", "standard_name": "air_pressure"})
        pressure[:] = PRESSURE
        for name, (unit, meaning, _, _) in (PROFILES | PROPERTIES).items():
            dimensions = ("atmosphere", "level") if name in PROFILES else ("atmosphere",)
            kind = "i1" if name == "air_mass" else "f4"
            variable = dataset.createVariable(name, kind, dimensions, compression="zlib", fletcher32=True)
            variable.setncatts({"units": unit, "long_name": meaning})
            variable[:] = getattr(library, name)
        flags = {"flag_values": np.arange(len(AIR_MASSES), dtype="i1"), "flag_meanings": " ".join(AIR_MASSES)}
        dataset["air_mass"].setncatts(flags)
        dataset["latitude"].standard_name = "latitude"
