"""From the files of many passes to a platform's deltas. One pass is in memory at a time."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from threei import __version__
from threei.api.simulation import gamma_of
from threei.batch.passes import Pass, Unusable, examine, find_files, make_passes
from threei.calibration.against_library import deltas_from_views
from threei.calibration.against_sondes import deltas_from_matchups
from threei.calibration.climate import ClearViews, clear_views
from threei.calibration.collocation import Window
from threei.calibration.error_budget import ANALYSED_SEA, OTHER
from threei.calibration.fitting import Options
from threei.calibration.matchups import Matchups, find_matchups
from threei.core.arrays import FilePath
from threei.core.boxes import Boxes
from threei.core.errors import InputError
from threei.core.progress import Step, log_step
from threei.formats.fields.forecast import Forecast
from threei.formats.observations.passes import Description, read
from threei.formats.products.deltas_file import SCAN_POSITIONS, ChannelDelta, Deltas
from threei.formats.sondes.files import read_sondes
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.boxing.boxes import make_boxes
from threei.retrieval.config import Config, edition_config
from threei.retrieval.screening.screen import air_masses

log = logging.getLogger(__name__)


def _described(paths: Sequence[FilePath]) -> Iterator[Description]:
    """In a folder, files of other kinds are passed over, as by `batch`."""
    for path, named in find_files(os.fspath(path) for path in paths).items():
        if not isinstance(found := examine(path), Unusable):
            yield found
        elif named or not found.something_else:
            raise InputError(found.cause)


def passes_in(paths: Sequence[FilePath]) -> list[Pass]:
    """The passes of one platform in these files and folders, each HIRS file with its microwave files."""
    files = list(_described(paths))
    for file in files:
        if file.platform != files[0].platform:
            raise InputError(
                f"{file.path}: from {file.platform}, but {files[0].path} from {files[0].platform}; "
                "calibrate one platform at a time"
            )
    passes = make_passes(files)
    if not passes:
        raise InputError(f"{paths[0]}: no HIRS data among the inputs, which calibration needs")
    return passes


@dataclass(frozen=True)
class Calibration:
    """The passes, and all that both methods need."""

    passes: list[Pass]
    library: Library
    config: Config = field(default_factory=edition_config)
    options: Options = field(default_factory=Options)
    gamma: Mapping[str, float] = field(default_factory=dict)
    on_step: Step = log_step

    @property
    def model(self) -> ForwardModel:
        platform = find_platform(self.passes[0].platform)
        return forward_model(platform).with_gamma(gamma_of(platform, self.gamma))

    @property
    def period(self) -> tuple[float, float]:
        return min(one.start for one in self.passes), max(one.end for one in self.passes)

    def against_sondes(
        self, paths: Sequence[FilePath], window: Window | None = None, forecasts: Sequence[Forecast] = ()
    ) -> Deltas:
        """Of several forecasts, each pass takes the one nearest in time."""
        model, window, (start, end) = self.model, window or Window(), self.period
        sondes = read_sondes(paths, (start - window.seconds, end + window.seconds))
        parts = []
        for boxes in self._boxes(forecasts) if len(sondes) else ():
            air_mass = air_masses(boxes, model, self.library) if self.options.air_mass else None
            if (found := find_matchups(boxes, sondes, model, self.library, window, air_mass)) is not None:
                parts.append(found)
        if not parts:
            span = " to ".join(str(np.datetime64(round(time), "s")) for time in (start, end))
            raise InputError(
                f"{paths[0]}: no radiosonde lies within {window} of the passes ({span}; {len(sondes)} launched then)"
            )
        matchups = Matchups.joined(parts)
        entries, clear = deltas_from_matchups(matchups, model, self.library, self.options)
        seen = np.unique(matchups.scan_position[clear])
        if self.options.scan and len(seen) < SCAN_POSITIONS / 2:
            log.warning(
                "--scan: clear matchups cover %d of the %d positions; the rest is extrapolated",
                len(seen),
                SCAN_POSITIONS,
            )
        clear = clear.sum(axis=1) > 0
        record = {
            "kilometres": window.kilometres,
            "hours": window.hours,
            "matchups": len(matchups),
            "clear_matchups": int(clear.sum()),
            "clear_over_open_sea": int((clear & (matchups.surface != OTHER)).sum()),
            "with_forecast_sea_temperature": int((clear & (matchups.surface == ANALYSED_SEA)).sum()),
        }
        return self._deltas("sondes", entries, record)

    def against_library(self) -> Deltas:
        if self.options.air_mass:
            raise InputError("--air-mass needs --sondes: the library cannot tell an air mass's bias from its weather")
        model = self.model
        views = ClearViews.joined([clear_views(boxes.spots, model, self.library) for boxes in self._boxes()])
        record = {"clear_spots": len(views.time), "clear_over_open_sea": int(views.sea.sum())}
        return self._deltas("library", deltas_from_views(views, model, self.library, self.options), record)

    def _boxes(self, forecasts: Sequence[Forecast] = ()) -> Iterator[Boxes]:
        for one in self.passes:
            self.on_step(os.path.basename(one.inputs[0]))
            middle = (one.start + one.end) / 2
            nearest = min(forecasts, key=lambda forecast: np.abs(forecast.times - middle).min(), default=None)
            yield make_boxes(read(one.inputs), self.config, nearest)

    def _deltas(self, method: str, entries: list[ChannelDelta], record: dict[str, Any]) -> Deltas:
        platform = self.model.platform
        channels = {
            name: replace(entry, gamma=self.gamma.get(name, 1.0))
            for name, entry in zip(platform.channels, entries, strict=True)
        }
        provenance = {"threei_version": __version__, "library": self.library.name, "passes": len(self.passes)}
        return Deltas(platform.name, channels, method, *self.period, provenance | record)
