"""The deltas file: each channel's δ, observed minus computed brightness temperature, and its γ, as TOML."""

import hashlib
import logging
import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.output import atomic_output
from threei.formats.text import read_toml, toml_text
from threei.instruments.geometry import SCANNERS
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import AIR_MASSES

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
SCAN_POSITIONS = SCANNERS["hirs"].spots
LARGEST_DELTA = 20.0  # K
GAMMA_RANGE = (0.5, 2.0)
STALE_AFTER = 183 * 86400.0  # s beyond the period of the matchups

_INTRODUCTION = """\
# threei deltas. delta is observed minus computed brightness temperature, in K: `retrieve --deltas` subtracts it.
# scan (one value for each HIRS spot) and air_mass add to it; monthly values, where present, take its place.
"""


@dataclass(frozen=True)
class Bias:
    """A δ in K, with the matchups behind it: their number and spread, and the standard error of δ."""

    delta: float = 0.0
    count: int | None = None
    spread: float | None = None
    standard_error: float | None = None


@dataclass(frozen=True)
class ChannelDelta:
    """One channel's entry. One that is not `corrected` is left as observed, whatever else it holds."""

    bias: Bias = Bias()
    corrected: bool = True
    note: str | None = None
    gamma: float = 1.0
    scan: tuple[float, ...] | None = None  # K, by HIRS spot
    air_mass: tuple[float, ...] | None = None  # K, in the order of AIR_MASSES
    monthly: dict[str, Bias] = field(default_factory=dict)  # three-month means, by their middle month: "1987-02"


@dataclass(frozen=True)
class Deltas:
    """The corrections for one platform."""

    platform: str
    channels: dict[str, ChannelDelta]  # by the names of `Platform.channels`; one left out is not corrected
    method: str | None = None  # "sondes" or "library"
    start: float | None = None  # of the observations used, seconds since 1970
    end: float | None = None
    provenance: dict[str, Any] = field(default_factory=dict)  # for people; nothing depends on it
    source: str = "deltas"  # the file read

    @property
    def _entries(self) -> list[ChannelDelta]:
        absent = ChannelDelta(corrected=False)
        return [self.channels.get(name, absent) for name in find_platform(self.platform).channels]

    @property
    def gamma(self) -> Array:
        """(channel,): the power to which the forward model raises each transmittance."""
        return np.array([entry.gamma for entry in self._entries])

    @property
    def corrected(self) -> Array:
        """(channel,) bool."""
        return np.array([entry.corrected for entry in self._entries])

    @property
    def by_air_mass(self) -> bool:
        """Whether `at` has any use for the air mass."""
        return any(entry.corrected and entry.air_mass for entry in self._entries)

    def at(self, time: ArrayLike, spot: ArrayLike | None = None, air_mass: ArrayLike | None = None) -> Array:
        """δ in K, (..., channel), to subtract from the observations. The arguments broadcast.

        `time` is in seconds since 1970, `spot` counts the HIRS spots of a line from 0, and `air_mass` is 0, 1 or 2.
        None, or a negative air mass, leaves that term out.
        """
        shape = np.broadcast_shapes(*(np.shape(part) for part in (time, spot, air_mass) if part is not None))
        entries = self._entries
        delta = np.zeros((*shape, len(entries)))
        for channel, entry in enumerate(entries):
            if not entry.corrected:
                continue
            delta[..., channel] = entry.bias.delta
            if entry.monthly:
                months = sorted(entry.monthly)
                means = [entry.monthly[month].delta for month in months]
                delta[..., channel] = np.interp(np.asarray(time, dtype=float), [*map(_middle, months)], means)
            if entry.scan and spot is not None:
                delta[..., channel] += np.array(entry.scan)[np.asarray(spot)]
            if entry.air_mass and air_mass is not None:
                delta[..., channel] += np.array([*entry.air_mass, 0.0])[np.maximum(air_mass, -1)]
        return delta

    def check(self, platform: str, time: ArrayLike = ()) -> None:
        """Refuse another platform's observations, and warn of those far outside the period of the matchups."""
        if find_platform(platform).name != self.platform:
            raise InputError(f"{self.source}: these deltas are for {self.platform}, the observations from {platform}")
        times = np.asarray(time, dtype=float)
        if times.size and self.start is not None and self.end is not None:
            gap = max(self.start - times.max(), times.min() - self.end)
            if gap > STALE_AFTER:
                log.warning(
                    "%s: these deltas come from observations %.0f days from this pass", self.source, gap / 86400
                )

    def as_table(self) -> dict[str, Any]:
        """The contents of the file."""
        period = {
            name: None if time is None else datetime.fromtimestamp(round(time), UTC)
            for name, time in (("start", self.start), ("end", self.end))
        }
        return {
            "format_version": FORMAT_VERSION,
            "platform": self.platform,
            "method": self.method,
            **period,
            "provenance": self.provenance or None,
            "channel": {name: _channel_table(entry) for name, entry in self.channels.items()},
        }

    @cached_property
    def text(self) -> str:
        """The file, as `write_deltas` writes it."""
        return _INTRODUCTION + toml_text(self.as_table()).replace("\n[channel]\n", "")

    @cached_property
    def digest(self) -> str:
        """Identifies the contents."""
        return hashlib.sha256(self.text.encode()).hexdigest()[:16]


