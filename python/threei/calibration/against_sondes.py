"""δ from radiosonde matchups (1988, 1.1; Scott 1988, 8.1).

A sonde gives neither the air above its top, nor the skin temperature, nor the microwave emissivity. So the three
channels that measure them, the anchors, are calibrated first: HIRS 1, and two windows over open sea. Then they stand
in for those quantities in the other channels, over any surface. Bias upsets the choice of clear spots, so that choice
and the fit alternate.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from threei.calibration.clear_spots import clear_spots, window_channel
from threei.calibration.collocation import Window
from threei.calibration.error_budget import ANALYSED_SEA, OTHER
from threei.calibration.fitting import SCAN_BASIS, Fit, Fitted, Options, robust_fit, rounded, running_windows
from threei.calibration.matchups import THIN_CLOUD, Matchups, find_matchups
from threei.calibration.references import Sondes
from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.deltas import AIR_MASSES, SCAN_POSITIONS, UNKNOWN_DELTA, Bias, ChannelDelta
from threei.forward.model import ForwardModel, States
from threei.library.atmospheres import Library
from threei.retrieval.screening.screen import air_masses

log = logging.getLogger(__name__)

ROUNDS = 6
FIRST_DOUBT = 2.0  # K: what the cloud tests allow for δ before any is known
WINDOW_TRANSMITTANCE = 0.55  # from the surface, in the library's mean atmosphere
BLIND_TO_CLOUD = 0.15  # K: the most that a black cloud may change a channel that is used in all skies
BLIND_TO_SURFACE = 0.02  # K per K of skin temperature
GLOWING = (2300.0, 2400.0)  # cm-1: sunlight excites CO2 here beyond what the forward model knows


@dataclass(frozen=True)
class _Channel:
    """A channel's result, with what the next ones need of it."""

    entry: ChannelDelta
    fitted: Array  # (matchup,) K; 0 if it is not corrected
    systematic: Array  # (source,) K: the error of δ from each source
    error: float  # K: the rest of its error


def window_channels(model: ForwardModel, library: Library) -> Array:
    """(channel,) bool: those that mostly see the surface."""
    mean = (values.mean(axis=0)[None] for values in (library.temperature, library.water_vapour, library.ozone))
    states = States(*mean, 1000.0, 280.0, 0.0, 360.0, 1.0)  # type: ignore[call-arg]
    return model.surface_terms(states, np.array([1000.0]))[0][0, 0] > WINDOW_TRANSMITTANCE


def _mean_over(spots: Array, values: Array) -> Array:
    """(n, k) from values (n, spot, k), over the chosen spots, (n, spot); NaN where there is none."""
    used = spots[..., None] & np.isfinite(values)
    count = used.sum(axis=1)
    return np.where(used, values, 0).sum(axis=1, dtype=float) / np.where(count > 0, count, np.nan)


def _entry(
    fit: Fit, values: Array, sigma: Array, time: Array, common: float, options: Options, kind: str
) -> tuple[ChannelDelta, Array]:
    """The entry without its terms, and δ at each matchup. `common` is the error that no averaging reduces."""

    def bias(found: Fit) -> Bias:
        return rounded(found.mean, found.count, found.spread, np.hypot(found.error, common))

    whole = bias(fit)
    if note := options.objection(whole, kind):
        return ChannelDelta(replace(whole, delta=0.0), corrected=False, note=note), np.zeros(len(time))
    monthly, fitted = {}, np.full(len(time), fit.mean)
    for month, inside, around in running_windows(time):
        found = robust_fit(values[around], sigma[around])
        if found is not None and not options.objection(bias(found), kind):
            monthly[month], fitted[inside] = bias(found), found.mean
    return ChannelDelta(whole, monthly=monthly), fitted


