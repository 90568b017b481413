"""The data files that come with the package. A folder named by THREEI_DATA adds to them, and takes precedence."""

import os
from importlib.resources import files
from pathlib import Path


def _folders() -> list[Path]:
    own = os.environ.get("THREEI_DATA")
    return [*([Path(own)] if own else []), Path(str(files("threei") / "data"))]


def shipped(*parts: str) -> Path:
    """The path of a file under `data/`."""
    paths = [folder.joinpath(*parts) for folder in _folders()]
    return next((path for path in paths[:-1] if path.exists()), paths[-1])


def shipped_files(folder: str, pattern: str) -> list[Path]:
    """The files of a folder under `data/`, by name."""
    names = {path.name for root in _folders() for path in (root / folder).glob(pattern)}
    return [shipped(folder, name) for name in sorted(names)]
