"""What the readers of forecasts look for, by the names that the centres give it, and what they deliver."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from threei.core import units
from threei.retrieval.forecast import Series

MAX_POINTS = 30_000_000  # of one plane: a twentieth of a degree
LONGEST_MEAN = 86400.0  # s; the user is told of a mean over longer
WIND_HEIGHT = 10.0  # m


@dataclass(frozen=True)
class Quantity:
    """A table of quantities.toml, which explains the keys."""

    kind: str
    limits: tuple[float, float]
    standard_names: str
    names: str
    on_levels: bool = False

    @property
    def known(self) -> units.Units:
        return getattr(units, self.kind)


_TABLES = tomllib.loads(Path(__file__).with_name("quantities.toml").read_text(encoding="utf-8"))
QUANTITIES = {name: Quantity(**table) for name, table in _TABLES.items()}
WINDS = ("wind_speed", "eastward_wind", "northward_wind")
BY_NAME = {
    units.plain_name(name): quantity
    for quantity, item in QUANTITIES.items()
    for name in f"{item.names} {item.standard_names}".split()
}
# Names that mean these only where the file says that the field is at the surface.
AT_SURFACE = dict.fromkeys(("t", "tmp"), "skin_temperature") | {"pres": "surface_pressure"}
AT_SURFACE |= dict.fromkeys(("gh", "hgt", "h"), "surface_altitude")


class Elsewhere(Exception):
    """A field of a known name that is not what we take, such as the temperature at 2 m. It says where that lies."""


@dataclass
class Listing:
    """What one file holds."""

    series: list[Series] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)  # what was passed over and why, each once
    elsewhere: dict[str, str] = field(default_factory=dict)  # likewise by quantity, of interest only if that is lacking
