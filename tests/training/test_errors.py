from dataclasses import asdict

import numpy as np
import pytest

from support.cloudy_pass import simulated
from threei.formats.products.library_file import load_library
from threei.retrieval.modern.errors import ObservationErrors
from tools.train import errors


@pytest.fixture(scope="module")
def problem():
    with np.errstate(all="ignore"):
        return errors.posed(simulated("ATOVS North Pacific").swath, load_library(None), errors.FIRST)


def test_what_is_not_fitted_is_a_covariance_by_itself(problem):
    """Else the departures' own is none once the fit has shrunk the terms, and the fit jumps about."""
    assert np.linalg.eigvalsh(errors.innovations(problem)[1]).min() > 0


def test_the_fit_forgets_where_it_began(problem):
    first = asdict(errors.FIRST.observation)
    begins = ({name: size * (1 if name in errors.OF_CLOUDS else k) for name, size in first.items()} for k in (0.3, 2))
    low, high = (asdict(errors.fit_observation_errors([problem], ObservationErrors(**it), 20)) for it in begins)
    assert low == pytest.approx(high, rel=0.03)
