"""What the reader of each legacy format hands over: columns of numbers under the file's own names."""

from dataclasses import dataclass

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.products.columns import Places


@dataclass(frozen=True)
class Field:
    """One value for each box."""

    name: str
    values: Array  # (box,) float64, NaN where missing
    units: str = ""  # empty if the file does not say
    pressure: tuple[float, ...] = ()  # hPa, as in `Quantity`, if the file says
    channel: str = ""
    position: tuple[int, int] = (0, 1)  # its index along the variable's vertical dimension, and that dimension's size
    step: float = 0.0  # between the values that the format can hold, in `units`
    reported: Array | None = None  # (box,) bool: where the file has a slot for it; None for everywhere
    fault: InputError | None = None  # why it could not be read, which matters only if it is wanted


@dataclass(frozen=True)
class Legacy:
    places: Places
    fields: list[Field]
