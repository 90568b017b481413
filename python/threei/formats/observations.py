"""Any observation files, recognised by content, to one Swath."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from threei.arrays import FilePath
from threei.formats.reading import fields_of
from threei.formats.swath_file import KIND, read_swath_file, read_swath_times, write_swath
from threei.swath import Scans, Swath

__all__ = ["Description", "describe", "read", "write_swath"]


@dataclass(frozen=True)
class Description:
    """What a file is, enough to pair it with others."""

    path: str
    kind: str  # "swath file", "POD Level 1b", "KLM Level 1b" or "BUFR"
    platform: str
    instruments: tuple[str, ...]  # of "hirs", "msu" and "amsua"
    start: float  # first and last line, in seconds since 1970
    end: float


def describe(path: FilePath) -> Description:
    """Recognise a file at little cost. Raises InputError for one that holds no observations."""
    platform, times = read_swath_times(path)
    time = np.concatenate(list(times.values()))
    return Description(os.fspath(path), KIND, platform, tuple(times), float(time.min()), float(time.max()))


def read(paths: FilePath | Iterable[FilePath]) -> Swath:
    """Read one file, or the several that make a pass."""
    (name,) = [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]
    reading = read_swath_file(name)
    scans = {
        instrument: Scans(**{key: values.astype(np.float64) for key, values in fields_of(raw).items()})
        for instrument, raw in reading.scans.items()
    }
    return Swath(reading.platform, **scans, sources=(name,), faults=reading.earlier_faults)
