"""From antenna temperatures to brightness temperatures.

Part of a microwave antenna's view falls on cold space, so that antenna = (earth + platform) x brightness + space x
2.7253 K, with shares that depend on the spot and the channel. MSU's are not known.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.core.swath import Scans, Swath
from threei.instruments.instrument import instruments

_COSMIC_BACKGROUND = 2.7253  # K
_STAND_IN = {"Metop-C": "Metop-B"}  # for a platform whose antennas have no published table


@cache
def _shares(platform: str, instrument: str) -> Array | None:
    """(2, spot, channel): the shares of the view that are warm, and that fall on space."""
    with np.load(shipped("antenna.npz")) as tables:
        return tables.get(f"{instrument} {_STAND_IN.get(platform, platform)}")


def has_correction(platform: str, instrument: str) -> bool:
    return _shares(platform, instrument) is not None


def correction(platform: str, instrument: str, scans: Scans) -> Array:
    """(line, spot, channel) K: what the scans lack of brightness temperatures; zero where they lack nothing."""
    temperature = scans.brightness_temperature
    if scans.is_antenna_temperature is None or (shares := _shares(platform, instrument)) is None:
        return np.zeros_like(temperature)
    warm, space = shares if scans.scan_position is None else shares[:, scans.scan_position.astype(int) - 1]
    lacking = (temperature - _COSMIC_BACKGROUND * space) / warm - temperature
    lacking[scans.is_antenna_temperature == 0] = 0
    return lacking


def corrected_scans(platform: str, instrument: str, scans: Scans, skip: Iterable[str] = ()) -> Scans:
    if scans.antenna_corrected:
        return scans
    temperature = correction(platform, instrument, scans)
    temperature[..., instruments()[instrument].channels.named(skip)] = 0
    temperature += scans.brightness_temperature
    return replace(scans, brightness_temperature=temperature, is_antenna_temperature=None)


def of_one_kind(platform: str, instrument: str, scans: Scans) -> Scans:
    """The scans, corrected if only some of their lines were."""
    marks = scans.is_antenna_temperature
    return corrected_scans(platform, instrument, scans) if marks is not None and not marks.all() else scans


def corrected(swath: Swath, skip: Iterable[str] = ()) -> Swath:
    """The swath in brightness temperatures, but for the channels named in `skip`. A second call changes nothing."""
    skip = tuple(skip)
    return swath.with_scans({name: corrected_scans(swath.platform, name, it, skip) for name, it in swath.scans.items()})


def kinds(swath: Swath) -> dict[str, str]:
    """The kind of temperature, "antenna" or "brightness", of each instrument that has a correction."""
    held = {name: scans for name, scans in swath.scans.items() if has_correction(swath.platform, name)}
    return {name: "brightness" if scans.antenna_corrected else "antenna" for name, scans in held.items()}


def attributes(swath: Swath, skip: Iterable[str] = ()) -> dict[str, str]:
    """What a product records of `corrected(swath, skip)`."""
    left, how = set(skip), {}
    for name, kind in kinds(swath).items():
        as_read = kind == "antenna" and left.intersection(instruments()[name].channels)
        how[name] = "in the input" if kind == "brightness" else "by the deltas" if as_read else "by threei"
    return {"antenna_correction": "; ".join(f"{name}: {text}" for name, text in how.items()) or "none"}
