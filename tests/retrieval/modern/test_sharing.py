import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from support.kernel_checks import assert_even_rows_unharmed, assert_independent_of_threads, damaged
from threei.core.arrays import to_fortran
from threei.core.kernels import fortran
from threei.retrieval.modern.algebra.information import packed, unpacked


def random_evidence(random, shape):
    """(..., mode, mode + 1): H beside g."""
    roots = random.normal(0, 0.4, (*shape, 32, 6))
    return np.concatenate([roots @ roots.mT, roots @ random.normal(size=(*shape, 6, 1))], axis=-1).astype(np.float32)


def shared_evidence(own, across, along):
    evidence = np.ascontiguousarray(packed(own[..., :-1], own[..., -1]))
    steps = to_fortran(across), to_fortran(along)
    fortran.threei_sharing.share_evidence(*steps, 1.0, 1.0, evidence.reshape(across.size, -1).T)
    precision, pull = unpacked(evidence)
    return np.concatenate([precision, pull[..., None]], axis=-1)


def test_shared_evidence_is_the_exact_marginal_on_the_tree():
    """Box (0, 0) of 2 by 2 hears from its row, and down its column from the other row."""
    own = random_evidence(np.random.default_rng(3), (2, 2))
    across, along = np.array([[0.5, np.nan], [2.0, np.nan]]), np.array([[1.5, 0.7], [np.nan, np.nan]])
    precision, pull = np.zeros((4, 32, 4, 32)), own.reshape(4, 32, 33)[..., 32].astype(float)
    pull[0] = 0
    for box in (1, 2, 3):
        precision[box, :, box] = own.reshape(4, 32, 33)[box, :, :32]
    for first, second, variance in [(0, 1, 0.5), (0, 2, 1.5), (2, 3, 2.0)]:
        for a, b, sign in [(first, first, 1), (second, second, 1), (first, second, -1), (second, first, -1)]:
            precision[a, :, b] += sign * np.eye(32) / variance
    joint = np.column_stack([precision.reshape(128, 128), pull.ravel()])
    kept = [*range(32), 128]
    expected = joint[:32, kept] - joint[:32, 32:128] @ np.linalg.solve(joint[32:, 32:128], joint[32:, kept])
    np.testing.assert_allclose(shared_evidence(own, across, along)[0, 0], expected, atol=1e-4)
    assert_independent_of_threads(lambda: shared_evidence(own, across, along))


def test_a_box_hears_the_same_wherever_it_lies_in_the_pass():
    """Rows and columns go through the kernel in fours, and both ways at once."""
    random = np.random.default_rng(4)
    own, (across, along) = random_evidence(random, (7, 6)), random.uniform(0.2, 2, (2, 7, 6))
    across[:, 0] = along[:2] = np.nan
    whole = shared_evidence(own, across, along)
    assert np.abs(whole[2:, 1:]).max(axis=(2, 3)).min() > 0.1
    np.testing.assert_allclose(shared_evidence(own[2:, 1:], across[2:, 1:], along[2:, 1:]), whole[2:, 1:], atol=1e-6)
    turned = shared_evidence(own[::-1, ::-1], np.roll(across[::-1, ::-1], -1, 1), np.roll(along[::-1, ::-1], -1, 0))
    np.testing.assert_allclose(turned[::-1, ::-1], whole, atol=1e-5)


@given(st.integers(0, 1000))
def test_no_evidence_crosses_a_wall_whatever_lies_behind_it(seed):
    own = random_evidence(np.random.default_rng(seed), (4, 3))
    across, along = np.ones((4, 3)), np.full((4, 3), np.nan)
    intact = shared_evidence(own, across, along)
    assert_even_rows_unharmed(shared_evidence(damaged(own, seed), damaged(across, seed), along), intact)
