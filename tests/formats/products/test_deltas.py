from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from threei.core.deltas import Bias, ChannelDelta, Correlations, Deltas
from threei.core.errors import InputError
from threei.formats.products.deltas_file import read_deltas, write_deltas


def seconds(*moment):
    return datetime(*moment, tzinfo=UTC).timestamp()


DELTAS = Deltas(
    "NOAA-10",
    {
        "hirs1": ChannelDelta(Bias(9.0, 3), corrected=False, note="too few", gamma=1.03),
        "hirs2": ChannelDelta(Bias(0.5, 40, 0.3, 0.05), scan=tuple(np.arange(56) / 100), air_mass=(0.1, 0.0, -0.1)),
        "msu2": ChannelDelta(Bias(9.0), monthly={"1987-04": Bias(1.0, 20, 0.5, 0.1), "1987-06": Bias(2.0, 30)}),
    },
    method="sondes",
    antenna_corrected=True,
    start=seconds(1987, 3, 1),
    end=seconds(1987, 7, 31),
)


def test_file_reads_back(tmp_path):
    write_deltas(DELTAS, tmp_path / "d.toml")
    assert read_deltas(tmp_path / "d.toml") == replace(DELTAS, source=str(tmp_path / "d.toml"))


def test_a_gain_reads_back_and_needs_its_pivot(tmp_path):
    (tmp_path / "d.toml").write_text("platform = 'noaa10'\n[channel.hirs15]\ndelta = 2\ngain = 0.05\npivot = 240\n")
    write_deltas(read_deltas(tmp_path / "d.toml"), tmp_path / "again.toml")
    observed = np.array([[260, 260], [220, 230]])
    gained = read_deltas(tmp_path / "again.toml").by_scene(["hirs14", "hirs15"], observed, np.ones(2), np.ones((2, 3)))
    np.testing.assert_allclose(gained, [[0, 1], [0, -0.5]])
    (tmp_path / "d.toml").write_text("platform = 'noaa10'\n[channel.hirs15]\ngain = 0.05\n")
    with pytest.raises(InputError, match=r"d.toml: channel.hirs15 needs both gain and pivot"):
        read_deltas(tmp_path / "d.toml")


def test_daylight_orbit_and_correlated_errors_read_back_and_take_effect(tmp_path):
    channels = {
        "hirs18": ChannelDelta(Bias(1.0, standard_error=0.2), daylight=2.0, drift_error=0.1),
        "msu2": ChannelDelta(Bias(1.0, standard_error=0.5), orbit=(0.3, -0.1, 0.2), drift_error=0.2),
    }
    correlation = Correlations(tuple(channels), delta=((1, 0.5), (0.5, 1)), drift=((1, -0.5), (-0.5, 1)))
    write_deltas(Deltas("NOAA-10", channels, correlation=correlation), tmp_path / "d.toml")
    deltas, names = read_deltas(tmp_path / "d.toml"), ["msu2", "hirs1", "hirs18"]
    assert (deltas.channels, deltas.correlation) == (channels, correlation)
    by_scene = deltas.by_scene(names, np.full((2, 3), 250.0), sun=np.array([0, 0.25]), orbit=np.eye(2, 3))
    np.testing.assert_allclose(by_scene, [[0.3, 0, 0], [-0.1, 0, 1]])
    np.testing.assert_allclose(deltas.covariance(names, 0), [[0.25, 0, 0.05], [0, 0, 0], [0.05, 0, 0.04]], atol=1e-12)
    np.testing.assert_allclose(deltas.drift_covariance(names)[::2, ::2], [[0.04, -0.01], [-0.01, 0.01]])


@pytest.mark.parametrize(("day", "kept"), [((1, 1), 1), ((3, 10), 2), ((3, 16), 3), ((12, 1), 1)])
def test_the_months_around_a_pass_give_it_the_same_deltas(day, kept):
    monthly = {f"1987-{month:02}": Bias(month**2 / 10, standard_error=month / 10) for month in range(2, 8)}
    whole, times = (
        Deltas("NOAA-10", {"msu2": ChannelDelta(monthly=monthly)}),
        seconds(1987, *day) + np.array([0, 86400]),
    )
    part = whole.around(*times)
    assert len(part.channels["msu2"].monthly) == kept
    np.testing.assert_array_equal(part.delta(["msu2"], times), whole.delta(["msu2"], times))
    assert part.error(["msu2"], times.mean()) == whole.error(["msu2"], times.mean())


