"""The sums of a sample's evidence, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest

from support.cloudy_pass import simulated
from support.made_up_evidence import estimator
from threei.calibration import archive, months
from threei.retrieval.modern.algebra.information import block_diagonal
from threei.retrieval.modern.biases import evidence
from threei.retrieval.modern.biases.references import ZONE_EDGES, ZONES


@pytest.fixture(scope="module")
def sample():
    """Spread over three zones and several stretches of track."""
    (found,) = archive.sample_swath(simulated().swath, estimator().config, estimator().library)
    time = found.sites.time.min() + np.linspace(0, 900, len(found))
    return replace(found, sites=replace(found.sites, time=time, latitude=np.linspace(-30, 30, len(found))))


def test_the_sum_is_that_of_every_box_with_the_nuisances_integrated_out(sample):
    method, reference, terms = (
        estimator().method(sample.platform),
        estimator().reference,
        estimator().terms(sample.platform),
    )
    sample = replace(sample, health=replace(sample.health, bias=np.ones(len(method.channels))))
    with np.errstate(all="ignore"):
        found = evidence.departures(method, sample, np.zeros(sample.groups.brightness_temperature.shape), reference)
    sites, channels, layers = found.sample.sites, len(method.channels), len(reference.rows)
    zone = np.digitize(sites.latitude, ZONE_EDGES)
    stretch = np.unique(zone * 1e9 + sites.time // 240, return_inverse=True)[1]
    assert len(set(zone)) == 3 < stretch.max()

    # The unknowns are the terms, each zone's shared errors, each zone's model error, and each stretch's weather.
    own = np.eye(channels + reference.shared)
    parts = (
        own[:, :channels] @ np.einsum("bpc,pct->bct", found.predictors.astype(float), terms.basis),
        np.kron(np.eye(ZONES)[zone, None], own[:, channels:]),
        np.kron(np.eye(ZONES)[zone, None], own[:, :channels]),
        np.kron(np.eye(stretch.max() + 1)[stretch, None], own[:, -layers:]),
    )
    design, kept = np.dstack(parts), parts[0].shape[2] + parts[1].shape[2]
    right = np.dstack([found.information[..., :-1] @ design, found.information[..., -1]])
    dense = np.tensordot(design * found.weight[:, None, None], right, ((0, 1), (0, 1)))
    middles = np.bincount(stretch, found.weight * sites.latitude) / np.bincount(stretch, found.weight)
    of_model = np.diag(evidence._AIR_MASS**2 * method.channels.column("model_error"))
    prior = block_diagonal([of_model] * ZONES + list(reference.of_stretches(middles)))
    dense = evidence.marginalised(dense, np.eye(len(dense))[:, kept:], np.linalg.inv(prior))[0]
    expected = dense[evidence.block(np.arange(kept))]
    np.testing.assert_allclose(evidence.summed(found, terms, reference), expected, atol=1e-7 * np.abs(expected).max())


def test_only_the_first_round_thins_a_sample(sample, monkeypatch):
    monkeypatch.setattr(months, "_AT_FIRST", 20)
    tables = estimator().config, estimator().library
    first = archive.month_evidence([sample], {}, *tables)
    second = archive.month_evidence([sample], archive.solve([first], {}, *tables), *tables)
    assert first.tallies[sample.platform].count.max() <= 20 < second.tallies[sample.platform].count.max()
