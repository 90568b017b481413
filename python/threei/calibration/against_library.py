"""A rough δ from the passes alone.

A retrieval absorbs most of a bias into its profile, so its residuals cannot show it. The library's climate can: in
each band of latitude, the mean of the clear spots departs from it by δ, plus that day's weather. The weather has the
library's own covariance, so the tropics, which hardly vary, count most, and so do patterns across the channels that no
atmosphere makes. δ and its standard error are the Bayesian estimate from all bands.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from threei.calibration import error_budget
from threei.calibration.against_sondes import GLOWING, window_channels
from threei.calibration.climate import ClearViews, clear_views, climate_states, member_weights
from threei.calibration.error_budget import NIGHT, OTHER, SEA, Budget, one_pattern, profile_budget
from threei.calibration.fitting import SCAN_BASIS, Fitted, Options, robust_fit, rounded, running_windows
from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.deltas import UNKNOWN_DELTA, Bias
from threei.core.errors import InputError
from threei.core.levels import PRESSURE
from threei.forward.model import ForwardModel
from threei.instruments.channels import ChannelSet
from threei.library.atmospheres import Library

TROPICS = 20.0  # degree
BANDS = np.array([-60.0, -40, -TROPICS, TROPICS, 40, 60])  # degree, between them
FEWEST_VIEWS = 20  # in a band
FAMILIES = (800.0, 2000.0)  # cm-1: an instrument's channels between these share a bias beside their own
BAND_ERROR = 0.3  # K: how far a channel's bias differs between bands
CLOUD_LEFT = {SEA: (0.05, 0.02), OTHER: (0.3, 0.1)}  # low cloud among the spots taken as clear: random, systematic
OUTLIER = 5.0  # robust standard deviations
ODD_BAND = 12.0  # the misfit, a sum of squares over all channels, beyond which a band loses weight
# The errors of the library's climate itself, in K and in ln q.
_CLIMATE_TEMPERATURE = np.interp(np.log(PRESSURE), np.log([1, 10, 100, 300]), [3.0, 2.0, 1.5, 0.7])
_CLIMATE_STABILITY = np.interp(np.log(PRESSURE), np.log([70, 300, 1000]), [-1.0, 0.7, -0.3])
# A library is chosen for its extremes, and its tropical troposphere varies by 2 to 3 K; the real one by about 1 K.
_TROPICAL_CALM = np.interp(np.log(PRESSURE), np.log([70, 200]), [1.0, 0.4])
_CLIMATE_WATER = np.interp(PRESSURE, [500, 900], [0.3, 0.05])
_ABSENT = 1e8  # K2


@dataclass(frozen=True)
class _Band:
    """The clear spots of a band of latitude, by day or by night. Arrays are (channel,)."""

    mean: Array  # K; NaN for a channel that it lacks
    count: Array
    scatter: Array  # K2: the sum of squares about the mean
    covariance: Array  # (channel, channel) K2: of the mean, about δ
    systematic: Array  # (source, channel) K


def _groups(views: ClearViews) -> Iterator[Array]:
    """The indices of each band by day and by night: over open sea if there is enough of it."""
    group = 2 * np.searchsorted(BANDS, views.latitude) + (views.solar_zenith_angle > NIGHT)
    for number in np.unique(group):
        for inside in ((group == number) & views.sea, (group == number) & ~views.sea):
            if inside.sum() >= FEWEST_VIEWS:
                yield np.flatnonzero(inside)
                break


def _budget(views: ClearViews, model: ForwardModel, library: Library) -> Budget:
    """Of a band's mean departure."""
    time, sea = float(np.median(views.time)), bool(views.sea[0])
    latitude, zenith_angle, sun = (
        np.median(values, keepdims=True) for values in (views.latitude, views.zenith_angle, views.solar_zenith_angle)
    )
    weights = member_weights(library, np.copysign(np.abs(views.latitude).mean(), latitude), time)[0]
    members = np.stack([library.temperature, np.log(library.water_vapour)])
    means = (weights @ members)[:, None]
    ground = np.array([1010.0])
    states = climate_states(model, (means[0], means[1]), time, latitude, ground, np.array([float(sea)]), zenith_angle)
    jacobians, kind, channels = model.jacobians(states), SEA if sea else OTHER, model.platform.channels
    sunlight = error_budget.with_sunlight(model, states, sun)[1]
    anomaly = members - means
    if abs(latitude[0]) < TROPICS:
        anomaly[0] *= _TROPICAL_CALM
    weather = anomaly[0] @ jacobians.temperature[0].T + anomaly[1] @ jacobians.log_water_vapour[0].T
    weather += anomaly[0][:, PRESSURE == 1013] * jacobians.skin_temperature
    clear, black = model.overcast(states, np.array([800.0]))
    cloud = model.brightness_temperature(black[:, 0]) - model.brightness_temperature(clear)
    cloud[:, channels.microwave] = 0
    budget = (
        profile_budget(jacobians.temperature, _CLIMATE_TEMPERATURE[None], _CLIMATE_TEMPERATURE[None], 1.0)
        + profile_budget(jacobians.log_water_vapour, _CLIMATE_WATER[None], _CLIMATE_WATER[None], 0.5)
        + error_budget.surface_budget(channels, jacobians, np.array([kind]), sunlight)
        + one_pattern(jacobians.temperature @ _CLIMATE_STABILITY, (0.0, 1.0))
        + one_pattern(cloud, CLOUD_LEFT[kind])
    )
    # A band's clear spots lie in a patch or two, so their mean varies as much as single atmospheres do.
    spread = (weather.T * weights) @ weather + BAND_ERROR**2 * np.eye(cloud.shape[1])
    return Budget(budget.covariance + spread, budget.systematic)


