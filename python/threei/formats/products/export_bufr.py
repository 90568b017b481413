"""A product as WMO BUFR: one subset a box, with standard descriptors only. docs/exchange.md lists the sequence."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from threei import __version__
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.output import atomic_output
from threei.core.soundings import Soundings
from threei.instruments.geometry import wrap_longitude
from threei.instruments.platforms import find_platform
from threei.products.columns import SURFACE, Quantity, columns_of, places_of, quantities

log = logging.getLogger(__name__)

MISSING_CENTRE = 65535
SURFACE_FLAGS = (5, 0, 9, 8)  # 0 13 040 for each `surface_type`: ocean, land, sea ice, snow cover
CLEAR_PATH, CLOUDY_PATH = 32, 8  # bits 3 and 5 of 0 02 022
NOT_SUSPECT, UNFIT = 0, 3  # 0 33 003
AT_SURFACE, AT_CLOUD_TOP, WATER, MEAN_TEMPERATURES = 0, 2, 4, 6  # 0 08 003
_HIRS_CODES, _MICROWAVE_CODES = {2: 605, 3: 606, 4: 607}, {"msu": 623, "amsua": 570}  # 0 02 019
_CLOCK = {4001: "Year", 4002: "Month", 4003: "Day", 4004: "Hour", 4005: "Minute", 4006: "Second"}
_SUBSETS = 500  # a message, which then stays well under the 500 kB that the GTS carries
_TABLES_VERSION = 29
_SOUNDINGS = 3  # table A: vertical soundings (satellite)


@dataclass(frozen=True)
class _Element:
    code: int  # of table B
    values: ArrayLike  # (box,) or one for all, in the table's unit
    digits: int = 0  # more decimal places than the table gives it, by operator 2 07

    @property
    def descriptors(self) -> list[int]:
        return [207000 + self.digits, self.code, 207000] if self.digits else [self.code]


@dataclass(frozen=True)
class _Repeated:
    """The same elements for each level or layer, under delayed replication."""

    groups: list[list[_Element]]

    @property
    def descriptors(self) -> list[int]:
        inner = [code for element in self.groups[0] for code in element.descriptors]
        return [100000 + 1000 * len(inner), 31001, *inner]


def write_bufr(soundings: Soundings, boxes: Array, path: FilePath, centre: int = MISSING_CENTRE) -> None:
    """These boxes (flat indices), as compressed messages of edition 4."""
    try:
        eccodes = import_module("eccodes")
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{path}: BUFR needs ecCodes, which does not load ({error})") from error
    sequence = [item for item in _sequence(soundings) if isinstance(item, _Element) or item.groups]
    beyond = Counter[str]()
    with atomic_output(path) as partial, partial.open("wb") as file:
        for start in range(0, len(boxes), _SUBSETS):
            file.write(_message(eccodes, sequence, boxes[start : start + _SUBSETS], centre, beyond))
    if lost := ", ".join(f"{count} of {key}" for key, count in beyond.items() if count):
        log.warning("%s: values beyond what BUFR can hold are written as missing: %s", path, lost)


def _sequence(soundings: Soundings) -> list[_Element | _Repeated]:
    columns, platform = columns_of(soundings), find_platform(str(soundings.attributes.get("platform")))

    def values(name: str, pressure: tuple[float, ...] = ()) -> Array:
        return np.asarray(columns.get(Quantity(name, pressure), np.nan), dtype=np.float64)

    def heights(name: str) -> list[tuple[float, ...]]:
        found = [quantity.pressure for quantity in quantities(soundings, name)] if name in soundings else []
        return sorted(filter(None, found), reverse=True)

    def pressures(bounds: tuple[float, ...], digits: int = 0) -> list[_Element]:
        given = (values("surface_pressure") if bound == SURFACE else bound for bound in bounds)
        return [_Element(7004, 100 * bound, digits) for bound in given]

    def significance(code: float) -> _Element:
        return _Element(8003, code)

    def water(layer: tuple[float, ...]) -> list[_Element]:
        return [*pressures(layer), _Element(13016, values("layer_precipitable_water", layer), 2)]

    def mean(layer: tuple[float, ...]) -> list[_Element]:
        return [
            *pressures(layer),
            _Element(12101, values("layer_temperature", layer)),
            _Element(12051, values("layer_temperature_error", layer), 1),
            _Element(12107, values("layer_virtual_temperature", layer)),
            _Element(10009, values("layer_thickness", layer), 1),
        ]

    def point(level: tuple[float, ...]) -> list[_Element]:
        return [
            *pressures(level, 3),
            _Element(12101, values("air_temperature", level)),
            _Element(12051, values("air_temperature_error", level), 1),
            _Element(13001, values("specific_humidity", level), 3),
        ]

    surface_flag = np.select([values("surface_type") == kind for kind in range(4)], SURFACE_FLAGS, np.nan)
    return [
        _Element(1007, platform.wmo_id),
        _Element(2019, _HIRS_CODES[platform.hirs_version]),
        _Element(
            2019, np.where(_has_channels(columns, platform.microwave), _MICROWAVE_CODES[platform.microwave], np.nan)
        ),
        _Element(2022, np.select([values("cloudy") == 0, values("cloudy") > 0], [CLEAR_PATH, CLOUDY_PATH], np.nan)),
        _Element(25060, _version_number(soundings)),
        *_when_and_where(soundings),
        _Element(7024, values("satellite_zenith_angle")),
        _Element(7025, values("solar_zenith_angle")),
        _Element(33003, np.where(values("quality") == 0, NOT_SUSPECT, UNFIT)),
        significance(AT_SURFACE),
        _Element(10001, values("surface_altitude")),
        _Element(13040, surface_flag),
        _Element(21166, 1 - values("water_fraction")),
        _Element(10004, 100 * values("surface_pressure")),
        _Element(12161, values("skin_temperature")),
        _Element(14050, 100 * values("microwave_emissivity"), 1),
        significance(AT_CLOUD_TOP),
        _Element(20016, 100 * values("cloud_top_pressure")),
        _Element(12101, values("cloud_top_temperature")),
        _Element(20081, 100 * values("effective_cloud_amount"), 1),
        significance(WATER),
        _Element(13016, values("total_precipitable_water"), 2),
        _Repeated([water(layer) for layer in heights("layer_precipitable_water")]),
        significance(MEAN_TEMPERATURES),
        _Repeated([mean(layer) for layer in heights("layer_temperature")]),
        significance(np.nan),
        _Repeated([point(level) for level in heights("air_temperature")]),
    ]


def _has_channels(columns: dict[Quantity, Array], instrument: str) -> Array:
    observed = [it for it in columns if it.name == "observed_brightness_temperature" and instrument in it.channel]
    return np.any([np.isfinite(columns[quantity]) for quantity in observed], axis=0)


def _version_number(soundings: Soundings) -> float:
    """Of the program that retrieved: 1000 major + 10 minor + patch."""
    try:
        major, minor, patch = map(int, str(soundings.attributes.get("threei_version", __version__)).split(".")[:3])
    except ValueError:
        return np.nan
    return 1000 * major + 10 * minor + min(patch, 9)


def _when_and_where(soundings: Soundings) -> Iterator[_Element]:
    places = places_of(soundings)
    moment = np.round(np.nan_to_num(places.time) * 1e3).astype(np.int64).astype("datetime64[ms]")
    years, months, days = (moment.astype(f"datetime64[{unit}]") for unit in "YMD")
    clock = (moment - days).astype(np.int64)  # ms
    yield _Element(4001, years.astype(np.int64) + 1970)
    yield _Element(4002, (months - years).astype(np.int64) + 1)
    yield _Element(4003, (days - months).astype(np.int64) + 1)
    yield _Element(4004, clock // 3_600_000)
    yield _Element(4005, clock // 60_000 % 60)
    yield _Element(4006, clock % 60_000 / 1e3, 3)
    yield _Element(5001, places.latitude)
    yield _Element(6001, wrap_longitude(places.longitude))
    yield _Element(5043, np.arange(len(places)) % soundings["quality"].shape[1] + 1)


def _message(
    eccodes: Any, sequence: list[_Element | _Repeated], boxes: Array, centre: int, beyond: Counter[str]
) -> bytes:
    """`beyond` gains the number of values of each key that do not fit their descriptor."""
    elements = [
        element
        for item in sequence
        for group in (item.groups if isinstance(item, _Repeated) else [[item]])
        for element in group
    ]
    typical = {
        f"typical{_CLOCK[it.code]}": int(np.asarray(it.values)[boxes[0]]) for it in elements if it.code in _CLOCK
    }
    header = {
        "bufrHeaderCentre": centre, "bufrHeaderSubCentre": 0, "updateSequenceNumber": 0, "dataCategory": _SOUNDINGS,
        "internationalDataSubCategory": 255, "dataSubCategory": 255, "masterTablesVersionNumber": _TABLES_VERSION,
        "localTablesVersionNumber": 0, **typical, "numberOfSubsets": len(boxes), "observedData": 1, "compressedData": 1,
    }  # fmt: skip
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    try:
        for key, value in header.items():
            eccodes.codes_set(handle, key, value)
        if repeats := [len(item.groups) for item in sequence if isinstance(item, _Repeated)]:
            eccodes.codes_set_array(handle, "inputDelayedDescriptorReplicationFactor", repeats)
        eccodes.codes_set_array(handle, "unexpandedDescriptors", [code for it in sequence for code in it.descriptors])
        names = dict(
            zip(*(eccodes.codes_get_array(handle, f"expanded{it}") for it in ("Codes", "Abbreviations")), strict=True)
        )
        ranks = Counter[str]()
        for element in elements:
            name = names[element.code]
            ranks[name] += 1
            key, given = f"#{ranks[name]}#{name}", np.asarray(element.values, dtype=np.float64)
            given = given[boxes] if given.ndim else given[None]
            scale, least, width = (eccodes.codes_get(handle, f"{key}->{it}") for it in ("scale", "reference", "width"))
            steps = np.round(given * 10.0**scale)
            fits = (steps >= least) & (steps < least + 2**width - 1)
            beyond[name] += int((~fits & ~np.isnan(given)).sum())
            held = np.where(fits, steps / 10.0**scale, eccodes.CODES_MISSING_DOUBLE)
            eccodes.codes_set_double_array(handle, key, held)
        eccodes.codes_set(handle, "pack", 1)
        return bytes(eccodes.codes_get_message(handle))
    finally:
        eccodes.codes_release(handle)
