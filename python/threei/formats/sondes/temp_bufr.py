"""Radiosondes in BUFR: WMO's TEMP sequences (3 09 052, 3 09 057, drops and descents) and the older 3 09 005 to 008."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.formats.bufr_messages import Message, decode_each, split_messages
from threei.formats.content import Content
from threei.formats.isolation import Failure
from threei.formats.observations.reading import counted
from threei.formats.sondes.ascent import Ascent, Wanted, water_vapour_of

_SOUNDINGS = 2  # BUFR table A: vertical soundings other than by satellite
_PRESSURE, _TEMPERATURES = 7004, (12001, 12101)
# The keys that say what kind of level it is, and their bit for the surface.
_SURFACE_BITS = {"extendedVerticalSoundingSignificance": 1 << 17, "verticalSoundingSignificance": 1 << 6}
_LONGEST_MESSAGE = 1 << 24


def _leading(message: Message) -> tuple[int, int] | None:
    """How many pressures and temperatures come before the first level; None if no level has a temperature."""
    codes = message.eccodes.codes_get_long_array(message.handle, "expandedDescriptors")
    is_pressure = codes[np.isin(codes, (_PRESSURE, *_TEMPERATURES))] == _PRESSURE
    starts = np.flatnonzero(is_pressure[:-1] & ~is_pressure[1:])
    if not starts.size:
        return None
    pressures = int(is_pressure[: starts[0]].sum())
    return pressures, int(starts[0]) - pressures


def _station(message: Message, first: Callable[[str], float]) -> str:
    block, number = first("blockNumber"), first("stationNumber")
    if np.isfinite(block + number):
        return f"{block:02.0f}{number:03.0f}"
    for key in ("shipOrMobileLandStationIdentifier", "aircraftFlightNumber", "wigosLocalIdentifierCharacter"):
        if message.has(key) and (name := message.eccodes.codes_get_string_array(message.handle, key)[0].strip()):
            return name
    return ""


def _ascent(message: Message, wanted: Wanted) -> Ascent | None:
    """Of an unpacked message with one subset."""

    def first(key: str) -> float:
        return float(np.append(message.array(f"#1#{key}"), np.nan)[0])

    try:
        year, month, day, hour = (int(first(key)) for key in ("year", "month", "day", "hour"))
        time = datetime(year, month, day, hour, tzinfo=UTC).timestamp()
        time += 60 * np.nan_to_num(first("minute")) + np.nan_to_num(first("second"))
    except ValueError:
        time = np.nan
    leading = _leading(message)
    if leading is None or not (np.isnan(time) or wanted(time)):
        return None
    # Levels of wind shear, with a pressure and no temperature, follow those of the profile.
    pressure, temperature = message.array("pressure")[leading[0] :] / 100, message.array("airTemperature")
    total, count = len(temperature), len(temperature) - leading[1]
    if len(pressure) < count:
        raise ValueError("more temperatures than pressures")
    pressure, temperature = pressure[:count], temperature[leading[1] :]

    def beside_temperature(key: str) -> Array:
        found = message.array(key)
        return found[len(found) - count :] if len(found) in (count, total) else np.full(count, np.nan)

    at_surface = np.zeros(count, dtype=bool)
    for key, bit in _SURFACE_BITS.items():
        if len(flags := np.nan_to_num(message.array(key)[:count])) == count:
            at_surface |= (flags.astype(np.int64) & bit) > 0
    dew_point, relative = beside_temperature("dewpointTemperature"), beside_temperature("relativeHumidity") / 100
    return Ascent(
        station=_station(message, first),
        time=time,
        latitude=round(first("latitude"), 5),  # the South Pole decodes to a hair beyond 90
        longitude=round(first("longitude"), 5),
        surface_pressure=np.fmax.reduce(pressure[at_surface], initial=np.nan),
        pressure=pressure,
        temperature=temperature,
        water_vapour=water_vapour_of(pressure, temperature, dew_point, relative),
    )


def _subset(message: Message, number: int, wanted: Wanted) -> Ascent | None:
    eccodes = message.eccodes
    handles = [eccodes.codes_clone(message.handle)]
    try:
        for key, value in (("unpack", 1), ("extractSubset", number), ("doExtractSubsets", 1)):
            eccodes.codes_set(handles[0], key, value)
        handles.append(eccodes.codes_clone(handles[0]))
        single = Message(eccodes, handles[1])
        single.unpack()
        return _ascent(single, wanted)
    finally:
        for handle in handles:
            eccodes.codes_release(handle)


def _decode(message: Message, wanted: Wanted) -> list[Ascent] | None:
    """None for a message of another kind."""
    if message.category != _SOUNDINGS:
        return None
    if message.subsets == 1:
        message.unpack()
        ascents = [_ascent(message, wanted)]
    else:
        ascents = [_subset(message, number + 1, wanted) for number in range(message.subsets)]
    return [ascent for ascent in ascents if ascent is not None]


def read_temp_bufr(path: FilePath, blocks: Iterable[bytes], wanted: Wanted, faults: list[str]) -> Iterator[Ascent]:
    """The ascents in a stream of bytes, of which only a block is held at a time."""
    pending, damaged, foreign = b"", 0, 0
    for block in blocks:
        pending = pending[-_LONGEST_MESSAGE:] + block
        messages = split_messages(path, Content(pending)).messages
        end = pending.rindex(messages[-1]) + len(messages[-1]) if messages else 0
        damaged += split_messages(path, Content(pending[:end])).broken
        for outcome in decode_each(path, messages, partial(_decode, wanted=wanted)):
            damaged, foreign = damaged + isinstance(outcome, Failure), foreign + (outcome is None)
            if isinstance(outcome, list):
                yield from outcome
        pending = pending[end:]
    rest = split_messages(path, Content(pending))
    if damaged := damaged + rest.broken + rest.cut:
        faults.append(f"{counted(damaged, 'message')} damaged or cut short, left out")
    if foreign:
        faults.append(f"{counted(foreign, 'message')} of other kinds than radiosondes, left out")
