from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.kernel_checks import assert_even_rows_unharmed, assert_independent_of_threads, damaged
from support.simulated_boxes import small_library
from threei.core.arrays import to_fortran
from threei.core.kernels import fortran
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.modern.groups import group_spots
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.modern.solver import Inversion, Known
from tools.train.synthetic_boxes import draw_cases

MODEL = forward_model(find_platform("NOAA-11"))
COUNT = 24


def spots(random, count):
    return random.uniform(220, 290, (count, 23)), random.uniform(0, 58, count), random.uniform(0, 60, count)


def test_groups_are_mean_radiances_of_thirds_ranked_by_the_window():
    bright, zenith, albedo = spots(np.random.default_rng(0), 9)
    bright[4, 20] = bright[2, 11] = np.nan
    groups = group_spots(MODEL, bright, zenith, albedo, np.array([[*range(9), -1, -1, -1], [-1] * 12]))
    thirds = np.argsort(-bright[:, 7]).reshape(3, 3)
    np.testing.assert_allclose(groups.radiance[0], MODEL.radiance(bright)[thirds, :19].mean(axis=1), rtol=1e-5)
    np.testing.assert_allclose(groups.microwave[0], np.nanmean(bright[:, 19:], axis=0))
    np.testing.assert_allclose(groups.albedo[0], albedo[thirds].mean(axis=1))
    np.testing.assert_allclose(groups.spread[0], bright[thirds, 7].std(axis=1))
    assert groups.spots.tolist() == [9, 0]
    assert np.isnan(groups.radiance[1]).all()


def test_two_spots_share_the_middle_third_and_a_dead_window_hands_over():
    bright, zenith, albedo = spots(np.random.default_rng(1), 2)
    bright[:, 7], bright[:, 9] = np.nan, [250, 280]
    groups = group_spots(MODEL, bright, zenith, albedo, np.array([[0, 1]]))
    np.testing.assert_allclose(groups.albedo[0], [albedo[1], albedo.mean(), albedo[0]])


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
    white = fortran.threei_spot_groups.whiten(to_fortran(whitening), to_fortran(values)).T
    np.testing.assert_allclose(white, filled @ whitening, atol=1e-5)


def random_evidence(random, shape):
    """(..., mode, mode + 1): H beside g."""
    roots = random.normal(0, 0.4, (*shape, 32, 6))
    return np.concatenate([roots @ roots.mT, roots @ random.normal(size=(*shape, 6, 1))], axis=-1).astype(np.float32)


def shared_evidence(own, across, along):
    evidence = own.copy()
    fortran.threei_sharing.share_evidence(to_fortran(across), to_fortran(along), 1.0, 1.0, evidence.T)
    return evidence


def test_shared_evidence_is_the_exact_marginal_on_the_tree():
    """Box (0, 0) of 2 by 2 hears from its row, and down its column from the other row."""
    own = random_evidence(np.random.default_rng(3), (2, 2))
    across, along = np.array([[0.5, np.nan], [2.0, np.nan]]), np.array([[1.5, 0.7], [np.nan, np.nan]])
    precision, pull = np.zeros((4, 32, 4, 32)), own.reshape(4, 32, 33)[..., 32].astype(float)
    pull[0] = 0
    for box in (1, 2, 3):
        precision[box, :, box] = own.reshape(4, 32, 33)[box, :, :32]
    for first, second, variance in [(0, 1, 0.5), (0, 2, 1.5), (2, 3, 2.0)]:
        for a, b, sign in [(first, first, 1), (second, second, 1), (first, second, -1), (second, first, -1)]:
            precision[a, :, b] += sign * np.eye(32) / variance
    joint = np.column_stack([precision.reshape(128, 128), pull.ravel()])
    kept = [*range(32), 128]
    expected = joint[:32, kept] - joint[:32, 32:128] @ np.linalg.solve(joint[32:, 32:128], joint[32:, kept])
    np.testing.assert_allclose(np.triu(shared_evidence(own, across, along)[0, 0]), np.triu(expected), atol=1e-4)
    assert_independent_of_threads(lambda: shared_evidence(own, across, along))


