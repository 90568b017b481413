"""Keep the best boxes at a given spacing, for an assimilation that cannot take them all (Scott 1988, section 7)."""

import numpy as np
from scipy.spatial import KDTree

from threei.core.arrays import Array
from threei.core.soundings import Soundings
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors

_BLOCK = 512  # boxes settled together; bounds the memory at any spacing
_TROPOSPHERE = slice(0, 7)  # the layers from 1000 to 100 hPa


def thin(soundings: Soundings, boxes: Array, spacing: float) -> Array:
    """Those of `boxes` (flat indices) that have no better box kept within `spacing` km, in their order."""
    ranked = boxes[_best_first(soundings, boxes)]
    places = unit_vectors(soundings["latitude"].ravel()[ranked], soundings["longitude"].ravel()[ranked])
    chord = 2 * np.sin(min(spacing / EARTH_RADIUS, np.pi) / 2)
    kept = np.empty(0, dtype=np.intp)
    for start in range(0, len(ranked), _BLOCK):
        block = np.arange(start, min(start + _BLOCK, len(ranked)))
        block = block[KDTree(places[kept]).query(places[block])[0] >= chord]
        kept = np.concatenate([kept, block[_spread(places[block], chord)]])
    return np.sort(ranked[kept])


def _best_first(soundings: Soundings, boxes: Array) -> Array:
    """Accepted before rejected, clear before cloudy, then by the stated error, then by the zenith angle."""
    error = np.zeros(len(boxes))
    if "layer_temperature_error" in soundings:
        errors = soundings["layer_temperature_error"]
        layers = errors.reshape(-1, errors.shape[-1])[boxes, _TROPOSPHERE]
        error = np.ma.masked_invalid(layers).mean(axis=1).filled(np.inf)
    quality, cloudy, zenith = (
        soundings[name].ravel()[boxes] if name in soundings else np.zeros(len(boxes))
        for name in ("quality", "cloudy", "satellite_zenith_angle")
    )
    return np.lexsort([zenith, error, cloudy != 0, quality != 0])


def _spread(places: Array, chord: float) -> Array:
    """Which places remain if each in turn removes the later ones near it."""
    better, worse = KDTree(places).query_pairs(chord, output_type="ndarray").T
    kept = np.ones(len(places), dtype=bool)
    while len(better):
        unopposed = ~np.isin(better, worse)
        kept[worse[unopposed]] = False
        open_pairs = kept[better] & kept[worse]
        better, worse = better[open_pairs], worse[open_pairs]
    return kept
