"""The library's tables, and the kernels that read them."""

from dataclasses import replace

import numpy as np
import pytest

from support.kernel_checks import assert_even_rows_unharmed, assert_independent_of_threads, damaged
from support.simulated_boxes import part_of, small_library
from threei.core.boxes import average_rows
from threei.core.errors import InputError
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import find_platform
from threei.library import tables_grid as grid
from threei.library.tables_clusters import Clusters, dynamic_clusters, nearest_cluster
from threei.library.tables_screening import screening_tables, tables_key
from threei.library.tables_search import PATTERN_CHANNELS, T_LS, UNIT, search_tables, thin
from threei.library.tables_statistics import MODEL_ERROR, Statistics, moments

MODEL = forward_model(find_platform("NOAA-9"))


def simulated(sample, angle, pressure, co2):
    """Over sea, by the forward model itself."""
    emissivity = np.tile(typical_emissivity(MODEL.platform, 1.0, angle), (len(sample), 1))
    emissivity[:, :19] += sample.emissivity_excess[:, :1]
    skin = grid.at_pressures(sample.temperature, [pressure])[:, 0] + sample.skin_excess[:, 0]
    profiles = sample.temperature, sample.water_vapour, sample.ozone
    return MODEL.clear(States(*profiles, pressure, skin, angle, co2, np.minimum(emissivity, 1)))


def test_patterns_are_the_forward_models_in_every_condition():
    tables = search_tables(MODEL, small_library(), 1.5, 1500)
    assert tables.deviation.shape[:4] == (3, 10, 19, 2)
    assert (np.diff(small_library().air_mass[tables.atmosphere]) >= 0).all()
    sample = grid.Sample.of(small_library())[tables.atmosphere]
    for angle, pressure in ((0, 18), (9, 0), (4, 9)):
        expected = simulated(sample, grid.ANGLES[angle], grid.SURFACE_PRESSURES[pressure], grid.CO2)
        stored = UNIT * tables.patterns[angle, pressure, grid.OVER_SEA, :T_LS, : len(sample)].T
        np.testing.assert_allclose(stored, expected[:, PATTERN_CHANNELS], atol=0.006)  # K: rounding


@pytest.mark.parametrize(
    ("angle", "pressure", "co2"), [(56.0, 1000.0, 375.0), (4.7, 1013.0, 335.0), (35.0, 861.0, 420.0)]
)
def test_the_shift_follows_angle_pressure_and_co2(angle, pressure, co2):
    statistics, library = screening_tables(MODEL, small_library()).channels, small_library()
    place = statistics.locate(np.array([1]), np.array([angle]), np.array([pressure]), grid.OVER_SEA, co2)
    exact = simulated(grid.Sample.of(library)[library.air_mass == 1], angle, pressure, co2).mean(axis=0)
    shift = exact - statistics.by_subset(statistics.mean)[place.subset[0], : grid.CHANNELS]
    assert np.abs(shift).max() > 0.5
    np.testing.assert_allclose(place.shift[0, : grid.CHANNELS], shift, atol=0.12)  # K


def test_unknown_conditions_have_no_subset():
    statistics, random = screening_tables(MODEL, small_library()).channels, np.random.default_rng(0)
    air_mass, view = random.integers(3, size=200), random.uniform([0, 450], [60, 1080], (200, 2))
    assert_independent_of_threads(lambda: statistics.locate(air_mass, *view.T, 1))
    assert_even_rows_unharmed(statistics.locate(air_mass, *damaged(view).T, 1), statistics.locate(air_mass, *view.T, 1))
    place = statistics.locate(np.array([3, 0]), np.array([10, np.nan]), np.array([900.0, 900.0]), 0)
    assert place.subset.tolist() == [-1, -1]


@pytest.fixture
def regression_case():
    random = np.random.default_rng(1)
    values = random.normal(size=(300, 1, 1, 1, 2, 5)) @ random.normal(size=(5, 5)) + 250
    mean, covariance = moments(values)
    return values[:, 0, 0, 0], Statistics(mean, covariance, np.full(mean.shape, 0.6), 0 * mean)


@pytest.mark.parametrize("left", [[0, 1, 3], [0, 3]])
def test_regression_is_least_squares_with_noise_on_the_predictors_that_are_there(regression_case, left):
    values, statistics = regression_case
    sample = values[:, 1]
    anomaly = sample - sample.mean(axis=0)
    noise = np.sqrt(len(sample) * (0.6 / 3 + MODEL_ERROR**2)) * np.eye(len(left))
    slopes = np.linalg.lstsq(np.vstack([anomaly[:, left], noise]), np.vstack([anomaly, 0 * anomaly[: len(left)]]))[0]
    observed = sample.copy()
    observed[1:, [k for k in range(5) if k not in left]] = np.nan
    found = statistics.regress(np.ones(300, int), observed, [0, 1, 3], [2, 4], spots=3)
    np.testing.assert_allclose(found[1:], (sample.mean(axis=0) + anomaly[:, left] @ slopes)[1:, [2, 4]], atol=1e-9)


