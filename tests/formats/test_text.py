import gzip

import pytest

from threei.core.errors import InputError
from threei.formats.text import read_text, read_toml

TEXT = '# été\nedition = "1989"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    path = tmp_path / "à b.toml"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT
    assert read_toml(path) == {"edition": "1989"}


def test_gzip_is_undone_within_the_limit(tmp_path):
    path = tmp_path / "text"
    path.write_bytes(gzip.compress(b"a" * 1000) + gzip.compress(b"b"))
    assert read_text(path) == "a" * 1000 + "b"
    with pytest.raises(InputError, match="limit"):
        read_text(path, limit=500)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x89HDF\0\0\0\1", "not a text file"),
        (b"a = ", "not valid TOML"),
        ("a = \u201cb\u201d".encode(), "plain quotes"),
        (gzip.compress(b"a = 1", mtime=0)[:-9], "cut short"),
        ("a = 1".encode("utf-16")[:-1], "not a text file"),
        ("a = 1".encode("utf-16-le"), "save it as UTF-8"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad: .*{cause}"):
        read_toml(tmp_path / "bad")