def _fit_channel(
    matchups: Matchups,
    channel: int,
    spots: Array,
    infrared: Array,
    anchors: dict[int, _Channel],
    options: Options,
    kind: str,
) -> _Channel:
    """From the chosen spots, less what the anchors' departures at those spots say of this channel's errors."""
    columns = [channel, *anchors]
    means = _mean_over(spots, matchups.departure[..., columns])
    means[:, 1:] -= np.array([anchor.fitted for anchor in anchors.values()]).reshape(len(anchors), len(matchups)).T
    averaged = np.where(infrared[columns], np.maximum(spots.sum(axis=1, keepdims=True), 1), 1)
    noise = np.where(np.isfinite(means), matchups.noise[:, columns] ** 2 / averaged, 1e8)
    covariance = matchups.covariance[:, columns][:, :, columns] + noise[:, :, None] * np.eye(len(columns))
    gain = np.linalg.solve(covariance[:, 1:, 1:], covariance[:, 1:, :1])[..., 0]
    values = means[:, 0] - (gain * np.nan_to_num(means[:, 1:])).sum(axis=1)
    sigma = np.sqrt(covariance[:, 0, 0] - (gain * covariance[:, 1:, 0]).sum(axis=1))

    basis = SCAN_BASIS if options.scan else SCAN_BASIS[:, :0]
    air_mass = matchups.air_mass[:, None] == np.arange(len(AIR_MASSES) if options.air_mass else 0)
    predictors = np.column_stack([np.nan_to_num(_mean_over(spots, basis[matchups.scan_position])), air_mass])
    centre = np.isfinite(values) @ predictors / max(np.isfinite(values).sum(), 1)  # so that δ is the matchups' mean
    predictors -= centre
    unknown = np.zeros(len(matchups)), np.zeros(matchups.systematic.shape[1]), UNKNOWN_DELTA
    if (fit := robust_fit(values, sigma, predictors)) is None:
        few = Bias(count=int(np.isfinite(values).sum()))
        return _Channel(ChannelDelta(few, corrected=False, note=options.objection(few, kind)), *unknown)

    effects = matchups.systematic[..., columns]
    systematic = fit.weights @ (effects[..., 0] - (effects[..., 1:] @ gain[..., None])[..., 0])
    inherited = 0.0
    for mean_gain, anchor in zip(fit.weights @ gain, anchors.values(), strict=True):
        systematic = systematic + mean_gain * anchor.systematic
        inherited += (mean_gain * anchor.error) ** 2
    terms, common = predictors @ fit.terms, float(np.sqrt((systematic**2).sum() + inherited))
    entry, fitted = _entry(fit, values - terms, sigma, matchups.time, common, options, kind)
    if not entry.corrected:
        return _Channel(entry, *unknown)
    (by_scan, by_air_mass), (mean_scan, shares) = (np.split(part, [basis.shape[1]]) for part in (fit.terms, centre))
    entry = replace(
        entry,
        scan=tuple(np.round((basis - mean_scan) @ by_scan, 3).tolist()) if options.scan else None,
        air_mass=tuple(np.round(by_air_mass - shares @ by_air_mass, 3).tolist()) if options.air_mass else None,
    )
    return _Channel(entry, fitted + terms, systematic, fit.error)


def _one_round(
    matchups: Matchups, clear: Array, model: ForwardModel, windows: Array, options: Options
) -> list[_Channel]:
    channels = model.platform.channels
    blind = np.abs(matchups.cloud_effect).max(axis=1) < BLIND_TO_CLOUD * THIN_CLOUD
    blind[:, channels.microwave] = ~channels.having("humidity")[channels.microwave]  # ice scatters at 183 GHz
    blind &= matchups.skin_jacobian < BLIND_TO_SURFACE
    top, skin, emissivity = [], [], [model.platform.msu(1)]
    if channels.infrared.any():
        top, skin = [channels.index("hirs1")], [window_channel(channels, matchups.departure)]
    anchors = top + skin + emissivity
    results: dict[int, _Channel] = {}
    for channel in (*anchors, *(other for other in range(len(windows)) if other not in anchors)):
        spots = (clear | blind[:, channel, None]) & np.isfinite(matchups.departure[..., channel])
        kind = "matchups" if blind[:, channel].all() else "clear matchups"
        if windows[channel]:
            spots, kind = spots & (matchups.surface != OTHER)[:, None], f"{kind} over open sea"
        if GLOWING[0] < model.wavenumber[channel] < GLOWING[1]:
            spots, kind = spots & matchups.night[:, None], f"{kind} at night"
        helpers = [] if channel in anchors else top
        if (
            channel not in anchors and blind[:, channel].mean() < 0.5
        ):  # under cloud the windows say nothing of the ground
            helpers = top + skin + ([] if channels.infrared[channel] else emissivity)
        known = {at: results[at] for at in helpers}
        results[channel] = _fit_channel(matchups, channel, spots, channels.infrared, known, options, kind)
    return [results[channel] for channel in range(len(windows))]


def fit_deltas(
    passes: Iterable[Boxes], sondes: Sondes, window: Window, model: ForwardModel, library: Library, options: Options
) -> Fitted | None:
    """None if no sonde lies within the window of any pass."""
    parts = []
    for boxes in passes if len(sondes) else ():
        air_mass = air_masses(boxes, model, library) if options.air_mass else None
        if (found := find_matchups(boxes, sondes, model, library, window, air_mass)) is not None:
            parts.append(found)
    if not parts:
        return None
    matchups, windows = Matchups.joined(parts), window_channels(model, library)
    delta, doubt = np.zeros(matchups.noise.shape), np.full(len(windows), FIRST_DOUBT)
    for remaining in range(ROUNDS, 0, -1):
        clear = clear_spots(model.platform.channels, matchups, delta, doubt)
        # Until the last round, even a doubtful δ serves the cloud tests better than none.
        lenient = replace(options, min_count=min(options.min_count, 5), max_error=max(options.max_error, FIRST_DOUBT))
        channels = _one_round(matchups, clear, model, windows, options if remaining == 1 else lenient)
        delta = np.column_stack([channel.fitted for channel in channels])
        errors = [channel.entry.bias.standard_error if channel.entry.corrected else FIRST_DOUBT for channel in channels]
        doubt = np.maximum(np.array(errors), doubt / 2)
    if options.scan and (seen := len(np.unique(matchups.scan_position[clear]))) < SCAN_POSITIONS / 2:
        log.warning("--scan: clear matchups cover %d of %d positions; the rest is extrapolated", seen, SCAN_POSITIONS)
    surface = matchups.surface[clear.any(axis=1)]
    return [channel.entry for channel in channels], {
        **vars(window),
        "matchups": len(matchups),
        "clear_matchups": len(surface),
        "clear_over_open_sea": int((surface != OTHER).sum()),
        "with_forecast_sea_temperature": int((surface == ANALYSED_SEA).sum()),
    }
