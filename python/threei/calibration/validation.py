"""Products against radiosondes or an analysis, as the papers report it (1988, section 3 and Figs. 3 to 6)."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from threei.calibration import differences
from threei.calibration.collocation import Points, Window, closest_of_each
from threei.calibration.differences import HUMIDITY, LAYERS, QUANTITIES, TEMPERATURE, WATER, Differences, Product
from threei.calibration.statistics import HorizontalCorrelation, summary, sums_of
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.levels import LAYER_BOUNDS
from threei.core.progress import Step, log_step
from threei.formats.fields.forecast import read_forecast
from threei.formats.products.product import read_product_attributes
from threei.formats.sondes.files import read_sondes

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
SCREEN = 10.0  # K
BANDS = ("60N-90N", "20N-60N", "20S-20N", "60S-20S", "90S-60S")
_BAND_EDGES = (60, 20, -20, -60)
SKIES = ("clear", "cloudy")
TROPOSPHERE = slice(0, 7)  # the layers from 1000 to 100 hPa


class Tally:
    """The statistics so far."""

    def __init__(self, screen: float) -> None:
        if not screen > 0:
            raise InputError("--screen must be above 0; inf turns it off")
        self.screen, self.matchups, self.screened_out = screen, 0, 0
        self._sums = np.zeros((len(BANDS), len(SKIES), 3, QUANTITIES))
        self._correlation = HorizontalCorrelation(LAYERS)

    def add(self, found: Differences) -> None:
        """One pass. A comparison that is off by more than the screen in any layer is left out whole."""
        wild = (np.abs(found.values[:, TEMPERATURE]) > self.screen).any(axis=1)
        found = found.select(found.compared & ~wild)
        self.matchups, self.screened_out = self.matchups + len(found.time), self.screened_out + int(wild.sum())
        band = np.digitize(found.latitude, _BAND_EDGES)
        for number, sky in np.ndindex(self._sums.shape[:2]):
            self._sums[number, sky] += sums_of(found.values[(band == number) & (found.cloudy == sky)])
        self._correlation.add(Points(found.time, found.latitude, found.longitude), found.values[:, TEMPERATURE])

    def result(self) -> dict[str, Any]:
        """As `validate --json` prints it."""
        by_band = {"all": self._sums.sum(axis=0), **dict(zip(BANDS, self._sums, strict=True))}
        return {
            "screen_k": self.screen if np.isfinite(self.screen) else None,
            "matchups": self.matchups,
            "screened_out": self.screened_out,
            "statistics": {
                band: {"all": _figures(sums.sum(axis=0))} | dict(zip(SKIES, map(_figures, sums), strict=True))
                for band, sums in by_band.items()
            },
            "horizontal_correlation": self._correlation.result(),
        }


def _figures(sums: Array) -> dict[str, Any]:
    def by_layer(columns: Array) -> list[dict[str, Any]]:
        return [
            {"bottom_hpa": int(LAYER_BOUNDS[layer]), "top_hpa": int(LAYER_BOUNDS[layer + 1]), **summary(column)}
            for layer, column in enumerate(columns.T)
        ]

    return {
        "virtual_temperature": by_layer(sums[:, TEMPERATURE]),
        "virtual_temperature_1000_100": summary(sums[:, TROPOSPHERE].sum(axis=1)),
        "relative_humidity": by_layer(sums[:, HUMIDITY]),
        "total_precipitable_water": summary(sums[:, WATER]),
    }


def distinct(paths: Sequence[FilePath]) -> list[FilePath]:
    """Each file once, in an order that does not depend on the one given."""
    return [path for _, path in sorted({os.path.realpath(path): path for path in paths}.items())]


def period_of(paths: Sequence[FilePath], window: Window) -> tuple[float, float]:
    """The times at which a reference could match one of these products."""
    times = []
    for attributes in map(read_product_attributes, paths):
        try:
            times += [
                datetime.fromisoformat(attributes[f"time_coverage_{end}"]).timestamp() for end in ("start", "end")
            ]
        except (KeyError, TypeError, ValueError):
            return -np.inf, np.inf
    return min(times) - window.seconds - 1, max(times) + window.seconds + 1


def heading(reference: str, paths: Sequence[FilePath], window: Window) -> dict[str, Any]:
    """What every kind of report begins with."""
    return {
        "format_version": FORMAT_VERSION,
        "reference": reference,
        "products": len(paths),
        "kilometres": None if reference == "analysis" else window.kilometres,
        "hours": window.hours,
    }


def _products(paths: Sequence[FilePath], on_step: Step) -> Iterator[Product]:
    for path in paths:
        on_step(os.path.basename(path))
        yield Product(path)


def validate_with_sondes(
    paths: Sequence[FilePath],
    sonde_paths: Sequence[FilePath],
    window: Window,
    screen: float = SCREEN,
    on_step: Step = log_step,
) -> dict[str, Any]:
    """A sonde counts once for each platform, with the pass closest to it in time."""
    paths, tally = distinct(paths), Tally(screen)
    sondes = read_sondes(sonde_paths, period_of(paths, window))
    by_platform = defaultdict(list)
    for product in _products(paths, on_step):
        platform = str(product.soundings.attributes.get("platform"))
        by_platform[platform].append(differences.against_sondes(product, sondes, window))
    for parts in by_platform.values():
        passes, sonde, seconds = zip(*parts, strict=True)
        kept = np.zeros(sum(map(len, sonde)), dtype=bool)
        kept[closest_of_each(np.concatenate(sonde), np.concatenate(seconds))] = True
        for found, own in zip(passes, np.split(kept, np.cumsum([*map(len, sonde)])[:-1]), strict=True):
            tally.add(found.select(own))
    if not tally.matchups + tally.screened_out:
        raise InputError(
            f"{sonde_paths[0]}: no radiosonde lies within {window} of an accepted box "
            f"({len(sondes)} launched in the products' period)"
        )
    return heading("sondes", paths, window) | tally.result()


def validate_with_analysis(
    paths: Sequence[FilePath],
    analysis_paths: Sequence[FilePath],
    window: Window,
    screen: float = SCREEN,
    on_step: Step = log_step,
) -> dict[str, Any]:
    """Each product takes the file nearest to it in time."""
    paths, tally = distinct(paths), Tally(screen)
    analyses = [read_forecast(path) for path in analysis_paths]
    for analysis in analyses:
        if len({plane.pressure for plane in analysis.planes if plane.quantity == "temperature"}) < 2:
            raise InputError(f"{analysis.source}: an analysis needs temperature on two pressure levels or more")
    unreached = []
    for path, product in zip(paths, _products(paths, on_step), strict=True):
        middle = np.median(product.places.time[product.accepted]) if product.accepted.any() else 0
        nearest = min(analyses, key=lambda analysis: np.abs(analysis.times - middle).min())
        found = differences.against_analysis(product, nearest, window.hours)
        unreached += [] if len(found.time) else [path]
        tally.add(found)
    cause = f"no whole layer within {window.hours:g} h of an accepted box"
    if len(unreached) == len(paths):
        span = " to ".join(str(np.datetime64(round(time), "s")) for time in analyses[0].times[[0, -1]])
        raise InputError(f"{analysis_paths[0]}: the analysis ({span}) has {cause}")
    for path in unreached:
        log.warning("%s: left out: the analysis has %s", path, cause)
    for analysis in analyses:
        if not analysis.quantities & {"specific_humidity", "relative_humidity"}:
            log.warning("%s: no humidity in it, so temperatures are compared dry", analysis.source)
    return heading("analysis", paths, window) | tally.result()
