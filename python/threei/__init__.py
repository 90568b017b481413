"""3I retrievals from the TOVS and ATOVS sounders. Only what `__all__` lists is public."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "InputError": "threei.core.errors",
    "Soundings": "threei.core.soundings",
    "Swath": "threei.core.swath",
    "read": "threei.formats.observations.passes",
    "read_product": "threei.formats.products.product",
    "retrieve": "threei.api.retrieval",
    "simulate": "threei.api.simulation",
}
__all__ = ["InputError", "Soundings", "Swath", "__version__", "read", "read_product", "retrieve", "simulate"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'threei' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
