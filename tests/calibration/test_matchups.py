from dataclasses import fields

import numpy as np

from threei.calibration.matchups import _sonde_budget, extended
from threei.core.levels import PRESSURE
from threei.formats.products.library_file import load_library
from threei.formats.sondes.files import Sondes
from threei.formats.sondes.tigr import read_tigr
from threei.forward.model import States, forward_model
from threei.instruments.platforms import find_platform

MODEL = forward_model(find_platform("NOAA-10"))


def sondes_of(library, chosen, latitude):
    """Atmospheres of a library, measured up to 7 hPa."""
    temperature, water_vapour = library.temperature[chosen], library.water_vapour[chosen]
    given = {
        "temperature": np.where(PRESSURE > 7, temperature, np.nan),
        "water_vapour": water_vapour,
        "ozone": library.ozone[chosen],
        "latitude": latitude,
        "time": 86400.0 * library.day_of_year[chosen],
        "surface_pressure": np.full(len(latitude), 1000.0),
    }
    return Sondes(**{field.name: given.get(field.name, np.nan * latitude) for field in fields(Sondes)})


def states(temperature, sondes):
    return States(temperature, sondes.water_vapour, sondes.ozone, 1000.0, 280.0, 0.0, 350.0, 1.0)


def test_the_air_above_a_sonde_is_less_sure_near_the_poles_and_brighter_than_its_best_guess():
    library = load_library()
    sondes = sondes_of(library, [0, 0], np.array([5.0, -75.0]))
    guess = library.temperature[[0, 0]]
    jacobians = MODEL.jacobians(states(guess, sondes))
    slope, further = (MODEL.radiance_slope(jacobians.brightness_temperature + step) for step in (0, 1))
    budget, brighter = _sonde_budget(sondes, jacobians, np.log(further / slope))
    assert budget.covariance[1, 0, 0] > 3 * budget.covariance[0, 0, 0]

    depth = np.log(PRESSURE)
    spread = 9.8 * (1 - np.exp(-np.maximum(np.log(7.43) - depth, 0) / 0.8))
    shape = np.linalg.cholesky(np.exp(-np.abs(depth - depth[:, None])))
    waves = spread * (np.random.default_rng(0).standard_normal((200, len(depth))) @ shape.T)
    many = sondes.select(np.ones(400, int))
    mean = MODEL.clear(states(guess[1] + np.vstack([waves, -waves]), many)).mean(axis=0)
    actual = (mean - jacobians.brightness_temperature[1])[16]  # HIRS 17
    assert 0.2 < actual < 2 * brighter[1, 16] < 4 * actual  # an estimate to second order, good to a factor of two


def test_extended_sondes_are_not_too_warm_outside_the_tropics(shared):
    tigr = read_tigr(shared / "data/tigr/atm4atigr2000_v1.2_43lev.dsf")
    chosen = np.flatnonzero(np.abs(np.abs(tigr.latitude) - 45) < 15)[::3]
    sondes = sondes_of(tigr, chosen, tigr.latitude[chosen])
    error = (extended(sondes, load_library())[0] - tigr.temperature[chosen]).mean(axis=0)
    assert np.abs(error[PRESSURE >= 1]).max() < 1.5  # K; 4.5 from the library alone
