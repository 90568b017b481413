import numpy as np

from threei.products.columns import Places
from threei.products.matching import match


def pairs(ours, theirs):
    sides = (Places(*np.array(side, dtype=float).reshape(-1, 3).T) for side in (ours, theirs))
    return np.column_stack(match(*sides, kilometres=50, seconds=600)).tolist()


def test_across_the_date_line_and_the_pole():
    assert pairs([(0, 10, 179.9), (0, 89.9, 0)], [(0, 89.9, 180), (0, 10, 180.1)]) == [[0, 1], [1, 0]]


def test_each_limit_holds_by_itself():
    ours = [(0, 0, longitude) for longitude in (0, 10, 20)]
    assert pairs(ours, [(590, 0.44, 0), (610, 0, 10), (0, 0.46, 20)]) == [[0, 0]]


def test_the_nearest_box_wins_and_the_next_takes_what_is_left():
    assert pairs([(0, 0, 0.1), (0, 0, 0)], [(0, 0, 0.01), (0, 0, 0.4)]) == [[0, 1], [1, 0]]
    assert pairs([(0, 0, 0.1), (0, 0, 0)], [(0, 0, 0.01)]) == [[1, 0]]


def test_twins_pair_in_order_and_boxes_without_a_place_never():
    boxes = [(0, 5, 5), (0, np.nan, 5), (0, 5, 5), (0, 5, 5)]
    assert pairs(boxes, boxes) == [[0, 0], [2, 2], [3, 3]]
    assert pairs(boxes, []) == []
