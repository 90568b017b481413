"""Array types, the rows of a record, the steps across to Fortran and to plain Python, and interpolation in tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Record = TypeVar("Record")
FilePath = str | PathLike[str]
Bracket = tuple[Array, Array, Array]  # along one axis: the index before, the index after, and the share of the latter


def to_fortran(values: ArrayLike, dtype: type = np.float64) -> Array:
    """The transposed view that a kernel takes without copying: NumPy's first index is Fortran's last."""
    return np.ascontiguousarray(values, dtype=dtype).T


def taken(record: Record, which: Any) -> Record:
    """The dataclass with each of its arrays indexed by `which`."""
    arrays = {name: values for name, values in vars(record).items() if isinstance(values, np.ndarray)}
    return replace(record, **{name: values[which] for name, values in arrays.items()})  # type: ignore[type-var]


def joined(parts: Iterable[Any]) -> Any:
    """Arrays, or dataclasses or dictionaries of such, with their rows in turn."""
    parts = list(parts)
    if isinstance(parts[0], dict):
        return {name: joined([part[name] for part in parts]) for name in parts[0]}
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return replace(parts[0], **joined([vars(part) for part in parts]))


def in_blocks(function: Callable[[slice], Record], count: int, most: int) -> Record:
    """A record of `count` rows, made a slice of them at a time."""
    return joined(function(slice(first, first + most)) for first in range(0, max(count, 1), most))


def times_before(keys: Array) -> Array:
    """How many times each key has come before."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty_like(keys)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats


def plain(value: Any) -> Any:
    """With lists, dictionaries and numbers of Python's own in place of NumPy's, and no entries that are None."""
    if hasattr(value, "tolist"):  # NumPy arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def bracket(position: Array, size: int, cyclic: bool = False) -> Bracket:
    """The neighbours of a fractional index. Beyond the ends of an axis that is not cyclic, the end stands."""
    position = position if cyclic else np.clip(position, 0, size - 1)
    before = np.floor(position).astype(np.intp)
    return before % size, (before + 1) % size, position - before


def linear_weights(position: Array, size: int) -> Array:
    """(..., size): the weights that interpolate an axis to fractional indices within it, in their precision."""
    return np.maximum(1 - np.abs(position[..., None] - np.arange(size, dtype=position.dtype)), 0)


def interpolated(table: Array, brackets: Sequence[Bracket], step: ArrayLike, corner: tuple[Array, ...] = ()) -> Array:
    """Linear in the leading axes of a table of whole numbers of `step`. Any further axis is kept."""
    if len(corner) == len(brackets):
        return table[corner] * np.asarray(step)
    before, after, share = brackets[len(corner)]
    first, second = (interpolated(table, brackets, step, (*corner, index)) for index in (before, after))
    return first + (share[..., None] if table.ndim > len(brackets) else share) * (second - first)
