"""What the user asked to see."""

from collections.abc import Sequence
from dataclasses import dataclass

from threei.core.errors import InputError
from threei.products.columns import SPACE, SURFACE, Quantity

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


def not_offered(quantity: Quantity, offered: Sequence[Quantity]) -> InputError:
    listed = ", ".join(it.where.removesuffix(" hPa") for it in offered)
    return InputError(f"no {quantity}; it has {listed}{' hPa' if offered[0].pressure else ''}")


def title_of(meaning: str, quantity: Quantity) -> str:
    where = quantity.where.replace("-", " to ") if quantity.pressure else quantity.where.upper().replace("-", " less ")
    return f"{meaning}{' at' if len(quantity.pressure) == 1 else ','} {where}" if where else meaning


def drawn_bounds(quantity: Quantity) -> tuple[float, ...]:
    """Its pressures, with nominal ones for the surface and for space."""
    return tuple(1000.0 if bound == SURFACE else max(bound, SPACE) for bound in quantity.pressure)
