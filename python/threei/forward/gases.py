"""The gases that are not retrieved: CO2 by date, and the ozone climatology. Time is in seconds since 1970."""

import tomllib
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.core.shipped import shipped

SECONDS_A_DAY = 86400.0
DAYS_A_YEAR = 365.2425
TREND_YEARS = 10
PREINDUSTRIAL_CO2 = 280.0  # ppmv


@cache
def _co2_record() -> tuple[Array, Array]:
    record = tomllib.loads(shipped("co2.toml").read_text(encoding="utf-8"))
    ppmv = np.array(record["ppmv"])
    return record["first_year"] + 0.5 + np.arange(len(ppmv)), ppmv


@cache
def _ozone_climatology() -> tuple[Array, Array]:
    """Latitudes, and ppmv as (month, latitude, level)."""
    with np.load(shipped("ozone.npz")) as stored:
        return stored["latitude"], stored["ppmv"].astype(np.float64)


def _years(time: ArrayLike) -> Array:
    return 1970 + np.asarray(time, np.float64) / (SECONDS_A_DAY * DAYS_A_YEAR)


def day_of_year(time: ArrayLike) -> Array:
    """From 1 to 366, to within a day: the years are of equal length."""
    return 1 + _years(time) % 1 * 365


def co2_ppmv(time: ArrayLike) -> Array:
    """The global mean, without its seasonal cycle, in the shape of `time`. Beyond the record its trend goes on."""
    years, ppmv = _co2_record()
    year = _years(time)
    before = np.minimum(year - years[0], 0) * (ppmv[TREND_YEARS] - ppmv[0]) / TREND_YEARS
    after = np.maximum(year - years[-1], 0) * (ppmv[-1] - ppmv[-1 - TREND_YEARS]) / TREND_YEARS
    return np.maximum(np.interp(year, years, ppmv) + before + after, PREINDUSTRIAL_CO2)


def ozone_ppmv(latitude: ArrayLike, time: ArrayLike) -> Array:
    """The zonal mean for the time of year, (..., level)."""
    return seasonal_ozone_ppmv(latitude, day_of_year(time))


def seasonal_ozone_ppmv(latitude: ArrayLike, day: ArrayLike) -> Array:
    """The same by day of the year. A missing day gives the annual mean, and a missing latitude that of 45 N."""
    latitudes, ppmv = _ozone_climatology()
    latitude, day = np.broadcast_arrays(np.asarray(latitude, np.float64), np.asarray(day, np.float64))
    row = np.interp(np.nan_to_num(latitude, nan=45.0), latitudes, np.arange(len(latitudes)))
    south = np.minimum(row.astype(np.intp), len(latitudes) - 2)
    northward = (row - south)[..., None]
    dated = np.isfinite(day)
    month = (np.where(dated, day, 1) - 1) * (12 / 365) - 0.5  # a mean stands for the middle of its month
    earlier = np.floor(month).astype(np.intp)
    later = (month - earlier)[..., None]

    def at_latitude(table: Array, *index: Array) -> Array:
        return (1 - northward) * table[*index, south] + northward * table[*index, south + 1]

    ozone = (1 - later) * at_latitude(ppmv, earlier % 12) + later * at_latitude(ppmv, (earlier + 1) % 12)
    return ozone if dated.all() else np.where(dated[..., None], ozone, at_latitude(ppmv.mean(axis=0)))
