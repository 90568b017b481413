"""The observations of one pass, as the readers deliver them."""

from dataclasses import dataclass

from threei.core.arrays import Array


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
    """One platform's instruments over one pass. Lines hold 56 (HIRS), 11 (MSU) or 30 (AMSU-A) spots."""

    platform: str  # as in `threei.instruments.platforms`: "NOAA-9", "Metop-B", "TIROS-N"
    hirs: Scans | None = None
    msu: Scans | None = None
    amsua: Scans | None = None
    sources: tuple[str, ...] = ()  # the files read
    faults: tuple[str, ...] = ()  # what was wrong or lost, one line each: "FILE: cause"

    @property
    def microwave(self) -> Scans | None:
        return self.msu if self.msu is not None else self.amsua
