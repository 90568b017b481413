"""Products against radiosondes or an analysis, as the papers report it (1988, section 3 and Figs. 3 to 6)."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from threei.calibration import differences
from threei.calibration.collocation import Points, Window, closest_of_each
from threei.calibration.differences import HUMIDITY, LAYERS, QUANTITIES, TEMPERATURE, WATER, Differences, Product
from threei.calibration.references import Sondes
from threei.calibration.statistics import HorizontalCorrelation, summary, sums_of
from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.levels import LAYER_BOUNDS
from threei.retrieval.forecast import Forecast

log = logging.getLogger(__name__)

SCREEN = 10.0  # K
BANDS = ("60N-90N", "20N-60N", "20S-20N", "60S-20S", "90S-60S")
_BAND_EDGES = (60, 20, -20, -60)
SKIES = ("clear", "cloudy")
TROPOSPHERE = slice(0, 7)  # the layers from 1000 to 100 hPa


class Tally:
    """The statistics so far."""

    def __init__(self, screen: float | None) -> None:
        screen = SCREEN if screen is None else screen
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


def with_sondes(
    products: Iterable[Product], sondes: Sondes, window: Window, tally: Tally, source: str
) -> dict[str, Any]:
    """A sonde counts once for each platform, with the pass closest to it in time."""
    by_platform = defaultdict(list)
    for product in products:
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
            f"{source}: no radiosonde lies within {window} of an accepted box "
            f"({len(sondes)} launched in the products' period)"
        )
    return tally.result()


def with_analysis(
    products: Iterable[Product], analyses: Sequence[Forecast], hours: float, tally: Tally
) -> dict[str, Any]:
    """Each product takes the file nearest to it in time."""
    for analysis in analyses:
        if len(analysis.levels("temperature")) < 2:
            raise InputError(f"{analysis.source}: an analysis needs temperature on two pressure levels or more")
    unreached = []
    for product in products:
        middle = np.median(product.places.time[product.accepted]) if product.accepted.any() else 0
        nearest = min(analyses, key=lambda analysis: np.abs(analysis.times - middle).min())
        found = differences.against_analysis(product, nearest, hours)
        unreached += [] if len(found.time) else [product.source]
        tally.add(found)
    cause = f"no whole layer within {hours:g} h of an accepted box"
    if not tally.matchups + tally.screened_out:
        span = " to ".join(str(np.datetime64(round(time), "s")) for time in analyses[0].times[[0, -1]])
        raise InputError(f"{analyses[0].source}: the analysis ({span}) has {cause}")
    for path in unreached:
        log.warning("%s: left out: the analysis has %s", path, cause)
    for analysis in analyses:
        if not analysis.quantities & {"specific_humidity", "relative_humidity"}:
            log.warning("%s: no humidity in it, so temperatures are compared dry", analysis.source)
    return tally.result()
