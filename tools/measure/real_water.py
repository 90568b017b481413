"""Our soundings against an operational product's, and which of the two has the water that the radiances show."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import threei
from threei.core.arrays import Array
from threei.core.soundings import Soundings
from threei.core.swath import Scans, Swath
from threei.formats.legacy.name_map import read_map
from threei.formats.legacy.reference import read_reference
from tools.measure.real_biases import background_of, clear_open_sea, nearest
from tools.measure.tables import markdown

GRAVITY = 9.80665  # m s-2
MOIST = 40.0  # kg m-2: air like that of the operational soundings
WATER = "total_precipitable_water"


def regression_water(spots: Scans) -> Array:
    """(spot,) kg m-2 from AMSU-A's antenna temperatures over sea: Grody et al. (2001), with its empirical scaling."""
    cosine = np.cos(np.radians(spots.satellite_zenith_angle[:, 0]))
    vapour_line, window = np.log(np.maximum(285 - spots.brightness_temperature[:, 0, :2], 1)).T
    theory = cosine * (247.92 - (69.235 - 44.177 * cosine) * cosine - 116.27 * vapour_line + 73.409 * window)
    return 0.942 * theory - 2.17


def operational(path: Path, product: Soundings, name: str) -> tuple[Array, Array]:
    """A variable of the level 2 file that the product was made of: its levels in hPa, and (row, column, level)."""
    reference = read_reference(path, read_map(None), product, ())
    near = nearest(reference.places.latitude, reference.places.longitude, product)[1]
    levels = {
        key.pressure[0] if key.pressure else np.nan: item.values
        for key, item in reference.columns.items()
        if key.name == name and np.isfinite(item.values).all()
    }
    pressure = sorted(levels)
    return np.array(pressure), np.column_stack([levels[level] for level in pressure])[near]


def every_variable(path: Path) -> str:
    """A table of what `compare` gives."""
    report = threei.compare(threei.retrieve(threei.read(path)), path)
    found = {f"`{name}`": item for name, item in report.variables.items() if item.rms > 0}
    columns = {
        "unit": {name: item.units for name, item in found.items()},
        "values": {name: str(item.compared) for name, item in found.items()},
        "mean": {name: f"{item.mean:+.3g}" for name, item in found.items()},
        "rms": {name: f"{item.rms:.3g}" for name, item in found.items()},
    }
    return markdown("Ours less theirs", columns)


def _water(swath: Swath, without: tuple[int, ...] = (), **options: Any) -> Array:
    excluded = [f"amsua{number}" for number in without]
    return threei.retrieve(swath, config={"boxes": {"excluded_channels": excluded}}, **options)[WATER]


def estimates_of_water(path: Path) -> str:
    """A table of the water of the operational soundings' places, found in several ways."""
    swath = threei.read(path)
    product, spots = threei.retrieve(swath), swath.scans["amsua"]
    theirs = operational(path, product, WATER)[1][..., 0]
    ground = operational(path, product, "surface_pressure")[1][..., 0]
    pressure, humidity = operational(path, product, "specific_humidity")
    profile = 100 / GRAVITY * (np.trapezoid(humidity, pressure) + humidity[..., -1] * (ground - pressure[-1]))
    regression = regression_water(spots)[nearest(spots.latitude[:, 0], spots.longitude[:, 0], product)[1]]
    estimates = {
        "Their total": theirs,
        "Their own profile, integrated": profile,
        "Grody's regression": regression,
        "Ours": product[WATER],
        "... without AMSU-A 2, 3 and 15": _water(swath, without=(2, 3, 15)),
        "... without AMSU-A 1, 2, 3 and 15": _water(swath, without=(1, 2, 3, 15)),
        "... without AMSU-A": _water(swath.with_scans({"amsua": None})),
        "... without HIRS": _water(swath.with_scans({"hirs": None})),
        "... without the antenna correction": _water(
            swath.with_scans({"amsua": replace(spots, is_antenna_temperature=None)})
        ),
        "... without self-calibration": _water(swath, self_calibration=False),
    }
    columns = {}
    for label, reference in (("theirs", theirs), ("Grody's", regression)):
        columns[f"less {label}: mean"] = {name: f"{np.nanmean(it - reference):+.1f}" for name, it in estimates.items()}
        columns[f"less {label}: deviation"] = {
            name: f"{np.nanstd(it - reference):.1f}" for name, it in estimates.items()
        }
    stated = np.mean(product[f"{WATER}_error"])
    return markdown("Water, kg m-2", columns) + f"\nOur stated error is {stated:.1f} kg m-2.\n"


def water_against_background(path: Path) -> str:
    """Our water from an IODA file's observations, less Grody's and less ours from the radiances of its background."""
    swath = threei.read(path)
    product, spots = threei.retrieve(swath), swath.scans["amsua"]
    regression = regression_water(spots)[nearest(spots.latitude[:, 0], spots.longitude[:, 0], product)[1]]
    chosen = clear_open_sea(path, product) & (regression > MOIST)
    others = {
        "Grody's regression": regression,
        "ours from the background's radiances": _water(background_of(path, swath)),
    }
    lines = [f"IODA, {chosen.sum()} clear spots of sea with over {MOIST:.0f} kg m-2:"]
    for name, other in others.items():
        difference = (product[WATER] - other)[chosen]
        lines.append(f"  ours less {name}: {np.nanmean(difference):+.1f} ± {np.nanstd(difference):.1f}")
    return "\n".join(lines)
