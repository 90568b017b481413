"""The data files that come with the package. A folder named by THREEI_DATA adds to them, and takes precedence."""

import hashlib
import os
from functools import cache
from pathlib import Path

import threei

_NOT_TABLES = ("README.md", "example", "licences")


def _folders() -> list[Path]:
    own = os.environ.get("THREEI_DATA")
    return [*([Path(own)] if own else []), Path(threei.__path__[0], "data")]


def shipped(*parts: str) -> Path:
    """The path of a file under `data/`."""
    paths = [folder.joinpath(*parts) for folder in _folders()]
    return next((path for path in paths[:-1] if path.exists()), paths[-1])


def shipped_files(folder: str, pattern: str) -> list[Path]:
    """The files of a folder under `data/`, by name."""
    names = {path.name for root in _folders() for path in (root / folder).glob(pattern)}
    return [shipped(folder, name) for name in sorted(names)]


def data_digests() -> dict[str, str]:
    """A digest of each table, network or folder of them under `data/`, by name. Read once in a process."""
    return _digests(tuple(_folders()))


@cache
def _digests(roots: tuple[Path, ...]) -> dict[str, str]:
    files = {path.relative_to(root).parts for root in roots for path in root.glob("**/[!.]*") if path.is_file()}
    states = {parts[0]: hashlib.sha256() for parts in sorted(files) if parts[0] not in _NOT_TABLES}
    for parts in sorted(files):
        if parts[0] in states:
            with shipped(*parts).open("rb") as file:
                states[parts[0]].update("/".join(parts).encode() + hashlib.file_digest(file, "sha256").digest())
    return {name: state.hexdigest()[:12] for name, state in states.items()}
