import numpy as np
import pytest

from threei.core.soundings import Soundings, Variable
from threei.instruments.geometry import great_circle_distance
from threei.products.thinning import thin


@pytest.mark.parametrize("spacing", [1, 150, 600, 50000])
def test_equals_taking_the_best_box_again_and_again(spacing):
    random, shape = np.random.default_rng(1), (70, 20)  # more than two blocks
    fields = {
        "latitude": random.uniform(65, 90, shape),
        "longitude": random.uniform(-180, 180, shape),
        "quality": random.random(shape) < 0.1,
        "cloudy": random.random(shape) < 0.7,
        "satellite_zenith_angle": random.uniform(0, 58, shape),
        "layer_temperature_error": random.uniform(1, 3, (*shape, 1)) * np.array([np.nan] + [1] * 10),
    }
    soundings = Soundings({name: Variable((), values, {}) for name, values in fields.items()}, {})
    latitude, longitude, rejected, cloudy = (values.ravel() for values in list(fields.values())[:4])
    boxes, kept = np.arange(3, 1400), []
    for box in sorted(
        boxes, key=lambda it: (rejected[it], cloudy[it], fields["layer_temperature_error"][..., 1].flat[it])
    ):
        if (great_circle_distance(latitude[box], longitude[box], latitude[kept], longitude[kept]) >= spacing).all():
            kept.append(box)
    assert thin(soundings, boxes, spacing).tolist() == sorted(kept)
