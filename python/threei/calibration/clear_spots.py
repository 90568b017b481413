"""Which spots around a radiosonde are clear. Knowing the atmosphere, we can tell better than a retrieval can."""

import numpy as np

from threei.calibration.error_budget import OTHER
from threei.calibration.matchups import Matchups
from threei.core.arrays import Array
from threei.instruments.channels import ChannelSet

# The channels that see low and high cloud and no ozone; those of 3.7 µm count at night only.
_AT_NIGHT = ("hirs18", "hirs19")
_TESTED = (*(f"hirs{number}" for number in (4, 5, 6, 7, 8, 10, 13, 14, 15)), *_AT_NIGHT)
WINDOWS = ("hirs8", "hirs10", "hirs7")  # the best first

BRIGHTEST = {"sea": 15.0, "land": 25.0}  # percent (1988, A2.2 and A1.2)
SNOW_GLOW = 4.0  # K: sunlit cloud is warmer than this at 3.7 µm than in the window; snow is not (A1.2)
SIGMAS = 3.0  # how far the window may be from the expected skin temperature, and a thin cloud's trace from none
MISFIT = 3.0  # the largest mean square of the normalised departures
AS_WARM = {"sea": 0.3, "land": 0.8}  # K below the warmest spot, beyond three times the noise
FEWEST = 2  # spots that must agree: one alone may be a thin cloud among thicker ones
_BLOCK = 4096


def window_channel(channels: ChannelSet, departure: Array) -> int:
    """The best window channel that is alive; `departure` is (..., channel)."""
    windows = [channels.index(name) for name in WINDOWS]
    alive = np.isfinite(departure[..., windows]).reshape(-1, len(windows)).sum(axis=0)
    return windows[int(np.argmax(2 * alive >= alive.max()))]


def _spectrally_clear(
    channels: ChannelSet, tested: Array, matchups: Matchups, block: slice, residual: Array, doubt: Array
) -> Array:
    """Whether some error of the sonde or surface, and no cloud, explains the channels together."""
    infrared = channels.infrared[tested].any()
    residual = residual[block][..., tested]
    used = np.isfinite(residual).any(axis=1) & (matchups.night[block, None] | ~channels.named(_AT_NIGHT)[tested])
    complete = (np.isfinite(residual) | ~used[:, None]).all(axis=-1)
    own = np.where(used, matchups.noise[block][:, tested] ** 2 + doubt[tested] ** 2, 1e8)
    covariance = matchups.covariance[block][:, tested][:, :, tested] + own[:, :, None] * np.eye(tested.sum())
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)).transpose(0, 2, 1)
    white, cloud = np.nan_to_num(residual) @ whiten, matchups.cloud_effect[block][..., tested] @ whiten
    trace = white @ (cloud / np.maximum(np.linalg.norm(cloud, axis=-1, keepdims=True), 1e-9)).transpose(0, 2, 1)
    misfit = (white**2).sum(axis=-1) / np.maximum(used.sum(axis=1), 1)[:, None]
    return complete & (misfit <= MISFIT) & ((trace.max(axis=-1) <= SIGMAS) | ~infrared)


def clear_spots(channels: ChannelSet, matchups: Matchups, delta: Array, doubt: Array) -> Array:
    """(n, spot) bool, given the present δ of each matchup, (n, channel), and its uncertainty, (channel,).

    Where HIRS is missing, those whose low microwave channels show neither cloud water nor scattering count as clear.
    """
    residual = matchups.departure - delta[:, None].astype(np.float32)

    def explained(tested: Array) -> Array:
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(matchups), _BLOCK))
        return np.concatenate([_spectrally_clear(channels, tested, matchups, at, residual, doubt) for at in blocks])

    clear = np.zeros(residual.shape[:2], bool)
    if (unseen := np.isnan(residual[..., channels.infrared]).all(axis=(1, 2))).any():
        low = channels.microwave & (channels.having("surface") | channels.having("humidity"))
        clear = unseen[:, None] & np.isfinite(residual[..., low]).any(axis=-1) & explained(low)
    if not unseen.all():
        clear |= _clear_in_hirs(channels, matchups, residual, doubt, explained(channels.named(_TESTED)))
    return clear


def _clear_in_hirs(channels: ChannelSet, matchups: Matchups, residual: Array, doubt: Array, explained: Array) -> Array:
    window, sea = window_channel(channels, residual), (matchups.surface != OTHER)[:, None]
    warmth = residual[..., window]
    expected = np.sqrt(matchups.covariance[:, window, window] + doubt[window] ** 2)
    clear = explained & (np.abs(warmth) <= SIGMAS * expected[:, None])
    clear &= (
        ~(matchups.reflectance > np.where(sea, BRIGHTEST["sea"], BRIGHTEST["land"])) | matchups.may_be_white[:, None]
    )
    glow = channels.index("hirs19")
    clear &= ~(matchups.may_be_white[:, None] & (residual[..., glow] - warmth > SNOW_GLOW + SIGMAS * doubt[glow]))
    allowance = np.where(sea, AS_WARM["sea"], AS_WARM["land"]) + 3 * matchups.noise[:, window, None]
    clear &= warmth >= np.where(clear, warmth, -np.inf).max(axis=1, keepdims=True) - allowance
    return clear & (clear.sum(axis=1, keepdims=True) >= FEWEST)
