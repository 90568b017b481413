import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from threei.core.cache import cached_arrays


class Builder:
    def __init__(self):
        self.calls = 0

    def __call__(self):
        self.calls += 1
        time.sleep(0.02)
        table = np.arange(90_000.0).reshape(300, 300).T
        return {"table": table, "flags": np.array([True]), "count": np.array(3), "none": np.zeros((0, 2))}

    def check(self, key=("a", 1)):
        arrays = cached_arrays("test", key, self)
        assert (arrays["table"][1, 2], arrays["table"].sum()) == (601, 90_000 * 89_999 / 2)
        assert (arrays["flags"].tolist(), arrays["count"].tolist(), arrays["none"].shape) == ([True], 3, (0, 2))
        assert not arrays["table"].flags.writeable


@pytest.fixture
def builder(tmp_path, monkeypatch):
    monkeypatch.setenv("THREEI_CACHE", str(tmp_path / "new"))
    return Builder()


def test_builds_once_for_each_key(builder):
    long = np.zeros(5000)
    other = np.where(np.arange(5000) == 2500, 1.0, 0.0)  # its repr is the same
    for key in [("a", 1), ("a", 1), ("a", 2), (long,), (other,), (long,)]:
        builder.check(key)
    assert builder.calls == 4


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-1],
        lambda content: content[:50] + b"?" + content[51:],
        lambda content: content[:400_000] + bytes([content[400_000] ^ 1]) + content[400_001:],
    ],
)
def test_a_damaged_entry_is_rebuilt(builder, tmp_path, damage):
    builder.check()
    (entry,) = tmp_path.glob("new/*.npy")
    entry.write_bytes(damage(entry.read_bytes()))
    builder.check()
    builder.check()
    assert builder.calls == 2


def test_works_without_a_folder_to_write_in(builder, tmp_path, caplog):
    (tmp_path / "new").write_text("a file, which stops root too")
    builder.check()
    builder.check()
    builder.check(("b",))
    assert (builder.calls, caplog.text.count("set THREEI_CACHE")) == (2, 1)


def test_jobs_that_start_at_once_build_once(builder):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: builder.check(), range(4)))
    assert builder.calls == 1
