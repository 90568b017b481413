"""The outgoing longwave radiation of all skies, by regression on a box's mean HIRS radiances.

`tools/train/olr.py` stores the moments of the terms and the flux, so that the regression can be solved here for
whichever channels are alive, and gives its own error.
"""

from functools import cache

import numpy as np

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.core.soundings import Soundings
from threei.forward.gases import co2_ppmv
from threei.forward.model import LARGEST_ZENITH_ANGLE
from threei.instruments.platforms import Platform
from threei.longwave.boxes import in_channels, platform_of

MEASURED = "mean_brightness_temperature"
CHANNELS = tuple(f"hirs{number}" for number in range(2, 13))  # those of 4 µm hold sunlight and little of the flux
LARGEST_ERROR = 8.0  # W m-2: with fewer channels than give this, there is no OLR
STRANGEST = 12.0  # the Mahalanobis distance beyond which the channels contradict each other
_CALIBRATION = ("assumed_channel_bias", "layer_temperature_calibration_error", "layer_temperature_drift_error")
_PROBED, _NUDGE = 200, 0.1  # boxes and K, by which the response to a bias is found
_POWERS, _ANGLES = (4, 1), 3
# The channel of each column of `terms`; -1 for those of none.
_OWNER = np.append(np.tile(np.append(np.tile(np.arange(len(CHANNELS)), len(_POWERS)), -1), _ANGLES), -1)


def terms(brightness_temperature: Array, zenith_angle: Array, co2: Array) -> Array:
    """(case, term): each channel's T⁴ and T, and 1, times a quadratic in the secant for limb darkening; then CO2."""
    ratio = brightness_temperature.astype(np.float64) / 250
    spectral = np.column_stack([*(ratio**power - 1 for power in _POWERS), np.ones(len(ratio))])
    slant = 1 / np.cos(np.radians(zenith_angle.astype(np.float64)))[:, None] - 1.4
    return np.column_stack([*(spectral * slant**power for power in range(_ANGLES)), np.log(co2 / 380)])


@cache
def olr_moments(platform: Platform) -> Array:
    """The mean products of the terms, with the flux in W m-2 as the last."""
    with np.load(shipped("olr.npz")) as stored:
        root = stored[platform.transmittances].astype(np.float64)  # Cholesky's, which single precision can hold
    return root @ root.T


def regress(moments: Array, brightness_temperature: Array, zenith_angle: Array, co2: Array) -> tuple[Array, Array]:
    """The flux and its rms error, (case,) in W m-2, from (case, CHANNELS) in K. NaN where it cannot be trusted."""
    design, (olr, error) = terms(brightness_temperature, zenith_angle, co2), np.full((2, len(co2)), np.nan)
    alive = np.isfinite(brightness_temperature)
    pattern = np.where(np.abs(zenith_angle) <= LARGEST_ZENITH_ANGLE, alive @ (1 << np.arange(len(CHANNELS))), 0)
    for number in np.unique(pattern[pattern > 0]):
        cases = np.flatnonzero(pattern == number)
        used = np.flatnonzero(np.append(alive[cases[0]], True)[_OWNER])
        coefficients = np.linalg.solve(moments[np.ix_(used, used)], moments[used, -1])
        spread = np.sqrt(moments[-1, -1] - coefficients @ moments[used, -1])
        linear = used[(used >= len(CHANNELS)) & (used <= 2 * len(CHANNELS))]  # each T, and 1
        spectrum = design[np.ix_(cases, linear)]
        distance = np.einsum("ci,ci->c", spectrum @ np.linalg.inv(moments[np.ix_(linear, linear)]), spectrum)
        cases = cases[(distance <= STRANGEST**2) & (spread <= LARGEST_ERROR)]
        olr[cases], error[cases] = design[np.ix_(cases, used)] @ coefficients, spread
    return olr, np.where(np.isfinite(olr), error, np.nan)


def _calibration_error(moments: Array, measured: Array, zenith_angle: Array, co2: Array, bias: Array) -> float:
    """W m-2, from each channel's standard error of calibration in K: if they err alike or apart, whichever is worse."""
    some = slice(None, None, 1 + len(measured) // _PROBED)
    nudges = np.vstack([np.zeros(len(CHANNELS)), _NUDGE * np.eye(len(CHANNELS))])
    olr = np.array([regress(moments, measured[some] + nudge, zenith_angle[some], co2[some])[0] for nudge in nudges])
    olr = olr[:, np.isfinite(olr).all(axis=0)]
    effects = (olr[1:] - olr[0]).sum(axis=1) / max(olr.shape[1], 1) / _NUDGE * np.nan_to_num(bias)
    return float(max(abs(effects.sum()), np.linalg.norm(effects)))


def product_olr(soundings: Soundings, source: str) -> dict[str, Array]:
    """`olr` and `olr_error`, (row, column), whatever the boxes' quality; nothing for a platform without HIRS.

    Where the product states the errors of its calibration, the OLR's are added.
    """
    platform = platform_of(soundings, "the OLR", source)
    if "hirs" not in platform.instruments:
        return {}
    measured = in_channels(soundings, MEASURED, CHANNELS, source).reshape(-1, len(CHANNELS))
    moments, shared = olr_moments(platform), {}
    with np.errstate(all="ignore"):
        view = soundings["satellite_zenith_angle"].ravel(), co2_ppmv(soundings["time"].ravel())
        olr, error = regress(moments, measured, *view)
        if all(name in soundings for name in _CALIBRATION):
            bias, level, drift = (soundings[name] for name in _CALIBRATION)
            own = bias[[list(soundings["channel"]).index(name) for name in CHANNELS]]
            calibration = _calibration_error(moments, measured, view[0], view[1], own)
            error = np.hypot(error, calibration)
            in_a_decade = np.nan_to_num(drift.sum() / level.sum())  # as the temperatures'
            shared = {"olr_calibration_error": calibration, "olr_drift_error": calibration * in_a_decade}
    shape = soundings["quality"].shape
    found = {"olr": olr.reshape(shape), "olr_error": error.reshape(shape)} | shared
    return {name: np.asarray(values, np.float32) for name, values in found.items()}