def _band(views: ClearViews, model: ForwardModel, library: Library) -> _Band:
    departure: np.ma.MaskedArray = np.ma.array(views.departure, float, mask=~np.isfinite(views.departure))
    if not views.sea[0]:  # land and ice may have any emissivity, and another at each frequency
        departure[:, window_channels(model, library) & model.platform.channels.microwave] = np.ma.masked
    if views.solar_zenith_angle[0] <= NIGHT:
        departure[:, model.wavenumber > GLOWING[0]] = np.ma.masked  # and sun glint beyond
    off = np.abs(departure - np.ma.median(departure, axis=0))
    departure[np.ma.filled(off > OUTLIER * 1.4826 * np.ma.median(off, axis=0) + 0.1, False)] = np.ma.masked
    # A channel seen on only part of the band would show other weather than the rest.
    count = np.where(2 * departure.count(axis=0) >= len(departure), departure.count(axis=0), 0)
    variance = np.ma.filled(departure.var(axis=0), 0)
    budget = _budget(views, model, library)
    own = np.where(count > 0, variance / np.maximum(count, 1), _ABSENT)
    mean = np.where(count > 0, np.ma.filled(departure.mean(axis=0), 0), np.nan)
    return _Band(mean, count, variance * count, budget.covariance[0] + np.diag(own), budget.systematic[0])


def _solve(bands: list[_Band], names: ChannelSet) -> tuple[Array, Array]:
    """δ followed by the systematic errors, and their covariance.

    A band that the library cannot explain, as under a sudden warming, loses weight.
    """
    channels, sources = len(bands[0].mean), len(bands[0].systematic)
    family = np.char.add(names.column("instrument"), np.digitize(names.column("wavenumber"), FAMILIES).astype(str))
    prior = np.eye(channels + sources)
    prior[:channels, :channels] = np.linalg.inv(UNKNOWN_DELTA**2 * (np.eye(channels) + (family[:, None] == family)))
    whiten = np.linalg.inv(np.linalg.cholesky([band.covariance for band in bands]))
    design = whiten @ np.array([np.hstack([np.eye(channels), band.systematic.T]) for band in bands])
    observed = (whiten @ np.nan_to_num([band.mean for band in bands])[..., None])[..., 0]
    weights = np.ones(len(bands))
    for _ in range(10):
        covariance = np.linalg.inv(prior + np.einsum("b,bci,bcj->ij", weights, design, design))
        solution = covariance @ np.einsum("b,bci,bc->i", weights, design, observed)
        weights = ODD_BAND / np.maximum(((observed - design @ solution) ** 2).sum(axis=1), ODD_BAND)
    return solution, covariance


def _estimate(views: ClearViews, model: ForwardModel, library: Library) -> list[Bias]:
    bands = [_band(views.select(inside), model, library) for inside in _groups(views)]
    channels = len(model.wavenumber)
    if not bands:
        return [Bias(count=0)] * channels
    solution, covariance = _solve(bands, model.platform.channels)
    count = np.sum([band.count for band in bands], axis=0)
    spread = np.sqrt(np.sum([band.scatter for band in bands], axis=0) / np.maximum(count, 1))
    return list(map(rounded, solution, count, spread, np.sqrt(np.diag(covariance))))


def _scan_terms(views: ClearViews) -> Array:
    """(position, channel) K, from how the spots differ from the others of their band."""
    anomaly = np.full(views.departure.shape, np.nan)
    basis = SCAN_BASIS[views.scan_position]
    for inside in _groups(views):
        departure = np.ma.masked_invalid(views.departure[inside])
        anomaly[inside] = np.ma.filled(departure - departure.mean(axis=0), np.nan)
        basis[inside] -= basis[inside].mean(axis=0)
    sigma = np.where(views.sea, 1 + np.abs(views.latitude) / 20, 10)  # as the weather varies
    fits = [robust_fit(values, sigma, basis) for values in anomaly.T]
    return SCAN_BASIS @ np.column_stack([np.zeros(basis.shape[1]) if fit is None else fit.terms for fit in fits])


def fit_deltas(passes: Iterable[Boxes], model: ForwardModel, library: Library, options: Options) -> Fitted:
    if options.air_mass:
        raise InputError("--air-mass needs --sondes or --analysis: the library cannot tell bias from weather")
    parts = [clear_views(boxes.spots, model, library) for boxes in passes if not boxes.scattered]
    if not parts:
        raise InputError("--against-library needs whole scan lines, to tell clear spots by their neighbours")
    views, kind = ClearViews.joined(parts), "clear spots"
    scan = _scan_terms(views) if options.scan else np.zeros((len(SCAN_BASIS), views.departure.shape[1]))
    views = replace(views, departure=views.departure - scan[views.scan_position])
    months = {
        month: _estimate(views.select(around), model, library) for month, _, around in running_windows(views.time)
    }
    entries = [
        options.entry(bias, kind, {month: found[channel] for month, found in months.items()}, scan[:, channel])
        for channel, bias in enumerate(_estimate(views, model, library))
    ]
    return entries, {"clear_spots": len(views.time), "clear_over_open_sea": int(views.sea.sum())}
