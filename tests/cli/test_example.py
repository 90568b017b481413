import shlex

from support.made_up_product import refusal
from threei.cli import main


def test_the_printed_commands_find_this_build_equal_to_the_reference(tmp_path, monkeypatch, capsys):
    """After a change that is meant to move the results, run tools/build/reference.py."""
    monkeypatch.chdir(tmp_path)
    assert main(["example", "my folder"]) == 0
    change_folder, *commands = map(shlex.split, capsys.readouterr().out.splitlines()[1:])
    monkeypatch.chdir(change_folder[1])
    assert [words[3] for words in commands] == ["retrieve", "compare"]
    assert [main(words[3:]) for words in commands] == [0, 0]


def test_another_file_of_the_same_name_is_left_alone(tmp_path, capsys):
    (tmp_path / "reference.nc").write_text("mine")
    assert "another file has this name" in refusal(capsys, "example", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
