"""The TOML map from a foreign file's names and units to the product's."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.units import conversion, plain_name
from threei.formats.text import read_toml
from threei.products.columns import SURFACE, vertical

FORMAT_VERSION = 1
_KEYS = ("name", "units", "scale", "offset", "pressure", "layer", "channel", "accepted", "missing")


@dataclass(frozen=True)
class Entry:
    """What one foreign column or variable is."""

    name: str  # the product's
    units: str | None = None  # after `scale` and `offset`; overrides the file's
    scale: float = 1.0
    offset: float = 0.0
    pressures: tuple[tuple[float, ...], ...] = ()  # a level or a layer for each index of its vertical dimension
    channels: tuple[str, ...] = ()
    accepted: tuple[float, ...] | None = None  # for `quality`: the codes of a good sounding
    missing: tuple[float, ...] = ()


@dataclass(frozen=True)
class NameMap:
    path: str = ""
    missing: tuple[float, ...] = ()  # codes, in any column
    entries: Mapping[str, Entry] = field(default_factory=dict)  # by foreign name

    def entry(self, foreign: str) -> Entry | None:
        """Whatever the case and punctuation of the name, unless only they tell two names apart."""
        alike = (entry for name, entry in self.entries.items() if plain_name(name) == plain_name(foreign))
        return self.entries.get(foreign) or next(alike, None)

    def check_names(self, path: FilePath, present: Collection[str]) -> None:
        """A misspelt name would leave its column out of the comparison."""
        known = set(map(plain_name, present))
        for name in self.entries:
            if plain_name(name) not in known:
                raise InputError(f"{self.path}: {path} has nothing named {name!r}{suggestion(name, present)}")


def suggestion(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    return f"; did you mean {close[0]}?" if close else f"; there are {', '.join(dict.fromkeys(known))[:600]}"


def read_map(given: Mapping[str, Any] | FilePath | None) -> NameMap:
    """From TOML, or a dictionary laid out alike."""
    if given is None:
        return NameMap()
    path, table = ("the map", given) if isinstance(given, Mapping) else (given, read_toml(given))
    try:
        version = table.get("format_version", FORMAT_VERSION)
        if type(version) is not int or version > FORMAT_VERSION:
            raise InputError(f"format version {version!r:.20} is not one that this threei reads ({FORMAT_VERSION})")
        _check_keys(table, ("format_version", "missing", "names"), "")
        names = table.get("names", {})
        if not isinstance(names, dict):
            raise InputError("names must be a table, [names]")
        entries = {foreign: _entry(value, f"names.{foreign}.") for foreign, value in names.items()}
        return NameMap(str(path), _numbers(table.get("missing", []), "missing"), entries)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_keys(table: Mapping[str, Any], known: Collection[str], prefix: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {prefix}{key}{suggestion(key, known)}")


def _entry(value: Any, prefix: str) -> Entry:
    table = {"name": value} if isinstance(value, str) else value
    if not isinstance(table, dict) or not isinstance(table.get("name"), str):
        raise InputError(f'{prefix[:-1]} must be a name in quotes, or a table such as {{ name = "skin_temperature" }}')
    _check_keys(table, _KEYS, prefix)
    if sum(key in table for key in ("pressure", "layer", "channel")) > 1:
        raise InputError(f"{prefix[:-1]} may have only one of pressure, layer and channel")
    channels = _listed(table.get("channel", []))
    if not all(isinstance(text, str) for text in (table.get("units", ""), *channels)):
        raise InputError(f"{prefix}units and {prefix}channel must be text in quotes")
    linear = _numbers([table.get("scale", 1), table.get("offset", 0)], f"each of {prefix}scale and offset")
    return Entry(
        name=table["name"],
        units=table.get("units"),
        scale=linear[0],
        offset=linear[1],
        pressures=_pressures(table, prefix),
        channels=tuple(channels),
        accepted=_numbers(table["accepted"], prefix + "accepted") if "accepted" in table else None,
        missing=_numbers(table.get("missing", []), prefix + "missing"),
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _numbers(value: Any, key: str) -> tuple[float, ...]:
    if not all(type(item) in (int, float) and abs(item) < 1e300 for item in _listed(value)):
        raise InputError(f"{key} must be a number or numbers, not {value!r:.40}")
    return tuple(map(float, _listed(value)))


def _pressures(table: Mapping[str, Any], prefix: str) -> tuple[tuple[float, ...], ...]:
    pressures = [vertical([level]) for level in _numbers(table.get("pressure", []), prefix + "pressure")]
    layers = _listed(table.get("layer", []))
    for layer in layers if all(isinstance(item, list | tuple) for item in layers) else [layers]:
        bounds = [SURFACE if bound == "surface" else _numbers([bound], prefix + "layer")[0] for bound in layer]
        if len(set(bounds)) != 2 or len(bounds) != 2:
            raise InputError(f'{prefix}layer must be two pressures, such as [1000, 500] or ["surface", 850]')
        pressures.append(vertical(bounds))
    if not all(0 < bound <= 1200 or math.isinf(bound) for bounds in pressures for bound in bounds):
        raise InputError(f"{prefix[:-1]}: pressures are in hPa, above 0 and up to 1200")
    return tuple(pressures)


def unpacked(values: Array, entry: Entry, names: NameMap) -> Array:
    """Without the map's missing codes, which single precision may have rounded, and with its scale and offset."""
    if not (names.missing or entry.missing) and (entry.scale, entry.offset) == (1, 0):
        return values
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
