from types import SimpleNamespace

import numpy as np

from threei.formats.products.library_file import load_library
from threei.library.building import members
from threei.retrieval.modern.basis import library_basis
from threei.retrieval.modern.search import search_library
from threei.retrieval.modern.settings import ModernSettings


def circles(library, modes, **settings):
    each = np.ones(len(modes))
    places = SimpleNamespace(latitude=50 * each, surface_pressure=1000 * each, water_fraction=each)
    return search_library(library, library_basis(library), modes, places, 1.0, ModernSettings(**settings))


def test_the_first_guess_moves_without_jumps():
    """A jump would let the last bit of a processor's rounding show in the product."""
    library = load_library(None)
    first, second = library_basis(library).members[[100, 2000]]
    found = circles(library, first + np.linspace(0.5, 0.51, 500)[:, None] * (second - first))
    steps = np.linalg.norm(np.diff(found.mean, axis=0), axis=1)
    assert steps.max() < 3 * np.median(steps)
    assert np.isin(found.members, (249, 250)).all()


def test_members_that_are_all_at_one_distance_still_make_a_circle():
    library = members(load_library(None), np.arange(0, 4000, 50).repeat(30))
    modes = library_basis(library).members[:1]
    found = circles(library, modes, neighbours=10)
    assert found.members[0] >= 10 and np.isfinite(found.precision).all()
    np.testing.assert_allclose(found.mean, modes, atol=1e-3)
