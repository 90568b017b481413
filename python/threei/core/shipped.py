"""The data files that come with the package."""

from importlib.resources import files
from pathlib import Path


def shipped(*parts: str) -> Path:
    """The path of a file under `data/`."""
    resource = files("threei") / "data"
    for part in parts:
        resource = resource / part
    return Path(str(resource))
