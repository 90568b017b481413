"""The satellites, and the channels on which the retrieval works."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache

from threei.core.errors import InputError
from threei.core.shipped import shipped

HIRS_CHANNELS = 19  # channel 20, the visible one, is carried as albedo
MICROWAVE_CHANNELS = {"msu": 4, "amsua": 15}
_MSU_STAND_INS = {"msu": (1, 2, 3, 4), "amsua": (3, 5, 7, 9)}


@dataclass(frozen=True)
class Platform:
    """A satellite. Arrays over "channel" hold HIRS 1 to 19, then every microwave channel."""

    name: str
    wmo_id: int
    hirs_version: int  # HIRS/2, /3 or /4
    microwave: str  # "msu" or "amsua"
    transmittances: str  # its HIRS in the forward model's coefficient file

    @property
    def channels(self) -> tuple[str, ...]:
        """Their names: "hirs1" to "hirs19", then "msu1" or "amsua1" onward."""
        counts = {"hirs": HIRS_CHANNELS, self.microwave: MICROWAVE_CHANNELS[self.microwave]}
        return tuple(f"{sensor}{number + 1}" for sensor, count in counts.items() for number in range(count))

    def msu(self, number: int) -> int:
        """The index of MSU channel 1 to 4, or of the AMSU-A channel that plays its part."""
        return HIRS_CHANNELS + _MSU_STAND_INS[self.microwave][number - 1] - 1


@cache
def platforms() -> tuple[Platform, ...]:
    table = tomllib.loads(shipped("platforms.toml").read_text(encoding="utf-8"))
    return tuple(Platform(name=name, **entry) for name, entry in table.items())


def _plain(spelling: str) -> str:
    return re.sub(r"(?<=[a-z])0+(?=\d)", "", re.sub(r"[^a-z0-9]", "", spelling.lower()))


def find_platform(spelling: str) -> Platform:
    """The platform however it is spelt: "NOAA-9", "noaa9", "NOAA 09"."""
    for platform in platforms():
        if _plain(platform.name) == _plain(spelling):
            return platform
    raise InputError(f"unknown platform {spelling!r}; known: {', '.join(known.name for known in platforms())}")
