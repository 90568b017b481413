"""What an edition is, and what it hands on to the derived quantities and the product."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.deltas import Deltas
from threei.core.swath import Swath
from threei.forward.model import ForwardModel
from threei.instruments.platforms import Platform
from threei.library.atmospheres import AIR_MASSES, Library

if TYPE_CHECKING:
    from threei.retrieval.config import Config


@dataclass(frozen=True)
class Estimate:
    """Arrays are (box,) unless they say otherwise, with NaN where there is no result.

    Profiles are (box, level) on `levels.PRESSURE`. They go on below the ground, so that they can be
    interpolated to it; the product masks those levels.
    """

    quality: Array  # int32, `Quality` bits
    cloudy: Array  # bool; false for a box retrieved from clear spots
    surface_pressure: Array  # hPa, as the inversion used it
    temperature: Array  # (box, level) K
    temperature_error: Array  # (box, level) K, one standard deviation
    layer_temperature_error: Array  # (box, layer) K, for the layers of `levels.LAYER_BOUNDS`
    error_correlation: Array  # (air mass, clear or cloudy, layer, layer): of the layer errors, over accepted boxes
    first_guess_temperature: Array  # (box, level) K
    water_vapour: Array  # (box, level) mass mixing ratio, kg/kg; NaN where cloud hides it
    skin_temperature: Array  # K
    microwave_emissivity: Array  # at 50.3 GHz, after the retrieval
    cloud_top_pressure: Array  # hPa
    cloud_top_temperature: Array  # K
    effective_cloud_amount: Array  # 0 to 1
    observed_brightness_temperature: Array  # (box, channel) K: the mean of the spots used, less δ
    cleared_brightness_temperature: Array  # (box, channel) K: as a clear sky would give them
    proximity_distance: Array
    circle_size: Array  # int32: library members averaged into the first guess
    air_mass: Array  # int8, among `AIR_MASSES`
    surface_type: Array  # int8, among `product_variables.SURFACE_TYPES`
    buried_water: float = np.nan  # kg m-2 that the product states for a layer wholly below the ground
    # One standard deviation, by the name of a product variable and in its shape; profiles are on `levels.PRESSURE`.
    errors: dict[str, Array] = field(default_factory=dict)
    layer_covariance: Array | None = None  # (box, layer, layer) K2: gives the errors of thicknesses and indices
    extra: dict[str, Array] = field(default_factory=dict)  # others of `product_variables.VARIABLES`, by name


@dataclass(frozen=True)
class Edition:
    """The steps in which editions differ. The pipeline knows no more of them."""

    instruments: Callable[[Platform], Platform]  # the platform with only those that it uses
    health: Callable[[Swath, ForwardModel, "Config"], Any]  # what it judges from the scans, and hands to `estimate`
    estimate: Callable[[Boxes, Any, ForwardModel, Library, "Config", Deltas | None], Estimate]  # from boxes less δ
    load_tables: Callable[[], None] = lambda: None  # those that it needs whatever the pass
    highest_checked_ground: float = 0.0  # hPa: boxes on higher ground are not checked against a forecast


def error_correlation(layer_covariance: Array, accepted: Array, air_mass: Array, cloudy: Array) -> Array:
    """`Estimate.error_correlation`, of the accepted boxes' mean covariance; NaN for a class that has none."""
    correlation = np.full((len(AIR_MASSES), 2, *layer_covariance.shape[1:]), np.nan)
    for mass, sky in np.ndindex(correlation.shape[:2]):
        if (chosen := accepted & (air_mass == mass) & (cloudy == sky)).any():
            mean = layer_covariance[chosen].mean(axis=0, dtype=float)
            correlation[mass, sky] = mean / np.sqrt(np.outer(np.diag(mean), np.diag(mean)))
    return correlation
