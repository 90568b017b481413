import numpy as np
import pytest

from threei.core.kernels import in_threads, using_threads


@pytest.mark.parametrize("threads", [1, 2])
def test_threads_keep_the_order_and_the_error_state_and_hand_on_a_failure(threads):
    def work(item):
        np.sort(np.sin(np.arange(20_000)))  # long enough for the other thread to get its turns
        return 1 // item, np.geterr()["over"]

    with using_threads(threads), np.errstate(over="raise"):
        assert in_threads(work, [1, -1, 2] * 9) == [(1, "raise"), (-1, "raise"), (0, "raise")] * 9
        for at in range(4):
            with pytest.raises(ZeroDivisionError):
                in_threads(work, [1] * at + [0] + [1] * 9)
