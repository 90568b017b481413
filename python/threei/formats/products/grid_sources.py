"""A quick look at a product, from which `grid` plans its work before it reads any product whole."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import netCDF4
import numpy as np

from threei.core.arrays import FilePath
from threei.formats.netcdf import VariableError, read_netcdf, seconds_since_1970
from threei.formats.products.grid_file import VERSION_ATTRIBUTE
from threei.longwave.budget import METHOD_ATTRIBUTE
from threei.products.grid_fields import NEEDED

_EARLIEST, _LATEST = 0.0, 7.3e9  # s since 1970: up to the year 2200


@dataclass(frozen=True, slots=True)
class Outline:
    path: FilePath
    start: float  # s since 1970
    end: float
    platform: str
    edition: str
    fluxes: str  # how its fluxes were made; empty if it has none
    variables: frozenset[str]

    @property
    def identity(self) -> tuple[bool, str, str]:
        """Orders the products of one pass, whatever order they were given in. One with fluxes comes first."""
        return not self.fluxes, Path(self.path).name, str(self.path)


def outline(path: FilePath) -> Outline:
    def extract(dataset: netCDF4.Dataset) -> Outline:
        if VERSION_ATTRIBUTE in dataset.ncattrs():
            raise VariableError("this is a grid already; grid takes the products of retrieve or flux")
        absent = [name for name in NEEDED if name not in dataset.variables]
        if absent:
            raise VariableError(f"grid needs variables that the file lacks: {', '.join(absent)}")
        time = seconds_since_1970(dataset["time"])
        time = time[np.isfinite(time)]
        if not time.size or time.min() < _EARLIEST or time.max() > _LATEST:
            raise VariableError("the product's times are missing, or outside the years 1970 to 2200")
        platform, edition, method = (
            str(getattr(dataset, key, "")) for key in ("platform", "edition", METHOD_ATTRIBUTE)
        )
        if "water_adjustment" in dataset.variables:
            method += " with adjusted water"
        return Outline(path, time.min(), time.max(), platform, edition, method, frozenset(dataset.variables))

    found = read_netcdf(path, extract)
    return replace(found, variables=_one_copy(found.variables))


@lru_cache(maxsize=16)
def _one_copy(names: frozenset[str]) -> frozenset[str]:
    """Thousands of products have the same variables."""
    return names
