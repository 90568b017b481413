"""3I retrievals from the TOVS and ATOVS sounders. Only what `__all__` lists is public."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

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
    "simulate": "api.simulation",
    "validate": "api.validation",
}
__all__ = sorted(["__version__", *_HOMES])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'threei' has no attribute {name!r}")
    return getattr(import_module(f"threei.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
