import numpy as np

from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.modern.first_guess import whitened
from threei.retrieval.modern.groups import group_spots, with_edges

MODEL = forward_model(find_platform("NOAA-11"))


def spots(random, count):
    return random.uniform(220, 290, (count, 23)), random.uniform(0, 58, count), random.uniform(0, 60, count)


def test_groups_are_mean_radiances_of_terciles_ranked_by_the_window():
    bright, zenith, albedo = spots(np.random.default_rng(0), 9)
    bright[4, 20] = bright[2, 11] = np.nan
    groups = group_spots(MODEL, bright, zenith, albedo, np.array([[*range(9), -1, -1, -1], [-1] * 12]))
    terciles = np.argsort(-bright[:, 7]).reshape(3, 3)
    found = groups.brightness_temperature[0]
    np.testing.assert_allclose(
        MODEL.radiance(found)[:, :19], MODEL.radiance(bright)[terciles, :19].mean(axis=1), rtol=1e-5
    )
    np.testing.assert_allclose(found[1, 19:], np.nanmean(bright[:, 19:], axis=0), rtol=1e-6)
    np.testing.assert_allclose(groups.albedo[0], albedo[terciles].mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(groups.spread[0], bright[terciles, 7].std(axis=1), rtol=1e-3)
    assert groups.spots.tolist() == [9, 0]
    assert np.isnan(groups.brightness_temperature[1]).all()


def test_two_spots_share_the_middle_third_and_a_dead_window_hands_over():
    bright, zenith, albedo = spots(np.random.default_rng(1), 2)
    bright[:, 7], bright[:, 9] = np.nan, [250, 280]
    groups = group_spots(MODEL, bright, zenith, albedo, np.array([[0, 1]]))
    np.testing.assert_allclose(groups.albedo[0], [albedo[1], albedo.mean(), albedo[0]], rtol=1e-6)


def test_whitening_fills_gaps_with_their_conditional_mean():
    random = np.random.default_rng(2)
    covariance = np.cov(random.normal(size=(23, 60)))
    variances, axes = np.linalg.eigh(covariance)
    whitening, values = axes / np.sqrt(variances) @ axes.T, random.normal(size=(3, 23))
    gaps = np.isin(np.arange(23), [0, 4, 5, 9, 22])
    filled = values.copy()
    filled[1, gaps] = covariance[gaps][:, ~gaps] @ np.linalg.solve(covariance[~gaps][:, ~gaps], values[1, ~gaps])
    filled[2] = 0
    values[1, gaps] = values[2] = np.nan
    white = whitened(values, whitening)
    np.testing.assert_allclose(white, filled @ whitening, atol=1e-5)


def test_only_a_microwave_window_has_edges_and_only_beside_a_step():
    groups = group_spots(MODEL, np.full((20, 23), 250.0), np.zeros(20), np.zeros(20), np.arange(20)[:, None])
    groups.brightness_temperature.reshape(4, 5, 3, 23)[:, 3:] -= 60
    edge = with_edges(groups, MODEL.platform.channels, columns=5).edge
    np.testing.assert_allclose(edge[:, 19].reshape(4, 5), [[0, 0, 30, 30, 0]] * 4, atol=1e-3)
    assert not np.delete(edge, 19, axis=1).any()
