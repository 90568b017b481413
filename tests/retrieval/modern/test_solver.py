"""The solver against the textbook's equations, in any sizes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from support.kernel_checks import assert_even_rows_unharmed, assert_independent_of_threads, damaged
from threei.retrieval.modern.algebra.information import (
    covariance_of,
    mean_of,
    packed,
    projected,
    quadratic_forms,
    triangle_of,
    unpacked,
    variances,
    vector_of,
    whole,
)
from threei.retrieval.modern.algebra.solver import Linearised, solve


def information(mean, precision):
    return packed(precision, (precision @ mean[..., None])[..., 0])


def random_problem(own=5, modes=6, groups=2, channels=7, terms=3, count=4):
    random, size = np.random.default_rng(own + channels), own + modes

    def normal(*shape):
        return random.normal(size=shape).astype(np.float32)

    near = Linearised(
        *(normal(count, size, groups, channels), normal(count, groups, channels)),
        0.2 + np.abs(normal(count, 3, groups, channels)),
        *(normal(terms, size), normal(count, terms, groups), normal(count, 2, size + 1)),
    )
    near.departure[:, 0, 1] = near.departure[:, -1, 2] = near.direct[:, 0, -1] = np.nan
    roots = normal(count, modes, 2 * modes)
    own_prior = np.stack([normal(count, own), 0.1 + np.abs(normal(count, own))], axis=1)
    return near, normal(count, size), own_prior, information(normal(count, modes), roots @ roots.mT)


@pytest.mark.parametrize("sizes", [(5, 6, 2, 7, 3), (1, 1, 1, 4, 0), (29, 32, 3, 54, 8), (8, 4, 2, 3, 4)])
@pytest.mark.parametrize("stride", [1, -2], ids=["all reported", "some reported"])
def test_a_step_is_the_optimal_estimate(sizes, stride):
    near, state, own_prior, prior = random_problem(*sizes)
    own, (groups, channels), (known, vectors) = sizes[0], sizes[2:4], unpacked(prior)
    reported = np.arange(own)[::stride]
    step, kept = (
        solve(near, state, own_prior, prior, evidence=True, reported=reported),
        np.r_[own : sum(sizes[:2]), reported],
    )
    for box in range(len(state)):
        jacobian, errors = (
            near.jacobian[box].reshape(state.shape[1], -1).T.astype(float),
            near.errors[box].reshape(3, -1),
        )
        terms = jacobian @ near.patterns.T * near.contrasts[box].T.repeat(channels, axis=0)
        same_channel = np.tile(np.eye(channels), (groups, groups))
        noise = np.diag(errors[0] ** 2) + errors[1:].T @ errors[1:] * same_channel + terms @ terms.T
        departure = np.append(near.departure[box], near.direct[box, :, -1])
        used = np.isfinite(departure)
        jacobian, departure = np.vstack([jacobian, near.direct[box, :, :-1]])[used], departure[used]
        weight = np.linalg.inv(block_diag(noise, np.eye(2))[np.ix_(used, used)])
        precision = block_diag(np.diag(own_prior[box, 1] ** -2.0), known[box])
        pull = np.append(own_prior[box, 0] / own_prior[box, 1] ** 2, vectors[box])
        covariance = np.linalg.inv(precision + jacobian.T @ weight @ jacobian)
        expected = covariance @ (pull + jacobian.T @ weight @ (departure + jacobian @ state[box]))
        np.testing.assert_allclose(step.state[box], expected, atol=2e-3 if channels > 50 else 1e-4)
        np.testing.assert_allclose(
            whole(step.covariance[box]), covariance[np.ix_(kept, kept)], atol=3e-5 if channels > 50 else 1e-5
        )
        joint = information(expected[own:], np.linalg.inv(covariance[own:, own:]))
        np.testing.assert_allclose(step.evidence[box] + prior[box], joint, atol=0.5 if channels > 50 else 2e-3)
        left, moved = (
            departure - jacobian @ (expected - state[box]),
            (expected[:own] - own_prior[box, 0]) / own_prior[box, 1],
        )
        assert step.misfit[box] == pytest.approx((left @ weight @ left + moved @ moved) / used.sum(), rel=1e-3)


@pytest.mark.parametrize("modes", [1, 11, 32])
def test_information_is_undone(modes):
    prior = random_problem(modes=modes, count=11)[3]
    np.testing.assert_allclose(
        information(mean_of(prior), np.linalg.inv(whole(covariance_of(prior)))), prior, atol=2e-3
    )
    np.testing.assert_allclose(vector_of(prior, mean_of(prior)), unpacked(prior)[1], atol=2e-3)
    assert np.isnan(mean_of(-prior)).all()


def test_sums_of_the_leading_variables_have_their_covariance():
    random = np.random.default_rng(0)
    roots, rows = random.normal(size=(11, 7, 9)), random.normal(size=(3, 5))
    triangle, expected = triangle_of(roots @ roots.mT), rows @ roots[:, :5] @ roots[:, :5].mT @ rows.T
    np.testing.assert_allclose(whole(projected(triangle, rows)), expected)
    np.testing.assert_allclose(variances(triangle, rows), expected.diagonal(0, 1, 2))
    own_rows = rows * np.arange(11)[:, None, None]
    own_variances = expected.diagonal(0, 1, 2) * np.arange(11)[:, None] ** 2
    np.testing.assert_allclose(quadratic_forms(triangle, own_rows), own_variances, rtol=1e-4)


def test_a_box_without_observations_keeps_its_state_and_says_nothing():
    near, state, *priors = random_problem()
    near.departure[1] = np.nan
    step = solve(near, state, *priors, evidence=True)
    assert np.isnan(step.misfit).tolist() == [False, True, False, False]
    assert (step.state[1] == state[1]).all() and not step.evidence[1].any()


def test_sizes_that_disagree_are_refused():
    near, state, own_prior, prior = random_problem()
    with pytest.raises(ValueError, match="sizes"):
        solve(near, state, own_prior[..., 1:], prior)


@given(st.integers(0, 1000), st.sampled_from(["jacobian", "departure", "errors", "contrasts", "direct"]))
def test_a_damaged_box_spares_the_others_on_any_threads(seed, name):
    near, *rest = random_problem(count=40)
    spoilt = replace(near, **{name: damaged(getattr(near, name), seed)})
    assert_even_rows_unharmed(*(solve(each, *rest, evidence=True, reported=[0, 3]) for each in (spoilt, near)))
    assert_independent_of_threads(lambda: solve(near, *rest, evidence=True, reported=[0, 3]))


def test_a_box_is_solved_alike_whatever_its_companions_observe():
    near, *rest = random_problem(count=11)
    near.departure[4, :, 3:6] = np.nan
    together = solve(near, *rest, evidence=True, reported=[1])
    alone = replace(near, **{name: part[4:5] for name, part in vars(near).items() if name != "patterns"})
    for name, part in vars(solve(alone, *(part[4:5] for part in rest), evidence=True, reported=[1])).items():
        np.testing.assert_array_equal(part[0], getattr(together, name)[4], name)


def test_single_precision_survives_signals_far_above_the_noise():
    """As sunlight on a cloud is, at 3.7 µm."""
    near, state, own_prior, prior = random_problem(29, 32, 2, 23, 8, count=64)
    own_prior[:, 1, :3] = 1e5
    assert np.isfinite(solve(near, state, own_prior, prior).misfit).all()
