"""The observations of one pass, as the readers deliver them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from threei.core.arrays import Array

_OWN_FIELDS = ("hirs", "msu", "amsua")


@dataclass(frozen=True)
class Scans:
    """The Earth views of one instrument, lines in order of time. NaN marks whatever is missing or bad."""

    time: Array  # (line,) float64, seconds since 1970-01-01 UTC; finite and increasing
    latitude: Array  # (line, spot) degree
    longitude: Array  # (line, spot) degree, -180 to 180
    satellite_zenith_angle: Array  # (line, spot) degree, never negative
    brightness_temperature: Array  # (line, spot, channel) K; every channel in order (HIRS: 1 to 19)
    solar_zenith_angle: Array | None = None  # (line, spot) degree
    albedo: Array | None = None  # (line, spot) percent, not divided by the cosine of the solar zenith angle
    surface_altitude: Array | None = None  # (line, spot) m; overrides the topography
    water_fraction: Array | None = None  # (line, spot) 0 to 1; overrides the topography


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