def _middle(month: str) -> float:
    edges = np.array([np.datetime64(month, "M"), np.datetime64(month, "M") + 1]).astype("datetime64[s]")
    return float(edges.astype(np.int64).mean())


def _channel_table(entry: ChannelDelta) -> dict[str, Any]:
    return {
        "corrected": entry.corrected,
        "note": entry.note,
        **vars(entry.bias),
        "gamma": entry.gamma,
        "scan": entry.scan,
        "air_mass": dict(zip(AIR_MASSES, entry.air_mass, strict=True)) if entry.air_mass else None,
        "monthly": [{"month": month, **vars(bias)} for month, bias in sorted(entry.monthly.items())] or None,
    }


def write_deltas(deltas: Deltas, path: FilePath) -> None:
    with atomic_output(path) as partial:
        partial.write_text(deltas.text, encoding="utf-8")


class _Fault(ValueError):
    """What is wrong, without the file's name."""


def _table(value: Any, where: str, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise _Fault(f"{where} must be a table, not {value!r:.40}")
    for key in value:
        if key not in known:
            raise _Fault(f"{where} has the unknown key {key!r}; known: {', '.join(known)}")
    return value


def _number(value: Any, where: str, limits: tuple[float, float] = (-LARGEST_DELTA, LARGEST_DELTA)) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not limits[0] <= value <= limits[1]:
        raise _Fault(f"{where} must be a number from {limits[0]:g} to {limits[1]:g}, not {value!r:.40}")
    return float(value)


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
            raise _Fault(f'{where} needs a delta and a month of its own, such as "1987-02", not {month!r:.40}')
        monthly[str(month)] = _bias(entry, f"{where} of {month}")
    return monthly


def _channel(value: Any, where: str) -> ChannelDelta:
    table = _table(value, where, tuple(_channel_table(ChannelDelta())))
    corrected = table.get("corrected", True)
    if not isinstance(corrected, bool):
        raise _Fault(f"{where}.corrected must be true or false, not {corrected!r:.40}")
    scan = air_mass = None
    if "scan" in table:
        if not isinstance(table["scan"], list) or len(table["scan"]) != SCAN_POSITIONS:
            raise _Fault(f"{where}.scan must list {SCAN_POSITIONS} numbers")
        scan = tuple(_number(term, f"{where}.scan") for term in table["scan"])
    if "air_mass" in table:
        terms = _table(table["air_mass"], f"{where}.air_mass", AIR_MASSES)
        air_mass = tuple(_number(terms.get(name, 0), f"{where}.air_mass.{name}") for name in AIR_MASSES)
    return ChannelDelta(
        bias=_bias(table, where),
        corrected=corrected,
        note=str(table["note"]) if "note" in table else None,
        gamma=_number(table.get("gamma", 1), f"{where}.gamma", GAMMA_RANGE),
        scan=scan,
        air_mass=air_mass,
        monthly=_monthly(table.get("monthly", []), f"{where}.monthly"),
    )


def _time(value: Any, where: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, date):
        raise _Fault(f"{where} must be a date such as 1987-02-01T00:00:00Z, without quotes")
    moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def deltas_from_table(table: dict[str, Any], source: FilePath) -> Deltas:
    """From the parsed TOML of a file, or of a product's record of one."""
    try:
        version = table.get("format_version", FORMAT_VERSION)
        if _number(version, "format_version", (1, 1e9)) > FORMAT_VERSION:
            raise _Fault(f"deltas of format version {version} need a newer threei; this one reads {FORMAT_VERSION}")
        if "platform" not in table or "channel" not in table:
            raise _Fault("not a deltas file: it needs a platform, and tables such as [channel.hirs5]")
        _table(table, "the file", ("format_version", "platform", "method", "start", "end", "provenance", "channel"))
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
        )
    except (_Fault, InputError) as error:
        raise InputError(f"{source}: {error}") from None


def read_deltas(path: FilePath) -> Deltas:
    return deltas_from_table(read_toml(path), path)
