"""NetCDF variables, found by their names and read by their units, coordinates and dimension names."""

import re
from collections.abc import Iterator, Sequence

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.units import FRACTION, SECONDS, Units, conversion, scaling
from threei.formats.netcdf import VariableError, seconds_since_1970, values, variable

_ANOTHER_THING = re.compile(
    r"(?<!geo)potential|virtual|wet_bulb|depression|anomaly|tendency|error|flag|number_of|difference|deviation|increment"
)


def text_of(source: netCDF4.Variable, attribute: str = "units") -> str:
    return str(getattr(source, attribute, "")).strip()


def is_another_thing(source: netCDF4.Variable) -> bool:
    """Files make up standard names, so an unknown one hides a usual name only if it speaks of another thing."""
    return bool(_ANOTHER_THING.search(text_of(source, "standard_name").lower()))


def candidates(dataset: netCDF4.Dataset, names: str) -> Iterator[netCDF4.Variable]:
    """The variables with the first name as their standard name, those of most dimensions first; then by name."""
    spellings = names.split()
    by_rank = sorted(dataset.variables.values(), key=lambda item: -item.ndim)
    yield from (item for item in by_rank if text_of(item, "standard_name") == spellings[0])
    named = (item for spelling in spellings for item in by_rank if item.name.lower() == spelling.lower())
    yield from (item for item in named if not is_another_thing(item))


def is_model_level(source: netCDF4.Variable) -> bool:
    """Models label their levels with the pressures that these would have over a ground at 1000 hPa."""
    names = f"{source.name} {text_of(source, 'standard_name')} {text_of(source, 'long_name')}".lower()
    return hasattr(source, "formula_terms") or (source.ndim == 1 and bool(re.search("hybrid|sigma|pfull|phalf", names)))


def time_bounds(dataset: netCDF4.Dataset, clock: netCDF4.Variable) -> Array | None:
    """(..., 2) in seconds since 1970, if a time coordinate has them."""
    bounds = dataset.variables.get(text_of(clock, "bounds") or f"{clock.name}_bnds")
    if bounds is None or bounds.shape != (*clock.shape, 2):
        return None
    if "since" in text_of(bounds):
        return seconds_since_1970(bounds)
    time, seconds = seconds_since_1970(clock), SECONDS[text_of(clock).lower().split()[0]][0]
    return time[..., None] + (values(bounds) - values(clock)[..., None]) * seconds


def converted(source: netCDF4.Variable, known: Units) -> Array:
    """The values of another system's variable in our units."""
    if (found := scaling(text_of(source) or "1" * (known is FRACTION), known)) is None:
        unit = f"the units {text_of(source)!r:.40}" if text_of(source) else "no units"
        raise VariableError(f"the variable {source.name} has {unit}; known are {', '.join(filter(None, known))}")
    return values(source) * found[0] + found[1]


def spread_over(dataset: netCDF4.Dataset, dimensions: Sequence[str], source: netCDF4.Variable, data: Array) -> Array:
    """A variable's data on these dimensions, in this order, repeated along those that it lacks."""
    own = source.dimensions
    if len(set(own)) < len(own) or not set(own) <= set(dimensions):
        raise VariableError(f"the variable {source.name} is on ({', '.join(own)}), not ({', '.join(dimensions)})")
    sizes = [source.shape[own.index(name)] if name in own else len(dataset.dimensions[name]) for name in dimensions]
    data = np.transpose(data, [own.index(name) for name in dimensions if name in own])
    data = np.expand_dims(data, [axis for axis, name in enumerate(dimensions) if name not in own])
    return data if list(data.shape) == sizes else np.broadcast_to(data, sizes)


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
    return data if dimensions is None else spread_over(group, dimensions, source, data)


def order_of(group: netCDF4.Dataset, coordinate: str, expected: ArrayLike, units: str = "") -> Array:
    """The indices that put a coordinate, and whatever lies along it, in the order of the values `expected`."""
    found, expected = read_variable(group, coordinate, units=units), np.asarray(expected)
    if found.shape == expected.shape:
        order = np.argsort(found)[np.argsort(np.argsort(expected))]
        if np.allclose(found[order], expected, rtol=1e-4):
            return order
    raise VariableError(f"it is not on threei's {len(expected)} {coordinate} levels")
