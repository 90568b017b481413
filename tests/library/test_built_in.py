"""What the retrieval counts on in data/library.nc."""

import numpy as np
from scipy.spatial import KDTree

from threei.core import thermodynamics as air
from threei.core.levels import PRESSURE
from threei.formats.products.library_file import check_atmospheres, load_library
from threei.formats.sondes.tigr import read_tigr
from threei.library.selection import TWIN_DISTANCE, features


def test_it_covers_all_seasons_latitudes_air_masses_and_terrain():
    library = load_library()
    check_atmospheres(vars(library), "built-in")
    assert np.bincount(library.air_mass).min() > 1000
    assert np.histogram2d(library.latitude, library.day_of_year, [6, 12])[0].min() >= 20
    assert np.histogram(library.surface_pressure, [500, 650, 800, 950, 1100])[0].min() >= 50
    assert np.isfinite(library.water_fraction).all()


def test_it_holds_the_extremes():
    library = load_library()
    arctic_winter = (library.latitude > 60) & (np.abs(library.day_of_year - 183) > 110)
    at_10_hpa = air.at_pressures(library.temperature[arctic_winter], [10.0])
    assert at_10_hpa.min() < 190 and at_10_hpa.max() > 245  # a deep vortex, a sudden warming
    low = air.at_pressures(library.temperature, library.surface_pressure[:, None] * [1, 0.92])
    assert np.count_nonzero(low[:, 1] - low[:, 0] > 5) > 100  # surface inversions
    water = air.precipitable_water(library.water_vapour, library.surface_pressure)
    assert water.min() < 0.3 and 65 < water.max() < 100


def test_its_atmospheres_are_stable_unsaturated_and_have_no_twins():
    library = load_library()
    potential = library.temperature * (1000 / PRESSURE) ** air.KAPPA
    assert np.diff(potential)[:, PRESSURE[1:] > 10].max() < 0.3  # K, the rounding
    assert air.relative_humidity(library.temperature, library.water_vapour)[:, PRESSURE > 1].max() < 1.05
    points = features(library.temperature, library.water_vapour)
    assert KDTree(points).query(points, 2)[0][:, 1].min() >= TWIN_DISTANCE


def test_nearly_every_tigr_atmosphere_has_a_neighbour_in_it(shared):
    library, tigr = load_library(), read_tigr(shared / "data/tigr/atm4atigr2000_v1.2_43lev.dsf")
    tree = KDTree(features(library.temperature, library.water_vapour))
    distance = tree.query(features(tigr.temperature, tigr.water_vapour))[0]
    assert np.median(distance) < 2.5 and np.percentile(distance, 95) < 4.5  # K rms
