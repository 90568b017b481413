"""Chosen boxes as CF profiles (CF 1.8, appendix H.3.1), with all that an assimilation needs of them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from threei import __version__
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.levels import LAYER_BOUNDS
from threei.core.soundings import Record, Soundings, Variable
from threei.core.thermodynamics import layer_means
from threei.formats.products.export_csv import Part
from threei.formats.products.product import write_product
from threei.products.outlines import Outline, audit
from threei.retrieval.product_variables import BOXES, CALIBRATED, PLACE, VARIABLES

_PRIOR, _COVARIANCE = "layer_prior_temperature", "layer_error_covariance"
_FLAGS = ("flag_values", "flag_masks")
_IDENTITY = {
    "platform": {"long_name": "satellite", "standard_name": "platform_name"},
    "product": {"long_name": "line of the attribute inputs that names the box's product, from 0"},
    "row": {"long_name": "row of the box in its product"},
    "column": {"long_name": "column of the box in its product"},
}


def write_profiles(parts: Iterable[Part], outlines: Sequence[Outline], path: FilePath) -> None:
    """Every variable of the boxes but those of channels. What one product lacks is missing in its profiles."""
    pieces, axes = [], dict[str, Variable]()
    for soundings, boxes, first_row, product in parts:
        outline = outlines[product]
        rows, columns = np.divmod(boxes, soundings["quality"].shape[1])
        identity: dict[str, Any] = {"platform": outline.made["platform"], "product": np.int32(product)}
        identity |= {"row": (first_row + rows).astype(np.int32), "column": columns.astype(np.int32)}
        pieces.append({name: _along(np.broadcast_to(it, len(boxes)), _IDENTITY[name]) for name, it in identity.items()})
        pieces[-1] |= _profiles(soundings, rows, columns)
        for name, item in soundings.variables.items():
            axis = name.endswith("_bounds") or item.attributes.get("standard_name") == "air_pressure"
            if axis and not item.by_row and not np.array_equal(axes.setdefault(name, item).values, item.values):
                raise InputError(f"{outline.path}: its {name} is not that of {outlines[0].path}")
    counts = [len(piece["row"].values) for piece in pieces]
    number = {"long_name": "number of the profile", "cf_role": "profile_id"}
    variables = {"profile": _along(np.arange(sum(counts), dtype=np.int32), number)}
    for name, item in {name: item for piece in pieces for name, item in piece.items()}.items():
        values = [
            piece[name].values if name in piece else np.full((count, *item.values.shape[1:]), np.nan, np.float32)
            for piece, count in zip(pieces, counts, strict=True)
        ]
        joined = np.concatenate(values)
        flags = {key: np.asarray(it, joined.dtype) for key, it in item.attributes.items() if key in _FLAGS}
        variables[name] = Variable(item.dimensions, joined, item.attributes | flags)
    attributes = audit(outlines, ("platform", "instrument")) | {
        "Conventions": "CF-1.8",
        "featureType": "profile",
        "title": "3I soundings",
        "history": f"threei {__version__} export",
        "inputs": "\n".join(Path(item.path).name for item in outlines),
    }
    write_product(Record(variables | axes, attributes), path)


def _along(values: Array, attributes: dict[str, str], dimensions: Sequence[str] = ()) -> Variable:
    return Variable(("profile", *dimensions), values, attributes)


def _profiles(soundings: Soundings, rows: Array, columns: Array) -> dict[str, Variable]:
    found = {
        name: _along(item.values[rows, columns], item.attributes, item.dimensions[2:])
        for name, item in soundings.variables.items()
        if item.dimensions[:2] == BOXES and "channel" not in item.dimensions
    }
    for name in (f"{name}_calibration_error" for name in CALIBRATED):
        if (item := soundings.variables.get(name)) and not item.by_row:
            found[name] = _along(np.array([item.values] * len(rows)), item.attributes, item.dimensions)

    def add(name: str, values: Array) -> None:
        dimensions, attributes = VARIABLES[name]
        located = attributes | {"coordinates": " ".join([*PLACE, "layer_pressure"])}
        found.setdefault(name, _along(values.astype(np.float32), located, dimensions[2:]))

    if {"layer_error_correlation", "layer_temperature_error", "air_mass", "cloudy"} <= soundings.variables.keys():
        error, air_mass, cloudy = (found[name].values for name in ("layer_temperature_error", "air_mass", "cloudy"))
        correlation = soundings["layer_error_correlation"][air_mass.clip(0, 2), cloudy.clip(0, 1)]
        add(_COVARIANCE, error[:, :, None] * correlation * error[:, None])
    if {"first_guess_temperature", "air_temperature", "layer_temperature"} <= found.keys():
        # A layer may begin under the ground, where the retrieval is taken to have moved as at the lowest level.
        moved = found["air_temperature"].values - found["first_guess_temperature"].values
        lowest = np.maximum.accumulate(np.isfinite(moved) * np.arange(moved.shape[1]), axis=1)
        moved = layer_means(np.take_along_axis(moved, lowest, axis=1), LAYER_BOUNDS, soundings["pressure"])
        add(_PRIOR, found["layer_temperature"].values - moved)
    return found
