"""Foreign units to the product's."""

from collections.abc import Mapping

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.thermodynamics import GRAVITY
from threei.formats import profiles_units as known
from threei.formats.legacy.name_map import Entry, NameMap
from threei.formats.profiles_units import Units
from threei.formats.tables.table import plain_name

_WATER = {"kg m-2": 1, "kg/m2": 1, "mm": 1, "cm": 10, "g cm-2": 10, "g/cm2": 10, "m": 1000}
_HEIGHT = {"m": 1, "gpm": 1, "metres": 1, "meters": 1, "dam": 10, "gpdam": 10, "km": 1000, "m2 s-2": 1 / GRAVITY}
_SPEED = {"m s-1": 1, "m/s": 1, "kt": 1852 / 3600, "knots": 1852 / 3600, "km/h": 1 / 3.6}


def _scaled(scales: Mapping[str, float]) -> Units:
    return {spelling: (scale, 0.0) for spelling, scale in scales.items()}


_BY_OWN_UNIT: dict[str, Units] = {
    "K": known.TEMPERATURE,
    "hPa": known.PRESSURE,
    "kg kg-1": known.MASS_RATIO,
    "1": known.FRACTION,
    "%": {spelling: (100 * scale, 0.0) for spelling, (scale, _) in known.FRACTION.items()},
    "kg m-2": _scaled(_WATER),
    "m": _scaled(_HEIGHT),
    "m s-1": _scaled(_SPEED),
    "W m-2": known.FLUX,
    "degree": known.ANGLE,
    "degrees_north": known.LATITUDE | known.ANGLE,
    "degrees_east": known.LONGITUDE | known.ANGLE | {"degrees_west": (-1.0, 0.0)},
}


def _plain(unit: str) -> str:
    return plain_name(unit.replace("%", "percent"))


def conversion(unit: str, own_unit: str, name: str) -> tuple[float, float]:
    """The scale and offset from `unit` to that of the product's variable. No unit means the product's own."""
    if not own_unit or _plain(unit) in ("", _plain(own_unit)):
        return 1.0, 0.0
    units = _BY_OWN_UNIT.get(own_unit, {own_unit: (1.0, 0.0)})
    for spelling, (scale, offset) in units.items():
        if _plain(spelling) == _plain(unit):
            return scale, 0.0 if "_error" in name or "_index" in name else offset  # a difference has no offset
    raise InputError(f"the unit {unit!r} is not one of {name}'s: {', '.join(filter(None, units))}")


def unpacked(values: Array, entry: Entry, names: NameMap) -> Array:
    """Without the map's missing codes, which single precision may have rounded, and with its scale and offset."""
    missing = np.isclose(values[..., None], [*names.missing, *entry.missing], rtol=1e-6, atol=0).any(axis=-1)
    return np.where(missing, np.nan, values * entry.scale + entry.offset)


def place_values(path: FilePath, coordinate: str, values: Array, unit: str, entry: Entry, names: NameMap) -> Array:
    """Latitudes or longitudes in degrees."""
    own_unit, limit = ("degrees_north", 90) if coordinate == "latitude" else ("degrees_east", 360)
    try:
        scale, _ = conversion(unit if entry.units is None else entry.units, own_unit, coordinate)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    degrees = unpacked(values, entry, names) * scale
    if (wild := np.abs(degrees) > limit).any():
        raise InputError(
            f"{path}: {degrees[wild][0]:g} is not a {coordinate}; a --map can give a scale or missing codes"
        )
    return degrees
