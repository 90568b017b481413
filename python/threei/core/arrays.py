"""Array types for annotations, and the step across to Fortran."""

from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
FilePath = str | PathLike[str]


def to_fortran(values: ArrayLike, dtype: type = np.float64) -> Array:
    """The transposed view that a kernel takes without copying: NumPy's first index is Fortran's last."""
    return np.ascontiguousarray(values, dtype=dtype).T
