from dataclasses import replace

import numpy as np
import pytest

from threei.core.shipped import shipped
from threei.forward.model import States, forward_model
from threei.instruments.instrument import instruments
from threei.instruments.platforms import Platform
from threei.library.atmospheres import built_in_library
from tools.build import microwave, transmittances


@pytest.mark.parametrize("name", microwave.BANDS)
def test_the_pass_bands_are_those_of_the_instruments_channels(name):
    centres = [band[0] for band in microwave.BANDS[name]]
    assert centres == pytest.approx(instruments()[name].channels.column("wavenumber") * 29.9792458)


def test_a_channels_depth_gives_the_mean_of_its_sidebands_transmittances(monkeypatch):
    def two_depths(frequencies, *profiles):
        return np.where(frequencies > 50, 0.1, 1.0) * np.ones((1, 3, 1))

    monkeypatch.setattr(microwave, "vertical_depth", two_depths)
    cases = {"temperature": 0, "water_vapour": 0, "ozone": 0, "zenith_angle": np.array([60.0])}
    slant = 2 * np.arange(1, 4)
    found = np.exp(-microwave.channel_depth((50, 0.1, 1), cases).cumsum())
    assert found == pytest.approx((np.exp(-0.1 * slant) + np.exp(-slant)) / 2)


@pytest.mark.parametrize("name", ["amsub", "mhs"])
def test_the_humidity_sounders_see_water_and_neither_ozone_nor_co2(name):
    library, model = built_in_library(), forward_model(Platform(name, 0, ((name, name),)))
    chosen = np.flatnonzero((np.abs(library.latitude) < 20) & (library.surface_pressure > 1000))[:20]
    states = States(
        library.temperature[chosen], library.water_vapour[chosen], library.ozone[chosen], 1010, 300, 30, 380, 0.6
    )
    usual = model.clear(states)
    assert model.clear(replace(states, ozone=np.ones_like(states.ozone), co2=300)) == pytest.approx(usual, abs=1e-3)
    change = model.clear(replace(states, water_vapour=1.2 * states.water_vapour)) - usual
    assert (change[:, 0] > 0).all() and (change[:, 2:4] < 0).all()
    assert (np.diff(usual[:, 2:]) > 0).all()


def test_amsua_takes_its_three_windows_line_by_line_and_keeps_the_rest():
    mixed = transmittances.combined("amsua", {"fit": np.zeros((2, 15))}, {"fit": np.ones((2, 15))})["fit"]
    assert (mixed[0].nonzero()[0] + 1).tolist() == [1, 2, 15]
    predictors, amsua = (np.load(shipped("transmittances", name)) for name in ("predictors.npz", "amsua.npz"))
    on_ozone = predictors["exponents"][:, transmittances.VARIABLES.index("ozone")] != 0
    assert (amsua["fit"][:, on_ozone].any(axis=(0, 1)) == (mixed[0] == 0)).all()
