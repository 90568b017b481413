"""Array types for annotations, and the steps across to Fortran and to plain Python."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
FilePath = str | PathLike[str]


def to_fortran(values: ArrayLike, dtype: type = np.float64) -> Array:
    """The transposed view that a kernel takes without copying: NumPy's first index is Fortran's last."""
    return np.ascontiguousarray(values, dtype=dtype).T


def plain(value: Any) -> Any:
    """With lists, dictionaries and numbers of Python's own in place of NumPy's, and no entries that are None."""
    if hasattr(value, "tolist"):  # NumPy arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
