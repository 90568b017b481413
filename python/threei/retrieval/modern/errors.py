"""The one table of the modern edition's errors, `data/errors.toml`, which tools/train/errors.py fits."""

import tomllib
from dataclasses import dataclass
from functools import cache

from threei.core.shipped import shipped


@dataclass(frozen=True)
class ObservationErrors:
    """The standard deviations of the terms of the observation error covariance R."""

    infrared_noise: float  # over the specified
    microwave_noise: float
    infrared_model: float  # K, times each channel's `model_error`
    microwave_model: float
    emissivity: float  # of each channel by itself, over the surface's usual
    cloud: float  # share of the clouds' signal in a channel
    sunlight: float  # share of the reflected sunlight
    liquid_water: float  # share of its signal
    falling_ice: float  # share of its signal
    unevenness: float  # share of the difference between the groups' cloud signals
    contrast: float  # over the sizes of `unknowns.ERROR_TERMS`


@dataclass(frozen=True)
class NeighbourErrors:
    """Neighbouring boxes share their errors in part."""

    weight: float  # of the information that they give a box
    common_share: float  # of the variance that this removes, the share that is stated all the same


@dataclass(frozen=True)
class ErrorTable:
    observation: ObservationErrors
    neighbours: NeighbourErrors


@cache
def error_table() -> ErrorTable:
    table = tomllib.loads(shipped("errors.toml").read_text(encoding="utf-8"))
    return ErrorTable(ObservationErrors(**table["observation"]), NeighbourErrors(**table["neighbours"]))
