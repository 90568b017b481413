"""The instruments' known failures, from `data/failures.toml`."""

import tomllib
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cache
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.instruments.instrument import instruments


@dataclass(frozen=True)
class Failure:
    instrument: str
    channels: tuple[int, ...]  # from 1
    kind: str  # "dead", "suspect", "noisy", "drift" or "mispointed"
    source: str
    first: date = date.min  # both days are included; the calibration may jump at either
    last: date = date.max

    def __str__(self) -> str:
        kind = {"drift": "drifting", "suspect": "perhaps dead"}.get(self.kind, self.kind)
        start = "launch" if self.first == date.min else self.first
        return f"{kind} from {start}" + ("" if self.last == date.max else f" to {self.last}")


@cache
def _table() -> dict[str, list[dict]]:
    return tomllib.loads(shipped("failures.toml").read_text(encoding="utf-8"))


def known_failures(platform: str, time: float | None = None, instrument: str = "") -> list[Failure]:
    """Those of a platform, by its proper name; with a time in seconds since 1970, those that hold on that day."""
    failures = []
    for row in _table().get(platform, ()):
        if (scanner := instruments().get(row["instrument"])) and instrument in ("", scanner.name):
            channels = tuple(row.get("channels", range(1, len(scanner.channels) + 1)))
            fields: dict[str, Any] = row | {"channels": channels}
            failures.append(Failure(**fields))
    if time is None:
        return failures
    day = datetime.fromtimestamp(time, UTC).date()
    return [failure for failure in failures if failure.first <= day <= failure.last]


def listed(failures: list[Failure], channels: int, kind: str) -> Array:
    """The mask of an instrument's channels that have a failure of this kind."""
    return np.isin(np.arange(channels) + 1, [number for it in failures if it.kind == kind for number in it.channels])
