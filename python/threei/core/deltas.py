"""A platform's calibration: each channel's δ, observed minus computed brightness temperature, and its γ."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.output import toml_text

log = logging.getLogger(__name__)

FORMAT_VERSION = 3
SCAN_POSITIONS = 56  # of the terms across the scan: HIRS's spots, onto which every instrument is mapped
AIR_MASSES = ("tropical", "midlatitude", "polar")
LARGEST_DELTA = 20.0  # K
GAMMA_RANGE = (0.5, 2.0)
GAIN_RANGE = (-0.3, 0.3)
STALE_AFTER = 183 * 86400.0  # s beyond the period of the matchups
UNKNOWN_DELTA = 1.5  # K: the size of a δ before it is determined; real ones are a kelvin or two
UNSTATED_ERROR = 0.3  # K, of a δ that comes without a standard error: about that of one from radiosondes
DRIFT = 0.3 / (365.25 * 86400)  # K/s beyond the period of the matchups; our own round value

_INTRODUCTION = """\
# threei deltas. delta is observed minus computed brightness temperature, in K: `retrieve --deltas` subtracts it.
# Monthly values take its place. The terms scan, air_mass, gain, daylight and orbit add to it.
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
    monthly: dict[str, Bias] = field(default_factory=dict)  # in the middle of each month: "1987-02"
    gain: float | None = None  # K for each K that the observation lies above `pivot`
    pivot: float | None = None  # K
    daylight: float | None = None  # K, times the root of the cosine of the solar zenith angle
    orbit: tuple[float, ...] | None = None  # K, times sin u, cos u and cos 2u, of the angle from the ascending node
    drift_error: float | None = None  # K a decade: the standard error of the trend of δ

    def at(self, time: ArrayLike, part: Callable[[Bias], float]) -> Array:
        """A part of the bias: linear between the middles of the months, if there are any, and constant beyond."""
        nodes = [(middle_of(month), part(bias)) for month, bias in sorted(self.monthly.items())] or [
            (0, part(self.bias))
        ]
        return np.interp(np.asarray(time, dtype=float), *np.transpose(nodes))

    def as_table(self) -> dict[str, Any]:
        return dict(
            corrected=self.corrected,
            note=self.note,
            **vars(self.bias),
            gamma=self.gamma,
            gain=self.gain,
            pivot=self.pivot,
            daylight=self.daylight,
            orbit=self.orbit,
            drift_error=self.drift_error,
            scan=self.scan,
            air_mass=self.air_mass and dict(zip(AIR_MASSES, self.air_mass, strict=True)),
            monthly=[dict(month=month, **vars(bias)) for month, bias in sorted(self.monthly.items())] or None,
        )