def test_terms_add_up_and_months_interpolate():
    times = np.array([seconds(1987, 1, 1), seconds(1987, 5, 16, 12), seconds(1988, 1, 1)])[:, None]
    delta = DELTAS.delta(["mhs1", "hirs2", "hirs1", "msu2"], times, np.arange(56), np.array([[0], [2], [-1]]))
    assert delta.shape == (3, 56, 4)
    np.testing.assert_allclose(delta[:, 10, 1], [0.7, 0.5, 0.6])
    np.testing.assert_allclose(delta[:, 0, 3], [1, 1.5, 2])
    assert not np.delete(delta, [1, 3], axis=-1).any()
    assert DELTAS.gammas(["hirs1", "mhs1"]).tolist() == [1.03, 1]


def test_errors_follow_the_months_grow_with_age_and_mark_what_is_not_covered():
    channels = ["hirs2", "msu2", "hirs1", "mhs1"]
    np.testing.assert_allclose(DELTAS.error(channels, seconds(1987, 5, 16, 12)), [0.05, 0.2, np.nan, np.nan])
    assert DELTAS.error(channels, seconds(1989, 7, 31))[0] == pytest.approx(0.6, abs=0.01)  # two years of drift


def test_version_1_deltas_stand_in_for_the_antenna_correction_in_their_channels_alone(tmp_path):
    (tmp_path / "d.toml").write_text("format_version = 1\nplatform = 'noaa15'\n[channel.amsua5]\ndelta = -1\n")
    old, channels = read_deltas(tmp_path / "d.toml"), ["amsua5", "amsua6"]
    assert old.for_antenna_temperatures(channels).tolist() == [True, False]
    assert not replace(old, antenna_corrected=True).for_antenna_temperatures(channels).any()
    np.testing.assert_allclose(old.error(channels, 0.0), [0.3, np.nan])


def test_another_platform_is_refused_and_another_year_is_warned_of(caplog):
    with pytest.raises(InputError, match=r"for NOAA-10.*NOAA-9"):
        DELTAS.check("NOAA-9")
    DELTAS.check("NOAA-10", [seconds(1987, 9, 1)])
    assert not caplog.records
    DELTAS.check("NOAA-10", [seconds(1989, 9, 1)])
    assert "days from this pass" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 4", "newer threei"),
        ("edition = 'modern'", "not a deltas file"),
        ("[channel.amsua1]\ndelta = 1", "no channel 'amsua1'"),
        ("[channel.hirs1]\ndetla = 1", "unknown field detla"),
        ("[channel.hirs1]\ndelta = nan", "hirs1.delta: expected float"),
        ("[channel.hirs1]\ndelta = '0,5'", "hirs1.delta: expected float"),
        ("antenna_corrected = 'yes'\n[channel.hirs1]", "antenna_corrected: expected bool"),
        ("[channel.hirs1]\ngamma = 0", "gamma: expected float >= 0.5"),
        ("[channel.hirs1]\nscan = [1, 2]", "scan: .* 56"),
        ("[channel.hirs1]\norbit = [1]", "hirs1.orbit: .* length 3"),
        ("[channel.hirs1]\ndrift_error = -1", "hirs1.drift_error: expected float >= 0"),
        ("[channel.hirs1]\n[correlation]\nchannels = ['hirs1']\ndelta = [[2]]\ndrift = [[1]]", "correlation.delta"),
        ("[[channel.hirs1.monthly]]\nmonth = '1987-13'\ndelta = 1", "month: expected"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(f"platform = 'noaa10'\n{text}\n")
    with pytest.raises(InputError, match=f"d.toml: .*{message}"):
        read_deltas(tmp_path / "d.toml")
