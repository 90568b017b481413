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
    pointing: float  # of each microwave window by itself, in boxes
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
class Tails:
    """Errors have long tails, and two things tell which boxes lie in them."""

    shortfall: float  # of a box's difference from those around it, a further error: small features are found in part
    usual_values: float  # a box's own misfit rescales its errors, against so many values that fit as usual


@dataclass(frozen=True)
class ErrorTable:
    observation: ObservationErrors
    neighbours: NeighbourErrors
    tails: Tails


@cache
def error_table() -> ErrorTable:
    table = tomllib.loads(shipped("errors.toml").read_text(encoding="utf-8"))
    return ErrorTable(
        observation=ObservationErrors(**table["observation"]),
        neighbours=NeighbourErrors(**table["neighbours"]),
        tails=Tails(**table["tails"]),
    )
