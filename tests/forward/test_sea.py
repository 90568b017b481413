from dataclasses import replace

import numpy as np
import pytest

from threei.core.errors import InputError
from threei.forward.sea import sea_emissivity
from threei.instruments.channels import ChannelSet
from threei.instruments.instrument import instruments
from tools.build import sea as physics
from tools.measure import sea_windows

AMSUA, HIRS = (instruments()[name].channels for name in ("amsua", "hirs"))
ONE = np.ones(1)


def test_level_facets_are_fresnel_and_vanish_at_brewsters_angle():
    brewster = np.degrees(np.arctan(1.5))
    found = physics.reflectivity(1.5**2 + 0j, np.array([0, brewster]), np.full(2, 1e-12), np.zeros(2), 0)
    assert found == pytest.approx(np.array([[0.04, 0], [0.04, (1.25 / 3.25) ** 2]]), abs=1e-6)


@pytest.mark.parametrize(("angle", "temperature", "wind"), [(0, 300, 3), (35, 288, 8), (56, 274, 14)])
def test_the_polynomial_follows_the_physics_as_the_polarisation_turns(angle, temperature, wind):
    depth = {300: 0.159, 288: 0.087, 274: 0.055}[temperature]  # of the usual sky at 31.4 GHz
    vertical, horizontal = physics.microwave(31.4, angle * ONE, temperature * ONE, wind * ONE, depth * ONE)[:, 0]
    turn = (np.sin(np.radians(angle)) * 6371 / 7211) ** 2
    pair = ChannelSet([AMSUA.rows[1], replace(AMSUA.rows[1], polarisation="H")])
    expected = [vertical + turn * (horizontal - vertical), horizontal + turn * (vertical - horizontal)]
    assert sea_emissivity(pair, angle, temperature, wind) == pytest.approx(expected, abs=0.004)


def test_the_infrared_window_falls_with_angle_and_follows_the_true_wavenumber():
    nadir, limb = sea_emissivity(HIRS, [0, 60], 295, 5)[:, 7]
    assert (nadir, limb) == pytest.approx((0.993, 0.970), abs=0.004)
    moved = sea_emissivity(HIRS, 0, 295, 5, wavenumber=np.where(HIRS.named(["hirs10"]), 802, HIRS.column("wavenumber")))
    assert moved[9] == pytest.approx(0.982, abs=0.002)


def test_a_moist_sky_adds_to_a_rough_sea_only():
    calm, rough = np.diff(sea_emissivity(AMSUA, 50, 300, [[0], [12]], water=[20, 60])[..., 1])[:, 0]
    assert rough > 0.003 > abs(calm)


def test_every_channel_stays_physical_beyond_the_fitted_range():
    channels = ChannelSet(row for instrument in instruments().values() for row in instrument.channels.rows)
    found = sea_emissivity(channels, *np.ix_([0, 30, 59, 80], [200, 285, 330], [0, 7, 40], [0, 20, 200]))
    assert 0.25 < found.min() < found.max() <= 1
    assert np.isnan(sea_emissivity(channels, [np.nan, 0], [280, np.nan], 7)).all()
    assert sea_emissivity(channels, [], [], 7).shape == (0, len(channels))


def test_a_channel_without_polarisation_is_refused():
    with pytest.raises(InputError, match="polarisation"):
        sea_emissivity(ChannelSet([replace(AMSUA.rows[0], polarisation="")]), 0, 290, 7)


def test_real_windows_over_clear_sea_are_met_at_every_angle(shared):
    files = shared / "data/atovs/amsua_n19.20211211T210000Z.nc4", shared / "data/antenna-efficiencies.nc"
    observed, simulated = sea_windows.by_angle(*files).values()
    # K. The real spots keep thin cloud, which warms them; the centre's simulation has none.
    assert np.abs(simulated[:, :-1]).max() < 1.6
    assert -1 < observed[:, :-1].min() < observed[:, :-1].max() < 4
