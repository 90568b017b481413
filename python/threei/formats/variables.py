"""The variables of our own NetCDF files, read by their units and the names of their dimensions."""

from collections.abc import Sequence

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.units import conversion
from threei.formats.netcdf import VariableError, values, variable


def text_of(source: netCDF4.Variable, attribute: str = "units") -> str:
    return str(getattr(source, attribute, "")).strip()


def read_variable(group: netCDF4.Dataset, name: str, dimensions: Sequence[str] | None = None, units: str = "") -> Array:
    """From one of our files, however it was saved again: float64 on `dimensions`, in `units`, NaN where missing."""
    source = variable(group, name)
    if dimensions is not None and sorted(source.dimensions) != sorted(dimensions):
        raise VariableError(f"no variable {name}({', '.join(dimensions)}); it is on ({', '.join(source.dimensions)})")
    try:
        scale, offset = conversion(text_of(source), units, name)
    except InputError as error:
        raise VariableError(str(error)) from None
    data = values(source) if (scale, offset) == (1, 0) else values(source) * scale + offset
    return data if dimensions is None else data.transpose([source.dimensions.index(it) for it in dimensions])


def order_of(group: netCDF4.Dataset, coordinate: str, expected: ArrayLike, units: str = "") -> Array:
    """The indices that put a coordinate, and whatever lies along it, in the order of the values `expected`."""
    found, expected = read_variable(group, coordinate, units=units), np.asarray(expected)
    if found.shape == expected.shape:
        order = np.argsort(found)[np.argsort(np.argsort(expected))]
        if np.allclose(found[order], expected, rtol=1e-4):
            return order
    raise VariableError(f"it is not on threei's {len(expected)} {coordinate} levels")
