"""The reference of a comparison, in any format, under the product's names and in its units."""

import difflib
import os
import re
from collections.abc import Collection
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import netCDF4
import numpy as np

from threei.core.arrays import FilePath
from threei.core.errors import InputError, naming
from threei.core.soundings import Soundings
from threei.core.units import MASS_RATIO, PRESSURE, TEMPERATURE, WATER, conversion, plain_name, scaling
from threei.formats.bufr_messages import is_bufr
from threei.formats.content import format_of, read_start
from threei.formats.legacy.bufr import read_legacy_bufr
from threei.formats.legacy.name_map import Entry, NameMap, suggestion, unpacked
from threei.formats.legacy.netcdf import read_legacy_netcdf
from threei.formats.legacy.record import Field, Legacy
from threei.formats.legacy.table import read_legacy_table
from threei.formats.netcdf import read_netcdf
from threei.formats.products.product import as_product
from threei.products.columns import Quantity, box_variables, parse_heading, quantities, units_of
from threei.products.comparison import Column, Reference, as_reference
from threei.retrieval.product_variables import PLACE

_TIME_PARTS = ("date", "day_of_year", "year", "month", "day", "hour", "minute", "second")
_USUAL_NAMES = re.compile(
    r"^(t|tv|td|q|w|z|dz|rh|pw)\d{2}|^(ts|sst|t?pw|tcwv|ctp|olr)$|(?<!at)temp|humid|thick|skin|water|cloud"
)


def _is_product(dataset: netCDF4.Dataset) -> bool:
    """Another system's file may have been made from one of ours, and still carry its attributes."""
    boxed = {name for name, item in dataset.variables.items() if sorted(item.dimensions) == ["column", "row"]}
    return "threei_version" in dataset.ncattrs() and boxed >= {*PLACE, "quality"}


def read_reference(given: Any, names: NameMap, product: Soundings, ignored: Collection[str] = ()) -> Reference:
    """A file is recognised by its content. `product` says which names and units there are."""
    if not isinstance(given, str | os.PathLike):
        if not hasattr(given, "data_vars") or ("threei_version" in given.attrs and not names.entries):
            return as_reference(as_product(given))
        with TemporaryDirectory() as folder:
            given.to_netcdf(path := os.path.join(folder, "reference.nc"))
            return read_reference(path, names, product, ignored)
    netcdf, bufr = format_of(given) == "NetCDF", is_bufr(read_start(given, 4096))
    if netcdf and not names.entries and read_netcdf(given, _is_product):
        return as_reference(as_product(given))
    reader = read_legacy_netcdf if netcdf else read_legacy_bufr if bufr else read_legacy_table
    known = [*box_variables(product), *_TIME_PARTS]
    for foreign, entry in names.entries.items():
        if entry.name not in known:
            hint = suggestion(entry.name, known)
            raise InputError(f"{names.path}: names.{foreign}: the product has no variable {entry.name!r}{hint}")
    legacy = reader(given, names)
    found = _translated(given, legacy, names, product)
    if reader is read_legacy_bufr:  # its elements say what they are: those that are left, the product does not have
        filled = {item.name for item in legacy.fields if np.isfinite(item.values).any()}
        return replace(found, unknown=[name for name in found.unknown if name in filled])
    left = set(found.unknown) - {it for it in found.unknown if plain_name(it) in map(plain_name, ignored)}
    meant = [item.name for item in legacy.fields if item.name in left and _seems_meant(item, names, product)]
    return replace(found, misunderstood=list(dict.fromkeys(meant)))


def _seems_meant(item: Field, names: NameMap, product: Soundings) -> bool:
    """Whether it is named nearly as one of ours or, with no map to say what counts, looks like a sounding's value."""
    name, own = plain_name(item.name), [plain_name(it) for it in box_variables(product) if it not in PLACE]
    stem = re.sub(r"\d.*", "", name)
    if difflib.get_close_matches(stem, own, cutoff=0.85) or name.startswith(tuple(it for it in own if len(it) > 10)):
        return True
    physical = item.units != "1" and scaling(item.units, TEMPERATURE | PRESSURE | MASS_RATIO | WATER)
    return not names.entries and item.fault is None and bool(physical or _USUAL_NAMES.search(name))


