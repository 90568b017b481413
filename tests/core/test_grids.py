import numpy as np
import pytest

from threei.core.grids import Cells, overpass_of, period_end, period_start


def seconds(moment):
    return np.datetime64(moment, "s").astype(np.int64)


@pytest.mark.parametrize(
    ("moment", "period", "start", "end"),
    [
        ("1988-01-15T23:59:59", "daily", "1988-01-15", "1988-01-16"),
        ("1988-02-29T05", "monthly", "1988-02-01", "1988-03-01"),
        ("1988-12-31T23", "monthly", "1988-12-01", "1989-01-01"),
        ("1987-03-01", "pentad", "1987-02-25", "1987-03-02"),
        ("1988-02-29", "pentad", "1988-02-25", "1988-03-02"),
        ("1988-03-01T23", "pentad", "1988-02-25", "1988-03-02"),
        ("1988-03-02", "pentad", "1988-03-02", "1988-03-07"),
        ("1988-12-31T12", "pentad", "1988-12-27", "1989-01-01"),
    ],
)
def test_periods(moment, period, start, end):
    assert period_start(seconds(moment), period) == seconds(start)
    assert period_end(seconds(start), period) == seconds(end)


def test_the_poles_and_the_date_line_have_cells():
    cells = Cells().of(np.array([-90, 90, 0, -0.1, 0]), np.array([-180, 179.9, 180, -0.1, 359.5]))
    assert list(cells) == [0, 64799, 90 * 360, 89 * 360 + 179, 90 * 360 + 179]


def test_the_overpass_goes_by_local_time():
    assert list(overpass_of(np.full(3, seconds("1988-01-15T07:30")), np.array([0, 90, -150]))) == [0, 1, 1]