@given(st.integers(0, 1000))
def test_no_evidence_crosses_a_wall_whatever_lies_behind_it(seed):
    own = random_evidence(np.random.default_rng(seed), (4, 3))
    across, along = np.ones((4, 3)), np.full((4, 3), np.nan)
    intact = shared_evidence(own, across, along)
    assert_even_rows_unharmed(shared_evidence(damaged(own, seed), damaged(across, seed), along), intact)


@cache
def cases():
    return draw_cases(MODEL, [small_library()], COUNT, np.random.default_rng(4), column=5)


def inversion(groups=None, conditions=None, **changes):
    nothing = np.full(COUNT, np.nan)
    records = groups or cases().groups, conditions or cases().conditions, Known(nothing, nothing, nothing > 0)
    return Inversion(MODEL, small_library(), *records, Health.sound(MODEL), ModernSettings(**changes))


def solved(*records):
    run = inversion(*records)
    run.refine(1, last=False)
    run.evidence[:] = 0
    return run.refine(1, last=True)


def test_prior_solution_and_errors_match_numpy():
    plain = {"latitude_weight": 0, "elevation_weight": 0, "water_weight": 0, "start_share": 0}
    first, last = inversion(**plain), inversion(**plain)
    basis, start = first.basis, first.modes.copy()
    first.refine(1, last=False)
    fit = last.refine(1, last=True)
    shapes = basis.profiles[3:24].astype(float)
    for box in range(4):
        distance = np.sum((basis.features.T - basis.feature_map @ start[box]) ** 2, axis=1)
        radius = np.sort(distance)[int(last.circles.members[box]) - 1 :][
            :2
        ].mean()  # the kernel's lies between these two
        weights = np.maximum(radius - distance, 0)
        mean = np.average(basis.members, axis=0, weights=weights)
        prior = np.cov(basis.members.T, aweights=weights, bias=True) + (0.7**2 + distance.min() / 100) * np.eye(32)
        upper = np.triu(first.evidence[box, :, :32])
        posterior = np.linalg.inv(np.linalg.inv(prior) + upper + np.triu(upper, 1).T)
        modes = posterior @ (np.linalg.solve(prior, mean) + first.evidence[box, :, 32])
        assert last.circles.members[box] == pytest.approx(150, abs=3)
        assert last.circles.nearest[box] == pytest.approx(np.sqrt(distance.min()), rel=1e-3)
        np.testing.assert_allclose(
            basis.temperature(last.circles.mean)[box], basis.profiles[0] + mean[:21] @ shapes, atol=0.1
        )
        np.testing.assert_allclose(last.modes[box, :21] @ shapes, modes[:21] @ shapes, atol=0.1)
        np.testing.assert_allclose(fit.variance[box], np.diag(shapes.T @ posterior[:21, :21] @ shapes), rtol=0.03)


def test_steps_converge_from_a_poor_start_so_the_derivatives_fit_the_model():
    settled, shaken = inversion(), inversion()
    expected = settled.refine(6, last=True)
    shaken.unknowns += 0.7 * shaken.priors.spread * np.random.default_rng(5).normal(size=shaken.unknowns.shape)
    found = shaken.refine(6, last=True)
    assert np.median(np.abs(found.profiles[:, 0] - expected.profiles[:, 0]).max(axis=1)) < 0.02  # K
    assert 0.3 < np.median(found.misfit) < 1.3


def test_the_inversion_is_independent_of_threads():
    assert_independent_of_threads(solved)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.integers(0, 1000), st.sampled_from(["radiance", "microwave", "secant", "surface_pressure", "sun", "co2"]))
def test_a_damaged_box_spares_the_others(seed, name):
    records = [
        replace(record, **{name: damaged(getattr(record, name), seed)}) if hasattr(record, name) else record
        for record in (cases().groups, cases().conditions)
    ]
    assert_even_rows_unharmed(solved(*records), solved())
