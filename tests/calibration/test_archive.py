"""The calibration of a record: its history from made-up evidence, and its months from short simulated passes."""

from dataclasses import replace

import numpy as np
import pytest

from support.cloudy_pass import biased, weather
from support.made_up_evidence import estimator, evidence, months_from
from support.matchup_pass import at_equator
from threei.calibration import archive
from threei.core.deltas import middle_of
from threei.instruments.platforms import find_platform
from tools.train.synthetic_pass import simulate_pass

CHANNELS = find_platform("NOAA-11").channels
MONTHS = months_from("1989-01", 16, step=3)
SEASONS = np.arange(len(MONTHS))
OLD, NEW = np.random.default_rng(0).normal(0, 1, (2, len(CHANNELS)))
WARMING = 0.1  # K a season
DAY = 86400.0


def solved(biases, seasons=SEASONS, earlier=None):
    """`biases` gives a season's by platform. The air warms throughout."""
    months = (evidence(MONTHS[season], biases(season), WARMING * season) for season in seasons)
    return archive.solve(months, earlier or {}, estimator().config, estimator().library)


def history(deltas, seasons=SEASONS):
    """(season, channel) K."""
    return deltas.delta(CHANNELS, [middle_of(MONTHS[season]) for season in seasons])


def relay(season):
    """NOAA-12, which reads 1 K warmer, takes over from NOAA-11."""
    return ({"NOAA-11": OLD} if season < 10 else {}) | ({"NOAA-12": NEW + 1} if season >= 6 else {})


def test_a_warming_of_the_air_is_no_drift():
    deltas = solved(lambda _: {"NOAA-11": OLD})["NOAA-11"]
    assert np.ptp(history(deltas), axis=0).max() < 0.06  # K, of a warming of 1.5
    assert not any(entry.note for entry in deltas.channels.values())
    assert 0.01 < deltas.channels["msu2"].drift_error < 0.2  # K a decade: a drift of all channels would go unseen


def test_a_jump_and_a_runaway_are_found_in_their_channels():
    changes = np.outer(0.8 * (SEASONS >= 6), CHANNELS.named(["hirs5"]))
    changes += np.outer(0.1 * np.maximum(SEASONS - 8, 0), CHANNELS.named(["msu3"]))
    deltas = solved(lambda season: {"NOAA-11": OLD + changes[season]})["NOAA-11"]
    notes = {name: entry.note for name, entry in deltas.channels.items() if entry.note}
    assert notes.keys() == {"hirs5", "msu3"} and notes["hirs5"] == "jumps by 1990-07" and "runs away" in notes["msu3"]
    assert np.ptp(history(deltas) - changes, axis=0).max() < 0.12


def test_platforms_that_overlap_come_to_agree():
    found = solved(relay)
    left = history(found["NOAA-11"], [8]) - OLD, history(found["NOAA-12"], [8]) - NEW - 1
    assert np.abs(left[0] - left[1]).max() < 0.12  # K, of biases that differ by 1.7 K rms


def test_platforms_that_never_met_are_each_calibrated_as_if_alone():
    def apart(season):
        return {"NOAA-11": OLD + 1} if season < 3 else {"NOAA-12": NEW - 1}

    both = solved(apart, [0, 1, 2, 13, 14, 15])
    for name, seasons in (("NOAA-11", [0, 1, 2]), ("NOAA-12", [13, 14, 15])):
        np.testing.assert_allclose(history(both[name]), history(solved(apart, seasons)[name]), atol=0.02)


def test_an_extension_keeps_the_earlier_months_and_the_constant():
    earlier = solved(relay, SEASONS[:5])
    extended, afresh = solved(relay, earlier=earlier), solved(relay)
    np.testing.assert_array_equal(history(extended["NOAA-11"], range(4)), history(earlier["NOAA-11"], range(4)))
    constant = history(earlier["NOAA-11"], [0]) - OLD
    assert np.abs(history(extended["NOAA-12"], SEASONS[6:]) - NEW - 1 - constant).max() < 0.15
    assert np.abs(history(afresh["NOAA-12"], SEASONS[6:]) - NEW - 1 - constant).max() > 0.2


def test_the_first_weeks_are_found_afresh_and_the_order_of_months_is_nothing():
    first = solved(relay, [0])
    assert solved(relay, range(5), first) == solved(relay, range(5))
    backward, forward = (history(solved(relay, seasons)["NOAA-12"]) for seasons in (SEASONS[::-1], SEASONS))
    np.testing.assert_allclose(backward, forward, atol=0.002)


def test_all_of_a_sparse_archive_is_sampled_and_the_same_day_of_each_platform_in_a_dense_one():
    start = middle_of("1990-01") - 15.5 * DAY
    sparse = [("NOAA-11", start + 9 * DAY * index, start + 9 * DAY * index + 6000) for index in range(20)]
    assert archive.worth_sampling(sparse) == list(range(20))
    times = np.arange(start, start + 30.9 * DAY, 6000)
    dense = [
        (name, time + lag, time + lag + 6000) for name, lag in (("NOAA-11", 0), ("NOAA-12", 2000)) for time in times
    ]
    one, other = (
        [dense[at][1] for at in archive.worth_sampling(dense) if dense[at][0] == name]
        for name in ("NOAA-11", "NOAA-12")
    )
    assert len(one) == len(other) == 15 and np.abs(np.subtract.outer(one, other)).min(axis=1).max() < 2 * 6000


@pytest.fixture(scope="module")
def samples():
    """NOAA-10 passes over NOAA-9's sea an hour later, with a bias that looks like warmer air."""
    start, found = "1987-01-15T10:00", []
    for name, hours, bias in (("NOAA-9", 0, 0.0), ("NOAA-10", 1, 1.0)):
        swath = simulate_pass(weather(start), name, start, 120, seed=2, longitude=-135).swath
        swath = swath.with_scans({key: replace(it, time=it.time + 3600 * hours) for key, it in swath.scans.items()})
        found += archive.sample_swath(
            biased(swath, **dict.fromkeys(CHANNELS, bias)), estimator().config, estimator().library
        )
    return found


def test_platforms_that_pass_over_one_place_are_tied(samples):
    found = archive.fit(estimator(), samples, archive.Options())
    channels = ["hirs3", "hirs5", "hirs15", "msu2", "msu3"]
    old, new = (at_equator(found[name], channels) for name in ("NOAA-9", "NOAA-10"))
    np.testing.assert_allclose(new - old, 1, atol=0.2)


def test_samples_and_evidence_are_the_same_once_stored(samples, tmp_path):
    def stored(record):
        np.savez(tmp_path / "stored.npz", **record.arrays())
        with np.load(tmp_path / "stored.npz") as arrays:
            return type(record).from_arrays(dict(arrays))

    tables = estimator().config, estimator().library
    first = archive.month_evidence(samples, {}, *tables)
    assert not first.ties.any()  # under whole biases they would mislead the windows by 1 K and more
    deltas = archive.solve([first], {}, *tables)
    direct = archive.month_evidence(samples, deltas, *tables)
    again = stored(archive.month_evidence([stored(sample) for sample in samples], deltas, *tables))
    assert direct.ties.any() and archive.solve([again], {}, *tables) == archive.solve([direct], {}, *tables)
