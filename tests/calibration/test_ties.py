from dataclasses import replace

import numpy as np
import pytest

from support.cloudy_pass import weather
from support.made_up_evidence import estimator
from threei.calibration import archive, months, ties
from tools.train.synthetic_pass import simulate_pass


@pytest.mark.parametrize(("start", "tied"), [("1987-01-15T10:00", True), ("1987-01-15T22:00", False)])  # 01 and 13 h
def test_the_sea_ties_platforms_by_night_alone(monkeypatch, start, tied):
    errors = []

    def watched(found, reference):
        points, sea = ties.tie_points(found, reference), len(reference.layers) - 1
        errors.append(np.sqrt(points["covariance"][:, sea, sea]))
        return points

    monkeypatch.setattr(months, "tie_points", watched)
    tables = estimator().config, estimator().library
    passes = (simulate_pass(weather(start), name, start, 60, seed=2, longitude=-135) for name in ("NOAA-9", "NOAA-10"))
    samples = [it for each in passes for it in archive.sample_swath(each.swath, *tables)]
    first = archive.solve([archive.month_evidence(samples, {}, *tables)], {}, *tables)
    archive.month_evidence(samples, first, *tables)  # the first round has no ties
    assert (np.concatenate(errors).min() < 1) == tied  # K


@pytest.fixture(scope="module")
def unlike():
    """Samples of a sound TOVS and a sound ATOVS, an hour apart; their first deltas; and the tables."""
    start, tables, samples = "2000-01-15T10:00", (estimator().config, estimator().library), []
    for hours, name in enumerate(("NOAA-14", "NOAA-15")):
        swath = simulate_pass(weather(start), name, start, 200, seed=2, longitude=-135).swath
        swath = swath.with_scans({key: replace(it, time=it.time + 3600 * hours) for key, it in swath.scans.items()})
        samples += archive.sample_swath(swath, *tables)
    return samples, archive.solve([archive.month_evidence(samples, {}, *tables)], {}, *tables), tables


def test_ties_grow_with_a_months_pairs_only_up_to_those_of_an_orbit(unlike):
    samples, first, tables = unlike
    few, many, more = (
        np.trace(archive.month_evidence([replace(it, weight=k * it.weight) for it in samples], first, *tables).ties)
        for k in (0.5, 5, 50)
    )
    assert 2 * few < many == pytest.approx(more)


def test_the_ties_of_many_months_give_sound_instruments_of_two_kinds_no_bias(unlike):
    """TOVS leans on the library more than ATOVS does. Taken for bias, that difference gives δ of 0.5 K."""
    samples, first, tables = unlike
    evidence = archive.month_evidence(samples, first, *tables)
    assert evidence.ties.any()
    found = archive.solve([replace(evidence, ties=300 * evidence.ties)], {}, *tables)
    sounding = {"NOAA-14": ["hirs3", "hirs5", "msu2", "msu3", "msu4"], "NOAA-15": [f"amsua{k}" for k in range(4, 12)]}
    assert max(abs(found[name].channels[it].bias.delta) for name, own in sounding.items() for it in own) < 0.2  # K
