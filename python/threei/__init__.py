"""3I retrievals from the TOVS and ATOVS sounders. Only what `__all__` lists is public."""

from functools import partial
from importlib import import_module
from typing import Any

from threei.core import writers

__version__ = "0.3.0"

# Imported on first use, so that the command line starts without NumPy. __init__.pyi gives their types.
_HOMES = {
    "Deltas": "core.deltas",
    "Grid": "core.grids",
    "InputError": "core.errors",
    "Soundings": "core.soundings",
    "Swath": "core.swath",
    "batch": "api.batch",
    "calibrate": "api.calibration",
    "compare": "api.comparison",
    "export": "api.export",
    "flux": "api.fluxes",
    "grid": "api.grid",
    "plot": "api.plot",
    "read": "formats.observations.passes",
    "read_grid": "formats.products.grid_file",
    "read_product": "formats.products.product",
    "retrieve": "api.retrieval",
    "series": "api.series",
    "simulate": "api.simulation",
    "validate": "api.validation",
}
__all__ = sorted(["__version__", *_HOMES])
_WRITERS = {
    "Grid.to_netcdf": "formats.products.grid_file:write_grid",
    "Grid.to_xarray": "formats.products.grid_file:as_dataset",
    "Soundings.to_netcdf": "formats.products.product:write_product",
    "Soundings.to_xarray": "formats.products.product:as_dataset",
    "Swath.to_netcdf": "formats.observations.swath_file:write_swath",
    "Swath.to_xarray": "formats.observations.swath_file:as_tree",
}


def _call(home: str, *arguments: Any) -> Any:
    module, name = home.split(":")
    return getattr(import_module(f"threei.{module}"), name)(*arguments)


writers.update({method: partial(_call, home) for method, home in _WRITERS.items()})


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'threei' has no attribute {name!r}")
    return getattr(import_module(f"threei.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
