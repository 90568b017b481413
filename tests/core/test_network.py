import numpy as np
import pytest

from threei.core.kernels import using_threads
from threei.core.network import Network


def random_network(inputs, hidden, outputs):
    random = np.random.default_rng(1)
    shapes = list(zip([inputs, *hidden[:-1], hidden[-1] + inputs], [*hidden, outputs], strict=True))
    return Network(
        tuple(random.normal(0, 2 / rows**0.5, (rows, columns)) for rows, columns in shapes),
        tuple(random.normal(size=columns) for _, columns in shapes),
        *(random.uniform(0.5, 2, size) for size in (inputs, inputs, outputs, outputs)),
    )


@pytest.mark.parametrize(("inputs", "hidden", "outputs"), [(1, [1], 1), (5, [7], 30), (40, [16, 33, 6], 3)])
def test_agrees_with_numpy(inputs, hidden, outputs):
    network = random_network(inputs, hidden, outputs)
    cases = np.random.default_rng(2).normal(0, 3, (37, inputs))
    signal = scaled = (cases - network.input_mean) / network.input_scale
    for weights, biases in zip(network.weights[:-1], network.biases[:-1], strict=True):
        signal = np.tanh(signal @ weights + biases)
    last = np.hstack([signal, scaled]) @ network.weights[-1] + network.biases[-1]
    np.testing.assert_allclose(network(cases), network.output_mean + network.output_scale * last, atol=1e-4)


def test_a_case_depends_on_neither_its_neighbours_nor_the_threads():
    network = random_network(6, [20, 9], 5)
    cases = np.random.default_rng(3).normal(size=(1001, 6))
    with using_threads(1):
        expected = network(cases)
    cases[3, 2], cases[4, 0] = np.nan, np.inf
    expected[3:5] = np.nan
    with using_threads(2):
        np.testing.assert_array_equal(network(cases[::-1])[::-1], expected)
    np.testing.assert_array_equal(network(cases[7:8]), expected[7:8])
    assert network(cases[:0]).shape == (0, 5)


def test_survives_storage(tmp_path):
    network = random_network(3, [4, 5], 2)
    np.savez(tmp_path / "two.npz", **network.arrays("a_"), **random_network(2, [3], 1).arrays("b_"))
    with np.load(tmp_path / "two.npz") as stored:
        np.testing.assert_allclose(Network.from_arrays(stored, "a_")(np.eye(3)), network(np.eye(3)), atol=1e-5)


def test_refuses_wrong_shapes():
    network = random_network(3, [4], 2)
    with pytest.raises(ValueError, match="3 inputs"):
        network(np.ones((5, 4)))
    with pytest.raises(ValueError, match="do not lead"):
        Network.from_arrays(network.arrays() | {"weights1": np.ones((4, 2))})
