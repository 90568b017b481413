import numpy as np

from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import built_in_library
from threei.retrieval.modern.first_guess import NODES, Guesser
from tools.train import first_guess
from tools.train.perceptron import train
from tools.train.synthetic_boxes import draw_cases


def test_training_learns_a_curve_despite_gaps_and_repeats_itself():
    def draw(random):
        x = random.uniform(-1, 1, (2000, 2))
        y = np.column_stack([100 + 30 * x[:, 0] * x[:, 1], 5 * x[:, 0] + np.sin(3 * x[:, 1])])
        y[::5, 0] = np.nan
        return 250 + 10 * x, y

    first, second = (train(draw, [16, 16], steps=600, seed=0, batch=64, rate=0.02) for _ in range(2))
    x, y = draw(np.random.default_rng(9))
    assert (np.sqrt(np.nanmean((first(x) - y) ** 2, 0)) < [1.0, 0.05]).all()  # a line misses by 10 and 0.4
    np.testing.assert_array_equal(first(x), second(x))


def test_a_small_first_guess_network_from_nothing_serves_another_platform(tmp_path):
    library = built_in_library()
    trained = first_guess.train([find_platform("NOAA-11")], library, shards=1, steps=200, hidden=[48], rate=0.06)
    np.savez(tmp_path / "first_guess.npz", **trained)
    model = forward_model(find_platform("NOAA-12"))
    cases = draw_cases(model, library, 400, np.random.default_rng(7), column=3)
    levels = NODES[0] >= 25  # the troposphere
    truth = cases.profiles[:, 0, NODES[0][levels]]

    def error(stored):
        guess = Guesser.of(model, stored)(cases.groups, cases.conditions, bias=0.0, noisiness=1.0)
        return np.sqrt(np.nanmean((guess.value["nodes"][:, : len(levels)][:, levels] - truth) ** 2))

    last_layer = ("network.weights1", "network.biases1")  # it begins at zero
    untrained = trained | {name: 0 * trained[name] for name in last_layer}
    with np.load(tmp_path / "first_guess.npz") as stored:
        assert error(stored) < 0.4 * error(untrained)