@dataclass(frozen=True)
class Correlations:
    """Between the errors of some channels' δ, and between those of its trend."""

    channels: tuple[str, ...]
    delta: tuple[tuple[float, ...], ...]
    drift: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Deltas:
    """The corrections for one platform. Methods take the names of the channels wanted, and answer in their order."""

    platform: str
    channels: dict[str, ChannelDelta]  # by name; one left out is not corrected
    method: str | None = None  # the reference: "archive" for none, "sondes", "analysis" or "climate"
    start: float | None = None  # of the observations used, seconds since 1970
    end: float | None = None
    provenance: dict[str, Any] = field(default_factory=dict)  # for people; nothing depends on it
    source: str = "deltas"  # the file read
    antenna_corrected: bool = False  # else δ is of the microwave values as their files hold them, as in version 1
    correlation: Correlations | None = None  # without it, the errors are independent

    def _entries(self, channels: Sequence[str]) -> list[ChannelDelta]:
        return [self.channels.get(name, ChannelDelta(corrected=False)) for name in channels]

    def gammas(self, channels: Sequence[str]) -> Array:
        """The power to which the forward model raises each transmittance."""
        return np.array([entry.gamma for entry in self._entries(channels)])

    def covers(self, channels: Sequence[str]) -> Array:
        """The mask of those that have a δ."""
        return np.array([entry.corrected for entry in self._entries(channels)], bool)

    def holds(self, channels: Sequence[str], term: str) -> Array:
        """The mask of those whose δ has a term, such as "scan"."""
        return np.array([entry.corrected and getattr(entry, term) is not None for entry in self._entries(channels)])

    def for_antenna_temperatures(self, channels: Sequence[str]) -> Array:
        """The mask of those whose δ takes the place of the antenna correction, where a file comes without it."""
        return self.covers(channels) & (not self.antenna_corrected)

    @property
    def corrected(self) -> Array:
        """Whether each entry of `channels` is."""
        return np.array([entry.corrected for entry in self.channels.values()], bool)

    @property
    def by_air_mass(self) -> bool:
        """Whether `delta` has any use for the air mass."""
        return any(entry.corrected and entry.air_mass for entry in self.channels.values())

    def delta(
        self, channels: Sequence[str], time: ArrayLike, spot: ArrayLike | None = None, air_mass: ArrayLike | None = None
    ) -> Array:
        """δ in K, (..., channel), to subtract from the observations. The other arguments broadcast.

        `time` is in seconds since 1970, `spot` counts the HIRS spots of a line from 0 and may lie between them, and
        `air_mass` is 0, 1 or 2. None, or a negative air mass, leaves that term out.
        """
        shape = np.broadcast_shapes(*(np.shape(part) for part in (time, spot, air_mass) if part is not None))
        delta = np.zeros((*shape, len(channels)))
        for channel, entry in enumerate(self._entries(channels)):
            if not entry.corrected:
                continue
            delta[..., channel] = entry.at(time, lambda bias: bias.delta)
            if entry.scan and spot is not None:
                delta[..., channel] += np.interp(np.asarray(spot, dtype=float), np.arange(SCAN_POSITIONS), entry.scan)
            if entry.air_mass and air_mass is not None:
                delta[..., channel] += np.array([*entry.air_mass, 0.0])[np.maximum(air_mass, -1)]
        return delta

    def by_scene(self, channels: Sequence[str], observed: Array, sun: Array, orbit: Array) -> Array:
        """K to subtract beside `delta`, in the shape of `observed`, (..., channel) K. `sun` (...) is the cosine of the
        solar zenith angle, 0 at night, and `orbit` is (..., 3): sin u, cos u and cos 2u.
        """
        entries = [entry if entry.corrected else ChannelDelta() for entry in self._entries(channels)]
        terms = [(it.gain or 0, it.pivot or 0, it.daylight or 0, *(it.orbit or (0, 0, 0))) for it in entries]
        gain, pivot, daylight, *around = np.array(terms, float).T
        bias = gain * (observed - pivot) + orbit @ np.array(around)
        lit = np.flatnonzero(daylight)
        bias[..., lit] += np.sqrt(sun)[..., None] * daylight[lit]
        return bias

    def error(self, channels: Sequence[str], time: float) -> Array:
        """One standard deviation of δ in K, (channel,), with the drift since its matchups; NaN where there is no δ."""
        stated = [
            entry.at(time, lambda bias: UNSTATED_ERROR if bias.standard_error is None else bias.standard_error)
            for entry in self._entries(channels)
        ]
        drift = min(DRIFT * self._gap(np.array(time)), UNKNOWN_DELTA)
        return np.where(self.covers(channels), np.hypot(stated, drift), np.nan)

    def covariance(self, channels: Sequence[str], time: float) -> Array:
        """(channel, channel) K2, of the errors of δ; 0 where there is none."""
        return self._correlated(channels, np.nan_to_num(self.error(channels, time)), "delta")

    def drift_covariance(self, channels: Sequence[str]) -> Array | None:
        """Likewise of its change in a decade; None if that is not stated."""
        errors = np.array([entry.drift_error or 0 for entry in self._entries(channels)])
        return self._correlated(channels, errors, "drift") if errors.any() else None

    def _correlated(self, channels: Sequence[str], errors: Array, kind: str) -> Array:
        correlation = np.eye(len(channels))
        if self.correlation is not None:
            pick = np.equal.outer(np.array(channels), np.array(self.correlation.channels))
            listed = pick @ np.array(getattr(self.correlation, kind)) @ pick.T
            variances, axes = np.linalg.eigh(np.where(correlation, 1, listed))
            correlation = axes * variances.clip(0) @ axes.T  # rounding may have left it indefinite
        return correlation * np.outer(errors, errors)

    def around(self, start: float, end: float) -> "Deltas":
        """With only the months that bear on the times from `start` to `end`."""

        def trimmed(entry: ChannelDelta) -> ChannelDelta:
            months = sorted(entry.monthly)
            first, last = np.searchsorted([middle_of(month) for month in months], [start, end])
            return replace(
                entry, monthly={month: entry.monthly[month] for month in months[max(first - 1, 0) : last + 1]}
            )

        return replace(self, channels={name: trimmed(entry) for name, entry in self.channels.items()})

    def _gap(self, times: Array) -> float:
        """Seconds from the period of the matchups; 0 if either is unknown."""
        if not times.size or self.start is None or self.end is None:
            return 0.0
        return float(max(self.start - times.max(), times.min() - self.end, 0))

    def check(self, platform: str, time: ArrayLike = ()) -> None:
        """Refuse another platform's observations, and warn of those far outside the period of the matchups."""
        if platform != self.platform:
            raise InputError(f"{self.source}: these deltas are for {self.platform}, the observations from {platform}")
        if (gap := self._gap(np.asarray(time, dtype=float))) > STALE_AFTER:
            log.warning("%s: these deltas come from observations %.0f days from this pass", self.source, gap / 86400)

    def as_table(self) -> dict[str, Any]:
        """The contents of the file."""
        start, end = (
            None if time is None else datetime.fromtimestamp(round(time), UTC) for time in (self.start, self.end)
        )
        return dict(
            format_version=FORMAT_VERSION,
            platform=self.platform,
            method=self.method,
            antenna_corrected=self.antenna_corrected,
            start=start,
            end=end,
            provenance=self.provenance or None,
            channel={name: entry.as_table() for name, entry in self.channels.items()},
            correlation=self.correlation and vars(self.correlation),
        )

    @cached_property
    def text(self) -> str:
        """The file, which a product records whole."""
        return _INTRODUCTION + toml_text(self.as_table())


@cache
def middle_of(month: str) -> float:
    edges = (np.datetime64(month, "M") + np.array([0, 1], "timedelta64[M]")).astype("datetime64[s]")
    return float(edges.astype(np.int64).mean())
