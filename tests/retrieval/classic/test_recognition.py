"""Proximity search, ψ clearing and the leave-one-out covariances."""

import numpy as np
import pytest

from support import references
from support.kernel_checks import assert_even_rows_unharmed, assert_independent_of_threads, damaged
from support.simulated_boxes import rms, small_library
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.library import tables_grid as grid
from threei.library import tables_search as t
from threei.library.tables_screening import screening_tables
from threei.retrieval.classic import state
from threei.retrieval.classic.covariances import KINDS, covariances
from threei.retrieval.classic.recognition import CLEARED, Recogniser, search
from threei.retrieval.classic.settings import CLASSIC_PRESETS, ClassicSettings


def recogniser_of(edition):
    model, settings = forward_model(find_platform("NOAA-9")), CLASSIC_PRESETS[edition]
    statistics = screening_tables(model, small_library())
    tables = t.search_tables(model, small_library(), settings.twin_difference, settings.air_mass_members)
    return Recogniser(tables, statistics.channels, statistics.pooled, settings)


def own_patterns(recogniser):
    """Of the midlatitude members at nadir over the sea, with their rows and subset."""
    rows = np.arange(*recogniser.tables.first[1:3])
    subset = np.ravel_multi_index((1, 0, grid.SEA_LEVEL, grid.OVER_SEA), (3, 10, 19, 2))
    return (
        t.UNIT * recogniser.tables.patterns[0, grid.SEA_LEVEL, grid.OVER_SEA][:, rows].T,
        rows,
        np.full(len(rows), subset),
    )


@pytest.mark.parametrize("changes", [{}, {"pattern_error": 0}, {"circle_widening": 3, "largest_circle": 7}])
def test_search_agrees_with_numpy(changes):
    *case, _, _ = references.search_case(200, members=301)
    settings = ClassicSettings(**changes)
    excluded = search(*case, np.full(200, -1), settings).members[:, 0]
    found, expected = search(*case, excluded, settings), references.search(*case, excluded, settings)
    same = (found.members == expected.members).all(axis=1)
    assert same.mean() > 0.98  # single precision may swap near ties
    assert found.size.max() > 5
    assert not (found.members == excluded[:, None]).any()
    np.testing.assert_allclose(found.distance, expected.distance, rtol=1e-3)
    np.testing.assert_allclose(found.guess[same], expected.guess[same], atol=1e-3)


def test_the_circle_reaches_a_quarter_beyond_the_closest_member():
    patterns = np.zeros((1, 1, 1, t.PARAMETERS, 36), np.int16)
    patterns[..., 0, :4] = 25501, 24600, 25499, 26000
    first, deviation = np.array([0, 4]), np.full((1, 1, 1, 1, t.PARAMETERS), 2.0)
    tables = t.SearchTables((), np.arange(4), first, patterns, t.block_extents(patterns, first), deviation)
    pattern = np.array([[250, *[np.nan] * 12]])
    found = search(tables, pattern, np.array([0]), (0, 1), np.array([-1]), ClassicSettings(pattern_error=0))
    assert found.members[0, :3].tolist() == [1, 2, -1]
    np.testing.assert_allclose([found.distance[0], found.guess[0, 0]], [2, 250.495], rtol=1e-5)


def test_search_under_threads_and_damage():
    tables, pattern, subset, *rest = references.search_case(300, members=100)
    subset[[1, 3]] = -1, 60
    with np.errstate(invalid="ignore"):
        assert_independent_of_threads(lambda: search(tables, damaged(pattern), subset, *rest))
        found = search(tables, damaged(pattern), subset, *rest)
    assert_even_rows_unharmed(found, search(tables, pattern, subset, *rest))
    np.testing.assert_array_equal(found.size == 0, np.isnan(found.distance))
    assert found.size[[1, 3]].tolist() == [0, 0]
    assert search(tables, pattern[:0], subset[:0], *rest).members.shape == (0, 40)


def test_psi_adds_the_microwave_departure_to_the_first_guess():
    guess, _, subset = own_patterns(recogniser_of("1988"))
    observed = guess.copy()
    observed[:, [t.M2, t.M3, t.M4]] += 1, 2, 4
    observed[:, list(CLEARED)] = 200
    cleared = recogniser_of("1988").clear(observed, subset, guess)
    np.testing.assert_allclose(
        (cleared - guess)[0, [t.H1, t.H3, t.H4, t.H5, t.H6, t.H15]], [0, 3, 2, 1, 1, 1], atol=1e-9
    )
    assert rms((recogniser_of("1988").clear(guess, subset, guess) - guess)[:, t.H14]) < 1.0  # K


def test_in_1989_channels_3_and_4_are_cleared_by_regression_on_the_microwave():
    recogniser = recogniser_of("1989")
    true, _, subset = own_patterns(recogniser)
    cleared = recogniser.clear(true, subset, true[::-1])[:, [t.H3, t.H4]]
    np.testing.assert_array_equal(cleared, recogniser.clear(true, subset, true)[:, [t.H3, t.H4]])
    assert rms(cleared - true[:, [t.H3, t.H4]]) < 0.4 * true[:, [t.H3, t.H4]].std(axis=0).mean()


def test_a_cloudy_search_never_looks_at_cloudy_channels():
    recogniser = recogniser_of("1989")
    true, rows, subset = own_patterns(recogniser)
    clouded, cloudy = true.copy(), rows % 2 == 0
    clouded[np.ix_(cloudy, CLEARED)] -= 20
    (found, cleared), (expected, _) = (recogniser.recognise(p, subset, cloudy, rows) for p in (clouded, true))
    np.testing.assert_array_equal(found.members, expected.members)
    np.testing.assert_array_equal(cleared[~cloudy], true[~cloudy])
    assert rms((cleared - true)[np.ix_(cloudy, CLEARED)]) < 2  # K


def test_covariances_are_those_of_the_search_with_each_member_left_out():
    recogniser = recogniser_of("1989")
    sample = grid.Sample.of(small_library())[recogniser.tables.atmosphere]
    found = covariances(recogniser, small_library(), (t.T_1000,))
    exact = found.guess_error.reshape(*KINDS, state.SIZE, state.SIZE)
    true, rows, subset = own_patterns(recogniser)
    true[:, [t.T_LS, t.T_1000]] = np.nan
    for sky in (0, 1):
        circles, _ = recogniser.recognise(true, subset, np.full(len(rows), sky == 1), rows)
        guess = [sample.temperature[members[members >= 0]].mean(axis=0) for members in circles.members]
        stated = np.sqrt(exact[1, 0, grid.OVER_SEA, sky].diagonal()[state.PROFILE])
        np.testing.assert_allclose(stated, rms(sample.temperature[rows] - guess, 0), rtol=0.15)  # but for noise
    # The closest element alone is a worse guess than the circle's mean.
    traces = np.trace(found.simplified, axis1=1, axis2=2), np.trace(exact[:, 0], axis1=3, axis2=4).ravel()
    assert len(traces[0]) == 12
    assert (traces[0] > traces[1]).all()
    assert not np.array_equal(exact[:, 0], exact[:, 9])
