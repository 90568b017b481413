"""From antenna temperatures to brightness temperatures.

Part of a microwave antenna's view falls on cold space, so that antenna = (earth + platform) x brightness + space x
2.7253 K, with shares that depend on the spot and the channel. MSU's are not known.

Each reader hands what its file says to `marked`, which alone decides whether the correction is still to be made.
"""

from collections.abc import Iterable
from dataclasses import replace
from enum import IntEnum, auto
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.core.swath import Scans, Swath
from threei.instruments.channels import ChannelSet
from threei.instruments.instrument import instruments

_COSMIC_BACKGROUND = 2.7253  # K
_TYPICAL_SCENE = 250.0  # K
_STAND_IN = {"mhs Metop-C": "mhs Metop-B"}  # its own table is not at hand
# NCEP's ingest corrects the AMSU-A of these two alone, from these times on (satingest, ingest_script_atovs1b.sh).
_CORRECTED_BY_NCEP = {"NOAA-15": -np.inf, "NOAA-16": np.datetime64("2000-11-01", "s").astype(float)}


class Origin(IntEnum):
    """What a file says of its microwave values."""

    ANTENNA = auto()  # they are antenna temperatures, by its word or by its format
    CORRECTED = auto()  # likewise, brightness temperatures
    NCEP = auto()  # they are as NCEP's ingest of Level 1b leaves them
    PROBABLY_ANTENNA = auto()  # it does not tell, and that is the custom of its format
    PROBABLY_CORRECTED = auto()
    PROBABLY_NCEP = auto()


def marked(platform: str, instrument: str, scans: Scans, origin: ArrayLike, version: ArrayLike = np.nan) -> Scans:
    """The scans with their kind of temperature. `origin` and `version` are of each line, or of all.

    `version` is that of the antenna correction, where the file gives one, and overrules the origin. We take version 0
    to mean that none was made, which no document at hand confirms.
    """
    origin = np.select(
        [np.greater(version, 0), np.equal(version, 0)], [Origin.CORRECTED, Origin.PROBABLY_ANTENNA], np.asarray(origin)
    )
    from_ncep = np.isin(origin, (Origin.NCEP, Origin.PROBABLY_NCEP))
    by_ncep = from_ncep & (instrument == "amsua") & (scans.time >= _CORRECTED_BY_NCEP.get(platform, np.inf))
    lacking = ~by_ncep & ~np.isin(origin, (Origin.CORRECTED, Origin.PROBABLY_CORRECTED))
    uncertain = ~by_ncep & (origin >= Origin.PROBABLY_ANTENNA)  # every other producer corrects those two as well
    applies = has_correction(platform, instrument)
    return replace(
        scans,
        is_antenna_temperature=lacking if applies and lacking.any() else None,
        antenna_uncertain=uncertain if applies and uncertain.any() else None,
    )


@cache
def _shares(platform: str, instrument: str) -> Array | None:
    """(2, spot, channel): the shares of the view that are warm, and that fall on space."""
    name = f"{instrument} {platform}"
    with np.load(shipped("antenna.npz")) as tables:
        return tables.get(_STAND_IN.get(name, name))


def has_correction(platform: str, instrument: str) -> bool:
    return _shares(platform, instrument) is not None


def correction_error(swath: Swath, channels: ChannelSet) -> Array:
    """(channel,) K: the standard deviation of the bias left by not knowing whether the correction had been made.

    It is 0 where the file tells. Elsewhere, at even odds, the whole correction is missed or made twice.
    """
    error = np.zeros(len(channels))
    for name, scans in swath.scans.items():
        if scans.antenna_presumed and (shares := _shares(swath.platform, name)) is not None:
            warm, space = shares
            whole = (_TYPICAL_SCENE - _COSMIC_BACKGROUND * space) / warm - _TYPICAL_SCENE
            error[channels.of(name)] = np.sqrt(0.5 * np.mean(whole**2, axis=0))[: len(error[channels.of(name)])]
    return error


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
    """The scans, corrected if only some of their lines were, and uncertain throughout if any of them is."""
    scans = replace(scans, antenna_uncertain=np.ones(len(scans.time), bool) if scans.antenna_presumed else None)
    marks = scans.is_antenna_temperature
    return corrected_scans(platform, instrument, scans) if marks is not None and not marks.all() else scans


def corrected(swath: Swath, skip: Iterable[str] = ()) -> Swath:
    """The swath in brightness temperatures, but for the channels named in `skip`. A second call changes nothing."""
    skip = tuple(skip)
    return swath.with_scans({name: corrected_scans(swath.platform, name, it, skip) for name, it in swath.scans.items()})


def attributes(swath: Swath, skip: Iterable[str] = ()) -> dict[str, str]:
    """What a product records of `corrected(swath, skip)`."""
    left, notes = set(skip), []
    for name, scans in swath.scans.items():
        if has_correction(swath.platform, name):
            as_read = left.intersection(instruments()[name].channels)
            how = "in the input" if scans.antenna_corrected else "by the deltas" if as_read else "by threei"
            notes.append(
                f"{name}: {how}" + (", presumed, since the input does not tell" if scans.antenna_presumed else "")
            )
    return {"antenna_correction": "; ".join(notes) or "none"}
