import numpy as np
import pytest

from support.orbit import seconds
from threei.instruments import geometry


def test_distances_along_the_equator_over_the_date_line_and_through_the_pole():
    distance = geometry.great_circle_distance([0, 0, 89, 0], [0, 179.5, 10, 0], [0, 0, 89, 0], [90, -179.5, -170, 180])
    np.testing.assert_allclose(distance, np.radians([90, 1, 2, 180]) * 6371, rtol=1e-9)


def test_places_survive_the_trip_through_vectors():
    latitude, longitude = geometry.latitude_longitude(3 * geometry.unit_vectors([-89, 0, 45], [350, -180.5, 10]))
    np.testing.assert_allclose([latitude, longitude], [[-89, 0, 45], [-10, 179.5, 10]], atol=1e-9)
    np.testing.assert_array_equal(geometry.wrap_longitude([350, 180, -180, 0.1]), [-10, 180, -180, 0.1])


def test_the_outermost_spots():
    edges = [geometry.scan_angles(instrument)[0] for instrument in ("hirs", "msu", "amsua")]
    assert edges == pytest.approx([-49.5, -47.37, -48.333], abs=1e-3)
    assert geometry.satellite_zenith_angle(-49.5, 816) == pytest.approx(59.07, abs=0.01)


def test_the_sun_at_a_solstice_and_when_it_runs_furthest_ahead_of_the_clock():
    assert geometry.solar_zenith_angle(seconds("1987-06-21T22:11"), 90, 0) == pytest.approx(90 - 23.44, abs=0.01)
    # On 3 November it culminates 16.4 minutes early, at a declination of -15.2 degrees.
    assert geometry.solar_zenith_angle(seconds("2000-11-03T05:43:36"), -15.2, 90) < 0.1
