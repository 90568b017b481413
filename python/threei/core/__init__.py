"""Records, units, levels, errors and the cache: what every other folder uses."""

from collections.abc import Callable
from typing import Any

# What the records' `to_netcdf` and `to_xarray` call. The formats lie above, so `threei/__init__.py` hands them down.
writers: dict[str, Callable[..., Any]] = {}
