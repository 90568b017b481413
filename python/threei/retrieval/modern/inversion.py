"""The modern edition, from boxes to their estimate."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import COLUMNS, Boxes
from threei.forward.gases import co2_ppmv
from threei.forward.model import ForwardModel
from threei.instruments.platforms import HIRS_CHANNELS
from threei.library.atmospheres import Library
from threei.quality.diagnosis import channel_bias, channel_noisiness
from threei.retrieval.boxing.boxes import box_means
from threei.retrieval.estimate import Estimate
from threei.retrieval.modern.groups import Conditions, group_spots
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.results import make_estimate
from threei.retrieval.modern.solver import Inversion, Known
from threei.retrieval.modern.steps import step_variances
from threei.retrieval.screening.screen import Screening

if TYPE_CHECKING:
    from threei.retrieval.config import Config

_SAMPLE = 160  # boxes on which a pass's calibration is judged
_TRIAL_BIAS = 0.7  # K, allowed to every channel meanwhile
_Record = TypeVar("_Record")


def _take(record: _Record, index: Array) -> _Record:
    plain: Any = record
    return replace(plain, **{item.name: getattr(record, item.name)[index] for item in fields(plain)})


def _conditions(boxes: Boxes) -> Conditions:
    return Conditions(
        latitude=boxes.latitude,
        secant=1 / np.cos(np.radians(boxes.satellite_zenith_angle)),
        sun=np.maximum(np.cos(np.radians(boxes.solar_zenith_angle)), 0),
        surface_pressure=boxes.surface_pressure,
        water_fraction=boxes.water_fraction,
        microwave_water_fraction=box_means(boxes.spots.microwave_water_fraction, boxes.members),
        co2=co2_ppmv(boxes.time),
    )


def _known(boxes: Boxes) -> Known:
    if (background := boxes.background) is None:
        nothing = np.full(len(boxes), np.nan)
        return Known(nothing, nothing, np.zeros(len(boxes), bool))
    fields = background.temperature_1000, background.surface_temperature, np.isfinite(background.surface_pressure)
    return Known(*fields)


def invert(boxes: Boxes, screening: Screening, model: ForwardModel, library: Library, config: "Config") -> Estimate:
    settings, spots = config.modern, boxes.spots
    groups = group_spots(model, spots.brightness_temperature, spots.satellite_zenith_angle, spots.albedo, boxes.members)
    conditions, known = _conditions(boxes), _known(boxes)
    usable = screening.quality == 0

    # How far can the channels be trusted? Try a sample of the boxes with loose errors, and see what is left over.
    health = Health.sound(model)
    if settings.detect_noise:
        noisiness = channel_noisiness(model, spots)
        noisiness[HIRS_CHANNELS:] = screening.microwave_noisiness
        health = replace(health, noisiness=noisiness)
    if settings.detect_bias and usable.any():
        sample = np.flatnonzero(usable)
        sample = sample[np.unique(np.linspace(0, len(sample) - 1, _SAMPLE).astype(int))]
        loose = replace(health, bias=health.bias + _TRIAL_BIAS)
        few = _take(groups, sample), _take(conditions, sample), _take(known, sample)
        trial = Inversion(model, library, *few, loose, settings)
        health = replace(health, bias=channel_bias(trial.refine(2, last=False).residual))

    # Each box alone, then with what its neighbours have seen.
    inversion = Inversion(model, library, groups, conditions, known, health, settings)
    alone = inversion.refine(settings.first_steps, last=False)
    credible = usable & (alone.misfit <= settings.misfit_limit) & (alone.surprise <= settings.surprise_limit)
    inversion.evidence[~credible] = 0
    layers = np.einsum("nm,fm->nf", inversion.modes, inversion.basis.feature_map[1:5])
    layers[~credible] = np.nan
    by_box = boxes.time, boxes.latitude, boxes.longitude, layers
    time, latitude, longitude, layers = (values.reshape(-1, COLUMNS, *values.shape[1:]) for values in by_box)
    across, along = step_variances(time, latitude, longitude, layers, settings)
    # Miscalibration is the same in every box, so more boxes must not count for more.
    weight = settings.neighbour_weight * 0.1 / health.typical_bias
    inversion.share(across, along, settings.neighbour_trust, weight)
    fit = inversion.refine(settings.last_steps, last=True)
    return make_estimate(model, screening, groups, inversion, fit, health, settings)
