import numpy as np

import threei
from tools.measure.real_biases import nearest
from tools.measure.real_passes import LEVEL_2
from tools.measure.real_water import regression_water


def test_real_tropical_water_agrees_with_a_published_regression(shared):
    swath = threei.read(shared / "data" / LEVEL_2)
    product, spots = threei.retrieve(swath), swath.amsua
    regression = regression_water(spots)[nearest(spots.latitude[:, 0], spots.longitude[:, 0], product)[1]]
    difference = product["total_precipitable_water"] - regression
    assert np.sqrt(np.mean(difference**2)) < 2.5  # kg m-2, of 49; the file's own product is 5.3 from it
