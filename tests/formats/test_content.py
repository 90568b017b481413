import gzip
import os
import tracemalloc

import numpy as np
import pytest

from threei import InputError, read
from threei.formats import content
from threei.formats.content import Content, read_content

DATA = np.random.default_rng(0).integers(4, size=200_000, dtype=np.uint8).tobytes()


def test_several_members_and_padding_after_them(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(gzip.compress(DATA, 1) + gzip.compress(b"more") + bytes(700))
    assert read_content(tmp_path / "a") == Content(DATA + b"more")
    monkeypatch.setattr(content, "_TRUSTED_BYTES", 1000)  # the way that a long stream takes
    assert read_content(tmp_path / "a") == Content(DATA + b"more")


def test_a_cut_stream_gives_its_start_and_a_damaged_one_nothing(tmp_path):
    packed = bytearray(gzip.compress(DATA, 1))
    (tmp_path / "a").write_bytes(packed[: len(packed) // 2])
    start = read_content(tmp_path / "a")
    assert start.cut and DATA.startswith(start.data) and len(start.data) > 0.45 * len(DATA)
    packed[len(packed) // 2] ^= 4
    (tmp_path / "a").write_bytes(packed)
    with pytest.raises(InputError, match="gzip stream is damaged"):
        read_content(tmp_path / "a")


def test_a_stream_past_the_limit_is_refused_without_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 100 << 20)
    monkeypatch.setattr(content, "_TRUSTED_BYTES", 1 << 20)
    (tmp_path / "a").write_bytes(gzip.compress(bytes(1 << 20)) * 200)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 100 MiB once decompressed"):
            read_content(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()


def test_what_is_no_readable_file_is_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "vast", "wb") as sparse:
        sparse.truncate(content.MAX_BYTES + 1)
    for name, cause in {"absent": "No such file", "": "a folder", "pipe": "not a regular", "vast": "limit"}.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)
