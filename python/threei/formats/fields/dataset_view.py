"""An xarray Dataset behind as much of netCDF4's interface as the reader of forecasts uses. Values stay lazy."""

from typing import Any

import cftime
import numpy as np

from threei.core.arrays import Array

_SINCE_1970 = "seconds since 1970-01-01"


class _Variable:
    """Decoded times become numbers again."""

    def __init__(self, name: str, array: Any) -> None:
        self.name, self.dimensions = name, tuple(map(str, array.dims))
        self.shape, self.ndim, self.size = array.shape, array.ndim, array.size
        self._data, attributes = array.variable, dict(array.attrs)
        if "scale_factor" in array.encoding or "add_offset" in array.encoding:  # their limits are of packed values
            attributes = {key: value for key, value in attributes.items() if not key.startswith("valid_")}
        if array.dtype.kind in "Mm":
            origin = np.datetime64(0, "s") if array.dtype.kind == "M" else np.timedelta64(0, "s")
            self._data = (array.values - origin) / np.timedelta64(1, "s")
            attributes["units"] = _SINCE_1970 if array.dtype.kind == "M" else "seconds"
        elif array.dtype == object and array.size and isinstance(first := array.values.flat[0], cftime.datetime):
            self._data = np.asarray(cftime.date2num(array.values, _SINCE_1970, first.calendar))
            attributes |= {"units": _SINCE_1970, "calendar": first.calendar}
        self.dtype = self.datatype = np.dtype(np.uint8) if self._data.dtype == bool else self._data.dtype
        attributes["coordinates"] = " ".join(map(str, array.coords))
        for key, value in attributes.items():
            vars(self).setdefault(str(key), value)

    def __getitem__(self, index: Any) -> Array:
        return np.asarray(self._data[index], dtype=self.dtype)

    def chunking(self) -> str:
        return "contiguous"

    def set_auto_maskandscale(self, _: bool) -> None:
        pass


class DatasetView:
    def __init__(self, dataset: Any) -> None:
        self.variables = {str(name): _Variable(str(name), dataset[name]) for name in dataset.variables}
        self.dimensions = {str(name): range(size) for name, size in dataset.sizes.items()}
        self.groups: dict[str, Any] = {}