def test_regression_under_threads_and_damage(regression_case):
    values, statistics = regression_case

    def regress(observed, subset=np.arange(300) % 3 - 1):  # noqa: B008
        return statistics.regress(subset, observed, [0, 1, 3], [2])

    assert_independent_of_threads(lambda: regress(damaged(values[:, 0])))
    assert_even_rows_unharmed(regress(damaged(values[:, 0])), regress(values[:, 0]))
    assert np.isnan(regress(values[:, 0])[::3]).all()
    assert np.isnan(regress(np.full((300, 5), np.nan))).all()


def test_pooling_gives_the_covariance_of_all_air_masses():
    values = np.random.default_rng(2).normal(size=(50, 3, 1, 1, 1, 2)) + np.arange(3).reshape(3, 1, 1, 1, 1)
    mean, covariance = moments(values)
    pooled = Statistics(mean, covariance, mean, mean).pooled()
    np.testing.assert_allclose(pooled.covariance[0, 0, 0, 0], np.cov(values.reshape(-1, 2).T, bias=True))


def test_rows_are_averaged_without_their_gaps():
    values = np.array([[1, np.nan, np.nan], [3, 5, np.inf], [100, 100, 100]])
    found = average_rows(values, np.array([[0, -1, 1, 3], [-1, -1, -1, -1]]))
    np.testing.assert_array_equal(found, [[2, 5, np.nan], [np.nan] * 3])
    random = np.random.default_rng(0)
    values, rows = damaged(random.normal(size=(50, 7))), random.integers(-5, 55, (300, 9))
    assert_independent_of_threads(lambda: average_rows(values, rows))


def test_dynamic_clusters_leave_poor_seeds_for_the_clumps():
    clump = np.arange(90) % 3
    points = np.array([[0, 0], [10, 0], [20, 5]])[clump] + np.random.default_rng(0).normal(size=(90, 2))
    seeds = np.array([[-3.0, 0], [4, 0], [19, 9]])
    np.testing.assert_array_equal(dynamic_clusters(points, seeds), clump)


def test_nearest_cluster_is_by_mahalanobis_distance_in_the_known_descriptors():
    random = np.random.default_rng(0)
    roots, centres, points = (
        random.normal(size=(1, 2, 4, 6)),
        random.normal(size=(1, 2, 4, 9)),
        random.normal(size=(200, 4)),
    )
    centres[..., 8] = np.nan
    clusters, group = Clusters(centres, roots @ roots.swapaxes(2, 3)), np.ones(200, int)
    points[:, 3] = np.nan
    apart = points[:, :3, None] - centres[0, 1, :3, :8]
    distance = np.einsum("nic,ij,njc->nc", apart, np.linalg.inv(clusters.scatter[0, 1, :3, :3]), apart)
    found = nearest_cluster(clusters, group, points)
    np.testing.assert_array_equal(found, distance.argmin(axis=1))
    with np.errstate(all="ignore"):
        assert_even_rows_unharmed(nearest_cluster(clusters, group, damaged(points)), found)


def test_thinning_drops_twins_only():
    profiles = np.array([250, 250.9, 251.2, np.nan, 249.5, 248.9, 1e300])[:, None] * np.ones(5)
    assert thin(profiles, 1.0).tolist()[:6] == [True, False, True, False, False, True]


def test_tables_are_keyed_by_library_and_model():
    library = small_library()
    warmer = replace(library, temperature=library.temperature + 0.01)
    keys = [(MODEL, library), (MODEL, warmer), (MODEL.with_gamma(np.full(23, 1.01)), library)]
    assert len({repr(tables_key(*key)) for key in keys}) == 3


def test_a_library_may_lack_an_air_mass_but_not_be_tiny():
    tropical = part_of(small_library(), np.flatnonzero(small_library().air_mass == 0)[:12])
    tables = screening_tables(MODEL, tropical)
    assert np.isfinite(tables.channels.covariance).all()
    assert np.isnan(tables.clusters.centres[..., 8:]).all()
    with pytest.raises(InputError, match="too few"):
        screening_tables(MODEL, part_of(tropical, slice(3)))
