import bz2
import gzip
import lzma
import os
import tracemalloc

import numpy as np
import pytest
from ncompress import compress

from support.packed_files import PACKERS, tar_of, zip_of
from threei import InputError, read
from threei.formats import content
from threei.formats.content import Content, members, open_content, read_content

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
    for name, cause in {"absent": "No such file", "pipe": "not a regular", "vast": "limit"}.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize("packing", PACKERS)
def test_every_packing_gives_the_content_within_the_limit(tmp_path, packing):
    (tmp_path / "a").write_bytes(PACKERS[packing](DATA))
    assert read_content(tmp_path / "a") == Content(DATA)
    assert open_content(tmp_path / "a").read() == DATA
    with pytest.raises(InputError, match="larger than the limit"):
        read_content(tmp_path / "a", len(DATA) - 1)


def test_the_output_of_compress_itself(tmp_path):
    (tmp_path / "a").write_bytes(bytes.fromhex("1f9d90549e58990222e0c0820209063148308cc3870e01"))
    assert read_content(tmp_path / "a").data == b"TOVS TOVS TOVS ATOVS aaaaaaaa"


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_other_streams_may_be_joined_cut_or_damaged(tmp_path, pack):
    packed = pack(DATA[:9000])
    (tmp_path / "a").write_bytes(packed + packed[:100])
    assert read_content(tmp_path / "a").cut and read_content(tmp_path / "a").data.startswith(DATA[:9000])
    damaged = packed[:500] + bytes([packed[500] ^ 4]) + packed[501:]
    for streams in (damaged, packed + damaged):
        (tmp_path / "a").write_bytes(streams)
        with pytest.raises(InputError, match="stream is damaged"):
            read_content(tmp_path / "a")


@pytest.mark.parametrize("archive", [zip_of, tar_of, lambda files: gzip.compress(tar_of(files), 1)])
def test_the_files_of_an_archive_are_named_through_it(tmp_path, archive):
    path = tmp_path / "a"
    path.write_bytes(archive({"./day/one.gz": gzip.compress(b"1"), "../../two": b"2", "._one": b"x", "empty": b""}))
    assert members(path) == [f"{path}/day/one.gz", f"{path}/two"]
    assert [read_content(name).data for name in members(path)] == [b"1", b"2"]
    for name, cause in {path: "an archive of 2 files; name one", path / "three": "No such file"}.items():
        with pytest.raises(InputError, match=cause):
            read_content(name)
    path.write_bytes(archive({"one": DATA, "two": DATA})[:-30_000])
    with pytest.raises(InputError, match="cut short"):
        members(path)


def test_a_compress_stream_may_end_just_past_what_is_asked_for(tmp_path):
    for size in range(1000, 12_000, 500):
        (tmp_path / "a").write_bytes(compress(DATA[:size]))
        assert content.read_start(tmp_path / "a", 1024) == DATA[:size][:1024]
