"""The observations of one pass, as the readers deliver them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from threei.core.arrays import Array, FilePath

_OWN_FIELDS = ("hirs", "msu", "amsua")


@dataclass(frozen=True)
class Scans:
    """The Earth views of one instrument, lines in order of time. NaN marks whatever is missing or bad.

    Of scattered spots each is a line of its own, one spot long, and times may repeat.
    """

    time: Array  # (line,) float64, seconds since 1970-01-01 UTC; finite and increasing
    latitude: Array  # (line, spot) degree
    longitude: Array  # (line, spot) degree, -180 to 180
    satellite_zenith_angle: Array  # (line, spot) degree, never negative
    brightness_temperature: Array  # (line, spot, channel) K; every channel in order (HIRS: 1 to 19)
    solar_zenith_angle: Array | None = None  # (line, spot) degree
    albedo: Array | None = None  # (line, spot) percent, not divided by the cosine of the solar zenith angle
    surface_altitude: Array | None = None  # (line, spot) m; overrides the topography
    water_fraction: Array | None = None  # (line, spot) 0 to 1; overrides the topography
    scan_position: Array | None = None  # (line, 1) of scattered spots: the spot's number in its scan, from 1
    is_antenna_temperature: Array | None = None  # (line,) bool: the antenna correction is still to be made

    @property
    def scattered(self) -> bool:
        return self.scan_position is not None

    @property
    def antenna_corrected(self) -> bool:
        return self.is_antenna_temperature is None or not self.is_antenna_temperature.any()

    def __repr__(self) -> str:
        lines, spots, channels = self.brightness_temperature.shape
        extent = f"{lines} scattered spots" if self.scattered else f"{lines} lines of {spots} spots"
        valid = np.isfinite(self.brightness_temperature).sum() / max(lines * spots * channels, 1)
        kind = "" if self.antenna_corrected else ", antenna temperatures"
        return f"<Scans: {extent}, {channels} channels, {100 * valid:.1f} % valid{kind}>"


@dataclass(frozen=True)
class Swath:
    """One platform's instruments over one pass, each under the name of its table in `data/instruments/`."""

    platform: str  # as in `threei.instruments.platforms`: "NOAA-9", "Metop-B", "TIROS-N"
    hirs: Scans | None = None
    msu: Scans | None = None
    amsua: Scans | None = None
    sources: tuple[str, ...] = ()  # the files read
    faults: tuple[str, ...] = ()  # what was wrong or lost, one line each: "FILE: cause"
    others: Mapping[str, Scans] = field(default_factory=dict)  # the instruments that have no field above

    @property
    def scans(self) -> dict[str, Scans]:
        """Every instrument that is here, by name."""
        own = {name: getattr(self, name) for name in _OWN_FIELDS}
        return {name: scans for name, scans in {**own, **self.others}.items() if scans is not None}

    def with_scans(self, scans: Mapping[str, Scans | None]) -> "Swath":
        """The swath with these instruments added or replaced; None removes one."""
        merged = {name: item for name, item in {**self.scans, **scans}.items() if item is not None}
        hirs, msu, amsua = (merged.pop(name, None) for name in _OWN_FIELDS)
        return replace(self, hirs=hirs, msu=msu, amsua=amsua, others=merged)

    @property
    def microwave(self) -> Scans | None:
        return self.msu if self.msu is not None else self.amsua

    @property
    def amsub(self) -> Scans | None:
        return self.others.get("amsub")

    @property
    def mhs(self) -> Scans | None:
        return self.others.get("mhs")

    @property
    def scattered(self) -> bool:
        """Whether it holds single spots, and not scan lines. That is so of all its instruments or of none."""
        return any(scans.scattered for scans in self.scans.values())

    def __repr__(self) -> str:
        time = np.concatenate([[], *(scans.time[np.isfinite(scans.time)] for scans in self.scans.values())])
        span = [f"{np.datetime64(int(end(time)), 's')}Z" for end in (np.min, np.max) if len(time)]
        rows = [f"  {name:<7}{repr(scans)[8:-1]}" for name, scans in self.scans.items()]
        counts = f"  files: {len(self.sources)}, faults: {len(self.faults)}>"
        return "\n".join([f"<Swath of {self.platform}, {' to '.join(span) or 'empty'}", *rows, counts])

    def to_netcdf(self, path: FilePath) -> None:
        """Write a swath file, whole or not at all."""
        from threei.formats.observations.swath_file import write_swath

        write_swath(self, path)

    def to_xarray(self) -> Any:
        """An `xarray.DataTree` with a node for each instrument, as xarray would open the swath file."""
        from threei.formats.observations.swath_file import as_tree

        return as_tree(self)
