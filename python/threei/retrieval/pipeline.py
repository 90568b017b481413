"""The 3I retrieval, step by step (Chedin 1988, section 2)."""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.core.progress import Step, log_step
from threei.core.quality import Quality
from threei.core.soundings import Soundings, Variable
from threei.core.swath import Swath
from threei.forward.model import ForwardModel, forward_model
from threei.instruments import antenna
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.library.tables_grid import tovs
from threei.quality.diagnosis import noisiness
from threei.retrieval.assembly import product_variables
from threei.retrieval.background import with_forecast
from threei.retrieval.boxing.boxes import make_boxes, remove_deltas
from threei.retrieval.boxing.mapping import microwave_noisiness
from threei.retrieval.boxing.pieces import Piece, joined, pieces
from threei.retrieval.config import Config
from threei.retrieval.estimate import Estimate
from threei.retrieval.forecast import Forecast
from threei.retrieval.forecast_check import disagrees_with_forecast
from threei.retrieval.provenance import global_attributes
from threei.retrieval.screening.screen import Screening, air_masses, screen

log = logging.getLogger(__name__)

_HIGH_GROUND = 800.0  # hPa

# From screened boxes to profiles.
Edition = Callable[[Boxes, Screening, ForwardModel, Library, Config], Estimate]
# Takes each piece of a long pass as it is finished, and returns the variables that are to be kept.
Spill = Callable[[dict[str, Variable]], dict[str, Variable]]


def retrieve_pass(
    swath: Swath,
    settings: Config,
    atmospheres: Library,
    fields: Forecast | None = None,
    corrections: Deltas | None = None,
    on_step: Step = log_step,
    spill: Spill | None = None,
) -> Soundings:
    """The product, less the names of the library's and the forecast's files, which `threei.retrieve` adds."""
    platform = find_platform(swath.platform) if settings.edition == "modern" else tovs(find_platform(swath.platform))
    model, channels = forward_model(platform), platform.channels
    as_read = [] if corrections is None else list(compress(channels, corrections.for_antenna_temperatures(channels)))
    if corrections is not None:
        model = model.with_gamma(corrections.gammas(channels))
    parts = pieces(swath, platform, settings.boxes)
    beyond_forecast: list[InputError] = []

    def retrieved(piece: Piece) -> dict[str, Variable]:
        on_step("making boxes")
        own = antenna.corrected(piece.swath, as_read)
        boxes, noise = make_boxes(own, settings, platform=platform), _noisiness(own, model, settings)
        del own  # the inversion needs the room
        try:
            boxes = boxes if fields is None else with_forecast(boxes, fields, settings.forecast)
        except InputError as error:
            beyond_forecast.append(error)
            if len(beyond_forecast) == len(parts):
                raise beyond_forecast[0] from None
        if corrections is not None:
            boxes = _calibrated(boxes, corrections, model, atmospheres)
        return piece.own_rows(_retrieve_boxes(boxes, noise, model, atmospheres, settings, corrections, on_step))

    finished = map(retrieved, parts)
    variables = joined(map(spill, finished) if spill and len(parts) > 1 else finished)
    for error in beyond_forecast:
        log.warning("%s; that part of the pass goes without", error)
    record = global_attributes(swath, variables, settings, model.digest, atmospheres, corrections)
    return Soundings(variables, record | antenna.attributes(swath, as_read))


def _noisiness(swath: Swath, model: ForwardModel, settings: Config) -> Array:
    if settings.edition != "modern":
        return microwave_noisiness(swath, model.platform)
    return noisiness(swath, model) if settings.modern.detect_noise else np.ones(len(model.platform.channels))


def _retrieve_boxes(
    boxes: Boxes,
    noise: Array,
    model: ForwardModel,
    atmospheres: Library,
    settings: Config,
    corrections: Deltas | None,
    on_step: Step,
) -> dict[str, Variable]:
    on_step("finding air masses, surfaces and clouds")
    screening, channels = screen(boxes, model, atmospheres, settings), model.platform.channels
    if settings.edition == "modern":  # which has its own test for rain
        doubt = (
            np.full(len(channels), np.nan) if corrections is None else corrections.error(channels, boxes.time.mean())
        )
        screening = replace(screening, quality=screening.quality & ~Quality.RAIN, noisiness=noise, delta_error=doubt)
    else:
        screening = replace(screening, microwave_noisiness=noise)

    on_step("searching the library and inverting")
    estimate = edition_of(settings)(boxes, screening, model, atmospheres, settings)

    on_step("checking, and deriving the product")
    quality = (screening.quality | estimate.quality).astype(np.int32)
    quality[(quality == 0) & ~np.isfinite(estimate.temperature).all(axis=1)] = Quality.INVERSION_FAILED
    if boxes.background is not None and settings.forecast.microwave_check:
        disagrees = disagrees_with_forecast(boxes, screening.air_mass, model, atmospheres, settings.forecast)
        if settings.edition == "modern":  # high ground shows in these channels, and the check only guesses at it
            disagrees &= boxes.surface_pressure > _HIGH_GROUND
        quality[disagrees] |= Quality.FORECAST_MICROWAVE
    return product_variables(boxes, screening, estimate, quality, settings.derived)


def edition_of(settings: Config) -> Edition:
    """Imported on first use, so that a run pays for one edition only."""
    if settings.edition == "modern":
        from threei.retrieval.modern import inversion as modern

        return modern.invert
    from threei.retrieval.classic import inversion as classic

    return classic.invert


def _calibrated(boxes: Boxes, deltas: Deltas, model: ForwardModel, library: Library) -> Boxes:
    """δ by air mass needs the air mass, which is found after the rest of δ has gone."""
    corrected = remove_deltas(boxes, deltas)
    return remove_deltas(boxes, deltas, air_masses(corrected, model, library)) if deltas.by_air_mass else corrected
