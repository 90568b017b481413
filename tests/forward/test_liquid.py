import numpy as np
import pytest

from threei.forward.liquid import liquid_absorption

FREQUENCIES = [23.8, 31.4, 50.3, 89, 183.3]


@pytest.mark.parametrize(
    ("temperature", "rosenkranz", "tolerance"),  # his model of 2015, in pyrtlib. The two part in supercooled water.
    [
        (293, [0.0695, 0.1189, 0.2878, 0.7726, 2.1594], 0.025),
        (273, [0.1145, 0.1905, 0.4265, 0.9696, 2.0593], 0.06),
        (253, [0.1809, 0.2597, 0.4364, 0.7259, 1.2854], 0.2),
    ],
)
def test_absorption_agrees_with_another_model(temperature, rosenkranz, tolerance):
    assert liquid_absorption(FREQUENCIES, temperature) == pytest.approx(rosenkranz, rel=tolerance)


def test_it_stays_sane_at_any_temperature_of_the_air():
    absorption = liquid_absorption(FREQUENCIES, np.arange(130.0, 350, 10)[:, None])
    assert 0.02 < absorption.min() < absorption.max() < 2.5
