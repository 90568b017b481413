"""What every Fortran routine promises, and the compiler does not check."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1] / "fortran"
SOURCES = [str(path.relative_to(ROOT)) for path in sorted(ROOT.rglob("*.f90"))]
MOST_ARGUMENTS = 16


def broken_rules(source):
    code = re.sub(r"!(?!\$omp).*", "", source.lower())
    code = re.sub(r"&\s*\n\s*(!\$omp)?&?", " ", code)
    routines = re.findall(r"\b(?:subroutine|function)\s+(\w+)\s*\(([^)]*)\)", code)
    crowded = [name for name, arguments in routines if len(arguments.split(",")) > MOST_ARGUMENTS]
    regions = re.findall(r"!\$omp parallel\b.*", code)
    return crowded + [region for region in regions if "default(none)" not in region]


@pytest.mark.parametrize("name", SOURCES)
def test_few_arguments_and_no_implicit_sharing(name):
    assert not broken_rules((ROOT / name).read_text(encoding="utf-8"))


def test_the_check_reads_continued_lines():
    crowded = "subroutine many(" + "a, &  ! one (more)\n" * MOST_ARGUMENTS + "z)\n"
    regions = "!$omp parallel do &\n  !$omp default(none)\n!$omp parallel\n"
    assert broken_rules(crowded + regions) == ["many", "!$omp parallel"]
