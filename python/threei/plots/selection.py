"""What the user asked to see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import Grid
from threei.products.columns import SPACE, SURFACE, Quantity, vertical

DEFAULT_PRESSURE = 500.0  # hPa
_DEFAULT_CHANNEL = "hirs8"
_THICKNESS_LAYER = (1000.0, 500.0)


@dataclass(frozen=True)
class Request:
    variable: str
    pressure: float | None = None  # hPa: a level, or a pressure within the layer
    layer: tuple[float, ...] | None = None  # hPa: bottom and top
    channel: str | None = None  # or the difference of two: "msu2-msu1"
    projection: str = "auto"
    limits: tuple[float, float] | None = None  # of the colour scale
    top: float | None = None  # hPa, of a section or a profile
    rejected: bool = False  # show the values of rejected boxes too
    nadir: bool = False  # take the change with the angle of view out of a channel


def choose(request: Request, offered: Sequence[Quantity]) -> Quantity:
    """The level, layer or channel of a map, given those that the variable has. It need not be one of them."""
    name, depth = offered[0].name, len(offered[0].pressure)
    fitting = {"pressure": depth > 0, "layer": depth == 2, "channel": bool(offered[0].channel)}
    for option, fits in fitting.items():
        if getattr(request, option) is not None and not fits:
            raise InputError(f"--{option} does not apply to {name}")
    if offered[0].channel:
        names = [quantity.channel for quantity in offered]
        default = _DEFAULT_CHANNEL if _DEFAULT_CHANNEL in names else names[0]
        return Quantity(name, channel=(request.channel or default).lower())
    if depth == 1:
        return Quantity(name, (request.pressure or DEFAULT_PRESSURE,))
    if depth == 0:
        return offered[0]
    if request.layer is not None:
        return Quantity(name, request.layer)
    if request.pressure is None and (name == "layer_thickness" or name.startswith("thermal_")):
        return Quantity(name, _THICKNESS_LAYER)
    pressure = request.pressure or DEFAULT_PRESSURE
    within = (it for it in offered if it.pressure[0] >= pressure > it.pressure[1])
    return next(within, Quantity(name, (pressure,)))


def offered_by_grid(grid: Grid, name: str) -> list[Quantity]:
    bounds = grid.bounds(name).copy()
    if bounds.shape[1] == 2 and bounds.max() > 1000:  # the lowest layer starts on the ground
        bounds[bounds == bounds.max()] = SURFACE
    return [Quantity(name, vertical(item)) for item in bounds]


def layer_of_grid(grid: Grid, request: Request) -> tuple[Quantity, Array]:
    """And the weights of the grid's own layers in it. Water adds up, and temperature is a mean in ln p."""
    offered = offered_by_grid(grid, request.variable)
    quantity = choose(request, offered)
    if len(offered[0].pressure) == 1 and request.pressure is None:
        quantity = min(offered, key=lambda level: abs(level.pressure[0] - quantity.pressure[0]))
    if quantity in offered:
        return quantity, np.eye(len(offered))[offered.index(quantity)]
    if len(quantity.pressure) == 2 and request.variable.endswith(("layer_temperature", "layer_precipitable_water")):
        bottoms, tops = np.transpose([drawn_bounds(layer) for layer in offered])
        bottom, top = drawn_bounds(quantity)
        if bottom in bottoms and top in tops:
            within = (bottoms <= bottom) & (tops >= top)
            summed = request.variable.endswith("water")
            return quantity, within * (1.0 if summed else np.log(bottoms / tops) / np.log(bottom / top))
    raise not_offered(quantity, offered)


def overpasses_of(grid: Grid, overpass: str | None) -> list[str]:
    """The one named, or all."""
    if overpass not in (None, *grid.overpasses):
        raise InputError(f"it has no {overpass} overpass, only {' and '.join(grid.overpasses)}")
    return [label for label in grid.overpasses if overpass in (None, label)]


def not_offered(quantity: Quantity, offered: Sequence[Quantity]) -> InputError:
    listed = ", ".join(it.where.removesuffix(" hPa") for it in offered)
    return InputError(f"no {quantity}; it has {listed}{' hPa' if offered[0].pressure else ''}")


def title_of(meaning: str, quantity: Quantity) -> str:
    where = quantity.where.replace("-", " to ") if quantity.pressure else quantity.where.upper().replace("-", " less ")
    return f"{meaning}{' at' if len(quantity.pressure) == 1 else ','} {where}" if where else meaning


def drawn_bounds(quantity: Quantity) -> tuple[float, ...]:
    """Its pressures, with nominal ones for the surface and for space."""
    return tuple(1000.0 if bound == SURFACE else max(bound, SPACE) for bound in quantity.pressure)
