"""An analysis at a product's boxes, under the product's names, to be subtracted from it (1989, figure 5)."""

from dataclasses import replace

import numpy as np

from threei.calibration.quantities import DRY, TOTAL, VIRTUAL, WATER, of_profiles
from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.levels import LAYER_BOUNDS
from threei.core.soundings import Soundings
from threei.longwave.boxes import require
from threei.products.columns import places_of
from threei.retrieval.derived import thicknesses
from threei.retrieval.forecast import Forecast

HOURS = 3.0  # the furthest that a box may be from a field's time


def at_boxes(analysis: Forecast, soundings: Soundings, name: str) -> Soundings:
    """The product with the analysis's values of one variable in place of its own; NaN where it does not reach."""
    require(soundings, ("pressure", "surface_pressure"), "a difference from an analysis", "the product")
    places, surface = places_of(soundings), soundings["surface_pressure"].ravel().astype(np.float64)
    place = [np.where(places.located, values, 0) for values in vars(places).values()]
    levels = soundings["pressure"].astype(np.float64)
    temperature, water = analysis.profiles(place[0], place[1], place[2], HOURS, levels)
    if np.isnan(temperature).all():
        raise InputError(f"{analysis.source} has no temperatures within {HOURS:g} hours of its boxes")
    profiles = {"air_temperature": temperature, "specific_humidity": air.specific_humidity(water)}
    layers = of_profiles(temperature, water, surface, levels)
    virtual, thickness = layers[VIRTUAL], thicknesses(layers[VIRTUAL])

    def mean(bottom: float, top: float) -> Array:
        within = (LAYER_BOUNDS[:-1] <= bottom) & (LAYER_BOUNDS[1:] >= top)
        return np.average(virtual[:, within], axis=1, weights=np.diff(np.log(LAYER_BOUNDS))[within])

    found = profiles | {
        "layer_temperature": layers[DRY],
        "layer_virtual_temperature": virtual,
        "layer_thickness": thickness,
        "thickness_1000_500": thickness[:, LAYER_BOUNDS[1:] >= 500].sum(axis=1),
        "stability_index": mean(1000, 700) - mean(500, 300),
        WATER: np.column_stack([layers[WATER][:, :-1], np.full(len(surface), np.nan)]),  # none above 300 hPa
        TOTAL: layers[TOTAL],
    }
    if name not in found or found[name].size != soundings[name].size:
        raise InputError(f"an analysis gives no such {name}; it gives the whole of {', '.join(found)}")
    changed = {
        key: replace(soundings.variables[key], values=found[key].reshape(soundings[key].shape))
        for key in {name, *profiles} & set(soundings.variables)
    }
    kept = {
        key: item
        for key, item in soundings.variables.items()
        if key not in ("surface_air_temperature", "surface_specific_humidity")
    }
    return Soundings(kept | changed, soundings.attributes)
