"""TOML as the configuration and the deltas are written."""

from collections.abc import Mapping
from typing import Any

import tomli_w


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def toml_text(table: Mapping[str, Any]) -> str:
    """TOML that reads back to the same values, each list on one line. Entries that are None are left out."""
    return tomli_w.dumps(_plain(table), indent=0).replace("[\n", "[").replace(",\n]", "]").replace(",\n", ", ")
