"""The 3I retrieval, step by step (Chedin 1988, section 2)."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from threei.core.boxes import Boxes
from threei.core.deltas import Deltas
from threei.core.progress import Step, log_step
from threei.core.quality import Quality
from threei.core.soundings import Soundings
from threei.core.swath import Swath
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.library.tables_grid import tovs
from threei.retrieval.assembly import product_variables
from threei.retrieval.boxing.boxes import make_boxes, remove_deltas
from threei.retrieval.boxing.mapping import microwave_noisiness
from threei.retrieval.config import Config
from threei.retrieval.estimate import Estimate
from threei.retrieval.forecast import Forecast
from threei.retrieval.forecast_check import disagrees_with_forecast
from threei.retrieval.provenance import global_attributes
from threei.retrieval.screening.screen import Screening, air_masses, screen

STEPS = 4  # calls of `on_step`


class Edition(Protocol):
    """A module that turns screened boxes into profiles."""

    def invert(
        self, boxes: Boxes, screening: Screening, model: ForwardModel, library: Library, config: Config
    ) -> Estimate: ...


def retrieve_pass(
    swath: Swath,
    settings: Config,
    atmospheres: Library,
    fields: Forecast | None = None,
    corrections: Deltas | None = None,
    on_step: Step = log_step,
) -> Soundings:
    """The product, less the names of the library's and the forecast's files, which `threei.retrieve` adds."""
    platform = tovs(find_platform(swath.platform))
    model = forward_model(platform)
    if corrections is not None:
        model = model.with_gamma(corrections.gammas(model.platform.channels))

    on_step("making boxes")
    boxes = make_boxes(swath, settings, fields, platform=platform)
    if corrections is not None:
        boxes = _calibrated(boxes, corrections, model, atmospheres)

    on_step("finding air masses, surfaces and clouds")
    screening = screen(boxes, model, atmospheres, settings)
    screening = replace(screening, microwave_noisiness=microwave_noisiness(swath, platform))

    on_step("searching the library and inverting")
    estimate = edition_of(settings).invert(boxes, screening, model, atmospheres, settings)

    on_step("checking, and deriving the product")
    quality = (screening.quality | estimate.quality).astype(np.int32)
    quality[(quality == 0) & ~np.isfinite(estimate.temperature).all(axis=1)] = Quality.INVERSION_FAILED
    if boxes.background is not None and settings.forecast.microwave_check:
        disagrees = disagrees_with_forecast(boxes, screening.air_mass, model, atmospheres, settings.forecast)
        quality[disagrees] |= Quality.FORECAST_MICROWAVE
    variables = product_variables(boxes, screening, estimate, quality, settings.derived)

    record = global_attributes(swath, boxes.time, settings, model.digest, atmospheres, corrections)
    return Soundings(variables, record)


def edition_of(settings: Config) -> Edition:
    """Imported on first use, so that a run pays for one edition only."""
    if settings.edition == "modern":
        from threei.retrieval.modern import inversion as modern

        return modern
    from threei.retrieval.classic import inversion as classic

    return classic


def _calibrated(boxes: Boxes, deltas: Deltas, model: ForwardModel, library: Library) -> Boxes:
    """δ by air mass needs the air mass, which is found after the rest of δ has gone."""
    corrected = remove_deltas(boxes, deltas)
    return remove_deltas(boxes, deltas, air_masses(corrected, model, library)) if deltas.by_air_mass else corrected
