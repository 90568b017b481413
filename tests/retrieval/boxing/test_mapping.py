from dataclasses import replace

import numpy as np
import pytest

from support.orbit import scans_at
from threei.core.kernels import using_threads
from threei.instruments.instrument import instruments
from threei.retrieval.boxing.mapping import Views, krige, map_microwave, weighted_means

RANDOM = np.random.default_rng(3)


def views(instrument, first, last, period):
    """By default the pass goes over the North Pole."""
    return Views.of(scans_at(instrument, np.arange(first, last, period), start=-1400.0))


HIRS, MSU, AMSUA = views("hirs", 0, 250, 6.4), views("msu", -60, 320, 25.6), views("amsua", -30, 290, 8.0)


def field(at, channels=4):
    """A limb curve of 14 K, unlike the mean one, on a gradient of 1 K in 200 km."""
    values = 240 - 22 * at.slant + 2 * at.slant**2 + at.place[..., 0] / 200
    return values[..., None] + np.arange(channels)


def mapped(observed, method="optimal", source=MSU, instrument="msu", target=HIRS):
    radius = 350.0 if method == "wide" else 230.0
    return map_microwave(
        instruments()[instrument], source, observed, np.ones(source.slant.shape), target, method, radius
    )[0]


def test_weighted_means_match_numpy():
    polynomial = RANDOM.normal(size=(*MSU.slant.shape, 2, 3))
    polynomial[5, 4, 0, 1] = np.nan
    s = (np.linalg.norm(HIRS.place[:, :, None, None] - MSU.place, axis=-1)[..., None] / 200) ** 2
    values = polynomial[:, :, 0] + HIRS.slant[..., None, None, None] * polynomial[:, :, 1]
    weight = np.where((s < 1) & np.isfinite(values), (1 - s) ** 2 / (s + 0.1), 0)
    expected = np.nansum(weight * values, axis=(2, 3)) / weight.sum(axis=(2, 3))
    assert np.allclose(weighted_means(MSU, polynomial, HIRS, 200.0, 0.1, 85.0), expected)


def test_kriging_matches_numpy():
    source, target = views("msu", 0, 60, 25.6), views("hirs", 20, 21, 6.4)
    observed = field(source, 1) + RANDOM.normal(0, 0.4, (3, 11, 1))
    y = observed.ravel() - observed.mean()

    def covariance(a, amplitude):
        r = np.linalg.norm(a.place.reshape(-1, 1, 3) - source.place.reshape(-1, 3), axis=-1) / 3000
        terms = [(v.slant.reshape(-1, 1) - 0.25) ** np.arange(4) * [100, 8, 2.2, 1.4] for v in (a, source)]
        return amplitude**2 * (1 - r) ** 4 * (1 + 4 * r) + terms[0] @ terms[1].T

    estimates, evidence = [], []
    for amplitude in (0.05, 0.4, 1.2, 3, 7, 18):
        matrix = covariance(source, amplitude) + 0.09 * np.eye(33)
        estimates.append(covariance(target, amplitude) @ np.linalg.solve(matrix, y))
        evidence.append(np.exp(-(np.linalg.slogdet(matrix)[1] + y @ np.linalg.solve(matrix, y)) / 2))
    expected = observed.mean() + np.average(estimates, axis=0, weights=evidence)
    assert krige(source, observed, target, 230.0, 0.3).ravel() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("method", "limit"), [("optimal", 0.12), ("limited", 0.35), ("wide", 0.35)])
def test_follows_the_limb_curve_over_the_pole(method, limit):
    error = (mapped(field(MSU), method) - field(HIRS))[..., 2]
    assert np.sqrt(np.mean(error**2, axis=0)).max() < 1.5 * limit  # K, at the worst scan position
    assert np.sqrt(np.mean(error**2)) < limit


def test_amsua_follows_the_limb_curve():
    error = mapped(field(AMSUA, 15), source=AMSUA, instrument="amsua") - field(HIRS, 15)
    assert np.sqrt(np.mean(error**2)) < 0.1  # K


def test_noise_is_averaged_but_a_front_is_kept():
    noise = RANDOM.normal(0, 0.3, (*MSU.slant.shape, 4))
    assert np.std((mapped(field(MSU) + noise) - field(HIRS))[..., 1:]) < 0.18  # K

    def front(at):
        return field(at) + 3 * np.tanh((at.time[:, None, None] - 120) * 6.5 / 150)

    errors = {method: np.std((mapped(front(MSU), method) - front(HIRS))[..., 2]) for method in ("optimal", "wide")}
    assert errors["optimal"] < min(0.2, errors["wide"] / 2)


@pytest.mark.parametrize("method", ["optimal", "limited", "wide"])
def test_another_time_at_the_same_place_is_no_neighbour(method):
    twice = Views(np.append(MSU.time, MSU.time + 500), np.tile(MSU.place, (2, 1, 1)), np.tile(MSU.slant, (2, 1)))
    observed = np.concatenate([field(MSU), field(MSU) + 30])
    assert np.allclose(mapped(observed, method, twice), mapped(field(MSU), method), rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", ["optimal", "limited"])
def test_gaps_and_dead_channels(method):
    observed = field(MSU)
    observed[..., 0] = np.nan
    observed[8:, :, 2] = np.nan
    observed[4, 5, 3] = np.nan
    error = mapped(observed, method) - field(HIRS)
    assert np.isnan(error[..., 0]).all()
    assert np.isnan(error[HIRS.time > MSU.time[7] + 37, :, 2]).all()
    assert np.abs(error[HIRS.time < MSU.time[7], :, 2]).max() < 1
    assert np.abs(error[..., [1, 3]]).max() < 1


def test_the_water_fraction_has_the_weights_of_the_window_channel():
    water = (MSU.place[..., 1] > np.median(MSU.place[..., 1])).astype(float)
    observed = 280 - 60 * water[..., None] * np.array([1, 0, 0, 0])
    values, mapped_water = map_microwave(instruments()["msu"], MSU, observed, water, HIRS, "optimal", 230.0)
    assert np.abs(values[..., 0] - (280 - 60 * mapped_water)).max() < 0.1
    assert (mapped_water.min(), mapped_water.max()) == (0, 1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e300, 0.0])
def test_wild_values_stay_local_and_threads_change_nothing(wild):
    observed, place = field(MSU), MSU.place.copy()
    observed[0], place[1, 3] = wild, wild
    with using_threads(1):
        one = mapped(observed, source=replace(MSU, place=place))
    with using_threads(2):
        assert np.array_equal(mapped(observed, source=replace(MSU, place=place)), one, equal_nan=True)
    assert np.allclose(one[25:], mapped(field(MSU))[25:], rtol=0, atol=1e-6)
