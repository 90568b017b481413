"""The generated pages are current, and the sessions that the manual shows give what it shows."""

import doctest
import re
import shlex
import textwrap

import pytest

from threei.cli import main
from tools.build.manual import DOCS, PAGES

NUMBER = r"\d+(?:\.\d+)?"


@pytest.mark.parametrize("name", PAGES)
def test_a_generated_page_is_that_of_the_code(name):
    assert (DOCS / name).read_text(encoding="utf-8") == PAGES[name](), "run: python -m tools.build.manual"


def assert_alike(shown, printed):
    """The same words, where "..." stands for any. Results move a little with each change of the retrieval: a count may
    be 12 off, as boxes change sides of a threshold, and a value with decimals 0.6."""
    numbers = re.findall(NUMBER, shown)
    words = [re.escape(re.sub(NUMBER, "0", word)).replace("0", f"({NUMBER})") for word in shown.split()]
    pattern = " ?".join(".*?" if word == re.escape("...") else word for word in words)
    found = re.fullmatch(pattern, " ".join(printed.split()))
    assert found, f"the manual shows\n{shown}\nand threei printed\n{printed}"
    for theirs, ours in zip(numbers, found.groups(), strict=True):
        assert float(ours) == pytest.approx(float(theirs), abs=0.6 if "." in theirs else 12), printed


@pytest.mark.parametrize("printed", ["mean 237.4 K in 100 boxes", "mean 236.4 K in 120 boxes", "mean 236.4 K"])
def test_other_output_than_the_manual_shows_is_noticed(printed):
    assert_alike("mean 236.4 K ... 100 boxes", "mean 236.6 K in 101 boxes")
    with pytest.raises(AssertionError):
        assert_alike("mean 236.4 K ... 100 boxes", printed)


def test_the_tutorial_and_the_legacy_comparison_run_as_shown(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pages = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("tutorial.md", "legacy.md"))
    for kind, block in re.findall(r"```(console|pycon)\n(.*?)```", pages, re.S):
        if kind == "pycon":
            names = {}
            for example in doctest.DocTestParser().get_examples(block):
                exec(example.source, names)
                assert_alike(example.want, capsys.readouterr().out)
            continue
        for step in re.split(r"^\$ ", textwrap.dedent(block), flags=re.M)[1:]:
            line, _, shown = step.partition("\n")
            program, *words = shlex.split(line)
            if program == "cd":
                monkeypatch.chdir(*words)
                continue
            assert (program, main(words)) == ("threei", 1 if "DIFFERENT" in shown else 0), line
            assert_alike(shown, capsys.readouterr().out)
    pictures = re.findall(r"!\[.*\]\((.*)\)", pages)
    assert pictures and all((tmp_path / "tutorial" / name).read_bytes().startswith(b"\x89PNG") for name in pictures)
