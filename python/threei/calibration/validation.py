"""Products against radiosondes or an analysis, as the papers report it (1988, section 3 and Figs. 3 to 6)."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from threei.calibration import differences
from threei.calibration.collocation import Pairs, Window, closest_of_each
from threei.calibration.differences import Differences
from threei.calibration.quantities import GRIDDED, LAYERS, TOTAL, VIRTUAL, WATER, Product, Values
from threei.calibration.references import Sondes
from threei.calibration.statistics import HorizontalCorrelation, summary, sums_of
from threei.core.arrays import Array, joined
from threei.core.errors import InputError
from threei.core.grids import Grid, day_of
from threei.core.times import iso_time
from threei.products.columns import Places
from threei.products.comparison import Reference
from threei.retrieval.forecast import HUMIDITIES, Forecast

log = logging.getLogger(__name__)

SCREEN = 10.0  # K
BANDS = ("60N-90N", "20N-60N", "20S-20N", "60S-20S", "90S-60S")
_BAND_EDGES = (60, 20, -20, -60)
SKIES = ("clear", "cloudy")
TROPOSPHERE = slice(0, 7)  # the layers from 1000 to 100 hPa


class Tally:
    """The statistics so far. The cells of a grid count by their area, and have no horizontal correlation."""

    def __init__(self, screen: float | None) -> None:
        self.screen, self.matchups, self.screened_out = SCREEN if screen is None else screen, 0, 0
        if not self.screen > 0:
            raise InputError("--screen must be above 0; inf turns it off")
        self._sums: dict[str, Array] = {}  # (band, sky, sum, layer); the last of the sums is the reference's
        self._correlation = HorizontalCorrelation(len(LAYERS[VIRTUAL]))

    def wild(self, values: Values) -> Array:
        """Whether each comparison is off by more than the screen in any layer."""
        return np.any(np.abs(values[VIRTUAL if VIRTUAL in values else GRIDDED]) > self.screen, axis=1)

    def add(self, found: Differences | None, wild: Array | None = None) -> bool:
        """One pass or period, but for its `wild` comparisons. Returns whether it held any at all."""
        if found is None:
            return False
        compared = np.isfinite(np.hstack(list(found.values.values()))).any(axis=1)
        wild = self.wild(found.values) if wild is None else wild
        found = found.select(compared & ~wild)
        self.matchups, self.screened_out = self.matchups + len(found.time), self.screened_out + int(wild.sum())
        band, gridded = np.digitize(found.latitude, _BAND_EDGES), GRIDDED in found.values
        area = np.cos(np.radians(found.latitude)) ** gridded
        for name, values in found.values.items():
            sums = self._sums.setdefault(name, np.zeros((len(BANDS), len(SKIES), 5, values.shape[1])))
            for number, sky in np.ndindex(sums.shape[:2]):
                rows = (band == number) & (found.cloudy == sky)
                reference = sums_of(found.reference[name][rows] + 0 * values[rows], area[rows, None])
                sums[number, sky] += [*sums_of(values[rows], area[rows, None]), reference[2]]
        if not gridded:
            self._correlation.add(Places(found.time, found.latitude, found.longitude), found.values[VIRTUAL])
        return bool(compared.any())

    def result(self) -> dict[str, Any]:
        """As `validate --json` prints it."""
        bands, skies = (
            {"all": slice(None)} | {name: slice(at, at + 1) for at, name in enumerate(names)}
            for names in (BANDS, SKIES)
        )
        return {
            "screen_k": self.screen if np.isfinite(self.screen) else None,
            "matchups": self.matchups,
            "screened_out": self.screened_out,
            "statistics": {
                band: {sky: self._figures(rows, columns) for sky, columns in skies.items()}
                for band, rows in bands.items()
            },
            "horizontal_correlation": self._correlation.result() if VIRTUAL in self._sums else [],
        }

    def _figures(self, bands: slice, skies: slice) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        for name, whole in self._sums.items():
            sums = whole[bands, skies].sum(axis=(0, 1))
            layers = [summary(column[:4]) for column in sums.T]
            for layer, column in zip(layers, sums.T, strict=True) if name in (WATER, TOTAL) else ():
                layer["reference_mean"] = round(column[4] / column[1], 3) if column[0] else None
            figures[name] = layers[0]
            if name in LAYERS:
                figures[name] = [
                    {"bottom_hpa": int(bottom) if np.isfinite(bottom) else None, "top_hpa": int(top), **layer}
                    for (bottom, top), layer in zip(LAYERS[name], layers, strict=True)
                ]
            if name == VIRTUAL:
                figures[f"{VIRTUAL}_1000_100"] = summary(sums[:4, TROPOSPHERE].sum(axis=1))
        return figures


def _once_each(pairs: Iterable[Pairs]) -> list[Array]:
    """For each pass, the mask of its matchups that no other pass comes closer to in time."""
    sonde, seconds = zip(*((part.reference, part.seconds) for part in pairs), strict=True)
    kept = np.zeros(sum(map(len, sonde)), dtype=bool)
    kept[closest_of_each(np.concatenate(sonde), np.concatenate(seconds))] = True
    return np.split(kept, np.cumsum([*map(len, sonde)])[:-1])


def _legacy_by_sonde(files: Iterable[Reference], sondes: Sondes, window: Window) -> tuple[Array, Values]:
    """The sondes that the legacy product meets, in order, and its differences from them."""
    values, pairs = zip(*(differences.legacy_against_sondes(file, sondes, window) for file in files), strict=True)
    met = joined(pairs)
    kept = closest_of_each(met.reference, met.seconds)
    return met.reference[kept], {name: part[kept] for name, part in joined(values).items()}


def with_sondes(
    products: Iterable[Product],
    sondes: Sondes,
    window: Window,
    tally: Tally,
    *,
    fluxes: bool = False,
    surface: Forecast | None = None,
    legacy: Iterable[Reference] | None = None,
) -> dict[str, Any]:
    """A sonde counts once for each platform, with the pass closest to it in time; beside `legacy`, if both meet it."""
    by_platform, passes = defaultdict(list), []
    for product in products:
        platform = str(product.soundings.attributes.get("platform"))
        by_platform[platform].append(differences.against_sondes(product, sondes, window, fluxes, surface))
    for parts in by_platform.values():
        for (found, pairs), kept in zip(parts, _once_each(pairs for _, pairs in parts), strict=True):
            passes.append((found.select(kept), pairs.reference[kept]))
    if legacy is None:
        for found, _ in passes:
            tally.add(found)
        return tally.result()
    (met, theirs), beside = _legacy_by_sonde(legacy, sondes, window), Tally(tally.screen)
    held = {name: np.any(np.isfinite(values), axis=0) for name, values in theirs.items()}
    for found, sonde in passes:
        shared = np.isin(sonde, met)
        found, rows = found.select(shared), np.searchsorted(met, sonde[shared])
        ours, other = differences.in_common(found, {name: values[rows] for name, values in theirs.items()}, held)
        wild = tally.wild(found.values) | tally.wild({VIRTUAL: theirs[VIRTUAL][rows]})
        tally.add(ours, wild)
        beside.add(other, wild)
    return tally.result() | {"legacy": beside.result()}


def with_analysis(inputs: Iterable[Product | Grid], analysis: Forecast, hours: float, tally: Tally) -> dict[str, Any]:
    """A product's boxes at their own times; a grid's cells against the mean of the analysis over each period."""
    if len(analysis.levels("temperature")) < 2:
        raise InputError(f"{analysis.source}: an analysis needs temperature on two pressure levels or more")
    unreached, cause = [], f"no whole layer within {hours:g} h of an accepted box"
    record: dict[str, Any] = {}
    for item in inputs:
        if isinstance(item, Product):
            unreached += [] if tally.add(differences.against_analysis(item, analysis, hours)) else [item.source]
            continue
        for step, (start, end) in enumerate(item.periods):
            times, day = analysis.times[(analysis.times >= start) & (analysis.times < end)], day_of(start)
            cause = "no whole layer in a filled cell and its period"
            if tally.add(differences.grid_against_analysis(item, step, analysis, times)):
                record.setdefault("analysis_times", {})[day] = len(times)
                if 0 < np.ptp(times) < (end - start) / 2:
                    log.warning("%s: the analysis spans under half of the period from %s", item.path, day)
            elif item.read("box_count", step).any():
                unreached.append(f"{item.path}, {day}")
    if not tally.matchups + tally.screened_out:
        span = " to ".join(map(iso_time, analysis.times[[0, -1]]))
        raise InputError(f"{analysis.source}: the analysis ({span}) has {cause}")
    for name in unreached:
        log.warning("%s: left out: the analysis has %s", name, cause)
    if not analysis.quantities & set(HUMIDITIES):
        log.warning("%s: no humidity in it, so temperatures are compared dry", analysis.source)
    return tally.result() | record
