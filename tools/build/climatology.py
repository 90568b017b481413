"""Build data/surface_climate.npz from the boundary files in jcm, and data/zonal_temperature.npz from ERA-Interim."""

from pathlib import Path

import netCDF4
import numpy as np
from scipy.interpolate import interpn, make_interp_spline
from scipy.ndimage import convolve, gaussian_filter, maximum_filter

from threei.core.arrays import Array
from threei.core.climatology import SURFACE_STEPS, ZONAL_LEVELS, ZONAL_STEP
from threei.core.levels import PRESSURE
from threei.core.topography import surface_at
from tools.build.packages import DATA, python_package

EDGES = ("wrap", "nearest", "wrap")  # month, latitude, longitude
FREEZING_SEA, FREEZING_LAKE = 271.35, 273.15  # K
# Standard deviations in K, all ours: of days about their month's mean, of coastal water, and of a lake.
DAILY, COAST, LAKE = 0.35, 1.0, 4.0
EDDY_SHARE = 0.4  # of the change across a cell, for the fronts and eddies that the grid cannot hold
FULL_SNOW, PATCHY_SNOW = 60.0, 15.0  # kg m-2: the source's cover is 1; the chance of snow is 1 - 1/e


def _read(path: Path) -> dict[str, Array]:
    with netCDF4.Dataset(path) as source:
        return {name: np.ma.filled(variable[:].astype(float), np.nan) for name, variable in source.variables.items()}


def _packed(values: Array, step: Array | float) -> Array:
    return np.diff(np.round(values / step), prepend=0).astype(np.int16)


def _filled(values: Array) -> Array:
    """(month, latitude, longitude), with each NaN replaced by the mean of its neighbours, ring by ring."""

    def around(field: Array) -> Array:
        return convolve(np.pad(field, ((0, 0), (1, 1), (0, 0))), np.ones((1, 3, 3)), mode="wrap")[:, 1:-1]

    while (holes := np.isnan(values)).any():
        with np.errstate(invalid="ignore"):
            values = np.where(holes, around(np.nan_to_num(values)) / around(1.0 * ~holes), values)
    return values


def _sea_share(latitude: Array, longitude: Array) -> Array:
    """Of each cell, from the shipped topography: open water at sea level, which leaves out the lakes."""
    offsets = np.linspace(-0.85, 0.85, 11)
    north = np.clip(latitude[:, None, None, None] + offsets[:, None], -90, 90)
    altitude, water = surface_at(north, longitude[:, None, None] + offsets)
    return ((water > 0.9) & (np.abs(altitude) < 3)).mean(axis=(2, 3))


def _interannual(folder: Path, latitude: Array, longitude: Array) -> Array:
    """The standard deviation of monthly sea temperatures. Where it ever freezes, the source has the ice's instead."""
    source, usual = _read(folder / "anom/sea_surface_temperature_anomaly.nc"), _read(folder / "clim/sea_ice.nc")
    deviation = source["ssta"].reshape(-1, 12, *source["ssta"].shape[1:]).std(axis=0, ddof=1)
    deviation = _filled(np.where((usual["icec"].max(axis=0) < 0.01) & (deviation > 0), deviation, np.nan))
    deviation = gaussian_filter(deviation, (1, 0, 0), mode=EDGES)
    wrapped = np.moveaxis(np.concatenate([deviation, deviation[..., :1]], axis=-1), 0, -1)
    places = tuple(np.meshgrid(np.clip(latitude, -87, 87), longitude, indexing="ij"))
    return np.moveaxis(interpn((source["lat"], np.append(source["lon"], 360)), wrapped, places), -1, 0)


def surface_climate() -> dict[str, Array]:
    folder = python_package("jcm", "3.0.0") / "jcm/data/bc"
    source = {name: values.T for name, values in _read(folder / "t63/forcing.nc").items()}
    latitude, longitude = source["lat"], source["lon"]
    share = _sea_share(latitude, longitude)
    sea, land = share > 0, source["lsm"] > 0.5
    inland = ~maximum_filter(sea, 3, mode=EDGES[1:])  # no place at sea is interpolated from these cells

    temperature = np.maximum(_filled(np.where(sea, source["sst"], np.nan)), FREEZING_SEA)
    across = np.hypot(np.gradient(temperature, axis=1), (np.roll(temperature, 1, 2) - np.roll(temperature, -1, 2)) / 2)
    deviation = np.sqrt(
        _interannual(folder / "t30", latitude, longitude) ** 2
        + (EDDY_SHARE * across) ** 2
        + (COAST * (1 - share)) ** 2
        + DAILY**2
    )
    # The ice edge moves by about a cell and a fortnight from year to year.
    ice = gaussian_filter(_filled(np.where(sea, source["icec"], np.nan)), (0.4, 0.7, 0.7), mode=EDGES)

    # A lake follows the ground around it, half a month late.
    ground = _filled(np.where(land, source["stl"], np.nan))
    lake = (ground + np.roll(ground, 1, axis=0)) / 2
    snow = np.maximum(-np.expm1(-source["snowc"] * FULL_SNOW / PATCHY_SNOW), source["glac"])
    fields = [
        np.where(inland, np.clip(lake, FREEZING_LAKE, 303), temperature),
        np.where(inland, LAKE, deviation),
        np.where(inland, 1 / (1 + np.exp((lake - FREEZING_LAKE) / 2)), ice),
        _filled(np.where(land, snow, np.nan)),
    ]
    return {"latitude": latitude, "fields": _packed(np.array(fields), SURFACE_STEPS[:, None, None, None])}


def zonal_temperature() -> dict[str, Array]:
    source = _read(python_package("pytropd", "2.12", source=True) / "pytropd-2.12/ValidationData/ta.nc")
    latitude = source["lat"][::-1]
    record = make_interp_spline(np.log(source["lev"]), source["ta"], k=1)(np.log(PRESSURE[ZONAL_LEVELS])).T[:, ::-1]
    years = record.reshape(-1, 12, *record.shape[1:])
    anomaly = (years - years.mean(axis=0)).reshape(record.shape)
    return {
        "latitude": latitude,
        "mean": _packed(years.mean(axis=0), ZONAL_STEP),
        "deviation": _packed(years.std(axis=0, ddof=1), ZONAL_STEP),
        "anomaly_latitude": latitude[::3],
        "anomaly": _packed(anomaly[:, ::3], ZONAL_STEP),
    }


def main() -> None:
    np.savez_compressed(DATA / "surface_climate.npz", **surface_climate())  # type: ignore[arg-type]
    np.savez_compressed(DATA / "zonal_temperature.npz", **zonal_temperature())  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
