"""The deltas file, in TOML."""

import re
from datetime import UTC, date, datetime
from typing import Any

from threei.core.arrays import FilePath
from threei.core.deltas import (
    AIR_MASSES,
    FORMAT_VERSION,
    GAIN_RANGE,
    GAMMA_RANGE,
    LARGEST_DELTA,
    SCAN_POSITIONS,
    Bias,
    ChannelDelta,
    Deltas,
)
from threei.core.errors import InputError
from threei.core.output import atomic_output
from threei.formats.text import read_toml
from threei.instruments.platforms import find_platform


def write_deltas(deltas: Deltas, path: FilePath) -> None:
    with atomic_output(path) as partial:
        partial.write_text(deltas.text, encoding="utf-8")


def _table(value: Any, where: str, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table, not {value!r:.40}")
    for key in value:
        if key not in known:
            raise InputError(f"{where} has the unknown key {key!r}; known: {', '.join(known)}")
    return value


def _number(value: Any, where: str, limits: tuple[float, float] = (-LARGEST_DELTA, LARGEST_DELTA)) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not limits[0] <= value <= limits[1]:
        raise InputError(f"{where} must be a number from {limits[0]:g} to {limits[1]:g}, not {value!r:.40}")
    return float(value)


def _flag(value: Any, where: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{where} must be true or false, not {value!r:.40}")
    return value


def _bias(table: dict[str, Any], where: str) -> Bias:
    count, spread, error = (
        _number(table[key], f"{where}.{key}", (0, 1e15)) if key in table else None
        for key in ("count", "spread", "standard_error")
    )
    return Bias(_number(table.get("delta", 0), f"{where}.delta"), None if count is None else int(count), spread, error)


def _monthly(entries: Any, where: str) -> dict[str, Bias]:
    monthly = {}
    for entry in entries if isinstance(entries, list) else [entries]:
        month = _table(entry, where, ("month", *vars(Bias()))).get("month")
        if not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", str(month), re.ASCII) or month in monthly or "delta" not in entry:
            raise InputError(f'{where} needs a delta and a month of its own, such as "1987-02", not {month!r:.40}')
        monthly[str(month)] = _bias(entry, f"{where} of {month}")
    return monthly


def _channel(value: Any, where: str) -> ChannelDelta:
    table = _table(value, where, (*vars(Bias()), *list(vars(ChannelDelta()))[1:]))
    scan = air_mass = gain = pivot = None
    if "gain" in table or "pivot" in table:
        gain = _number(table.get("gain"), f"{where}.gain", GAIN_RANGE)
        pivot = _number(table.get("pivot"), f"{where}.pivot", (50, 350))
    if "scan" in table:
        if not isinstance(table["scan"], list) or len(table["scan"]) != SCAN_POSITIONS:
            raise InputError(f"{where}.scan must list {SCAN_POSITIONS} numbers")
        scan = tuple(_number(term, f"{where}.scan") for term in table["scan"])
    if "air_mass" in table:
        terms = _table(table["air_mass"], f"{where}.air_mass", AIR_MASSES)
        air_mass = tuple(_number(terms.get(name, 0), f"{where}.air_mass.{name}") for name in AIR_MASSES)
    return ChannelDelta(
        bias=_bias(table, where),
        corrected=_flag(table.get("corrected", True), f"{where}.corrected"),
        note=str(table["note"]) if "note" in table else None,
        gamma=_number(table.get("gamma", 1), f"{where}.gamma", GAMMA_RANGE),
        gain=gain,
        pivot=pivot,
        scan=scan,
        air_mass=air_mass,
        monthly=_monthly(table.get("monthly", []), f"{where}.monthly"),
    )


def _time(value: Any, where: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, date):
        raise InputError(f"{where} must be a date such as 1987-02-01T00:00:00Z, without quotes")
    moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def deltas_from_table(table: dict[str, Any], source: FilePath) -> Deltas:
    """From the parsed TOML of a file, or of a product's record of one."""
    try:
        version = table.get("format_version", FORMAT_VERSION)
        if _number(version, "format_version", (1, 1e9)) > FORMAT_VERSION:
            raise InputError(f"deltas of format version {version} need a newer threei; this one reads {FORMAT_VERSION}")
        if "platform" not in table or "channel" not in table:
            raise InputError("not a deltas file: it needs a platform, and tables such as [channel.hirs5]")
        _table(table, "the file", tuple(Deltas("", {}).as_table()))
        platform = find_platform(str(table["platform"]))
        channels = _table(table["channel"], f"[channel] of {platform.name}", platform.channels)
        return Deltas(
            platform=platform.name,
            channels={
                name: _channel(channels[name], f"channel.{name}") for name in platform.channels if name in channels
            },
            method=str(table["method"]) if "method" in table else None,
            start=_time(table.get("start"), "start"),
            end=_time(table.get("end"), "end"),
            provenance=table["provenance"] if isinstance(table.get("provenance"), dict) else {},
            source=str(source),
            antenna_corrected=_flag(table.get("antenna_corrected", False), "antenna_corrected"),
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def read_deltas(path: FilePath) -> Deltas:
    return deltas_from_table(read_toml(path), path)