def _translated(path: FilePath, legacy: Legacy, names: NameMap, product: Soundings) -> Reference:
    labels = {name: quantities(product, name) for name in box_variables(product)}
    own = {plain_name(name): Quantity(name) for name in labels if name not in PLACE}
    own |= {plain_name(it.heading): it for group in labels.values() for it in group if it.channel}
    columns: dict[Quantity, Column] = {}
    sources: dict[Quantity, str] = {}
    unknown, accepted, flagged = [], np.ones(len(legacy.places), dtype=bool), False
    for item in legacy.fields:
        entry = names.entry(item.name) or _own_entry(item.name, own)
        if plain_name(item.name) == "accepted" and entry is None:
            entry = Entry("quality", accepted=(1.0,))
        if entry is None or entry.name in PLACE:
            unknown.append(item.name)
            continue
        if item.fault is not None:
            raise item.fault
        values = unpacked(item.values, entry, names)
        if entry.name == "quality":
            good = np.isin(values, (0,) if entry.accepted is None else entry.accepted)
            flagged = True
            accepted &= good if item.reported is None else good | ~item.reported
            renamed = names.entry(item.name) is not None and item.name != "quality"
            if entry.accepted is not None or renamed:  # another system's bits are not ours
                continue
        with naming(f"{path}: {item.name}"):
            quantity = _quantity(item, entry, labels[entry.name])
            unit = item.units if entry.units is None else entry.units
            scale, offset = conversion(unit, units_of(product, entry.name), entry.name)
        if quantity in sources:
            raise InputError(f"{path}: both {sources[quantity]} and {item.name} would be {quantity}")
        sources[quantity] = item.name
        columns[quantity] = Column(
            values if (scale, offset) == (1, 0) else values * scale + offset,
            abs(item.step * entry.scale * scale),
            item.reported,
        )
    if not flagged:  # a grid has cells that hold nothing
        accepted &= np.any([np.isfinite(column.values) for column in columns.values()], axis=0)
    return Reference(legacy.places, accepted, columns, list(dict.fromkeys(unknown)))


def _own_entry(heading: str, own: dict[str, Quantity]) -> Entry | None:
    """For a name that is the product's, with or without a level, layer or channel."""
    parsed = parse_heading(heading)
    found = own.get(plain_name(parsed.name))
    if found is None:
        return None
    return Entry(
        found.name,
        pressure=parsed.pressure if len(parsed.pressure) == 1 else (),
        layer=((parsed.pressure[0], parsed.pressure[1]),) if len(parsed.pressure) == 2 else (),
        channel=(found.channel,) if found.channel else (),
    )


def _quantity(item: Field, entry: Entry, own: list[Quantity]) -> Quantity:
    index, size = item.position
    labels = len(entry.pressures or entry.channel)
    if labels not in (0, size):
        raise InputError(f"it has {size} values for each box, but {labels} levels, layers or channels are given")
    quantity = Quantity(
        entry.name,
        entry.pressures[index] if entry.pressures else () if labels else item.pressure,
        entry.channel[index] if entry.channel else "" if labels else item.channel,
    )
    sample = own[0]
    if (len(quantity.pressure), bool(quantity.channel)) != (len(sample.pressure), bool(sample.channel)):
        if size == len(own) and not labels and item.name == entry.name:  # laid out as ours, without saying so
            return own[index]
        needs = "a channel" if sample.channel else ("no level or layer", "a pressure", "a layer")[len(sample.pressure)]
        raise InputError(f"{entry.name} takes {needs}; say so in a --map")
    if item.name == "layer_precipitable_water" and size > 1 and quantity.pressure == (1000, own[0].pressure[-1]):
        return own[0]  # our nominal bound for the surface
    if size > 1 and not quantity.where:
        raise InputError(f"it has {size} values for each box, but {entry.name} has one")
    return quantity
