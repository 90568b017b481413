"""Run the tests of files and commands against a wheel, with the lowest and with the newest dependencies.

Each set goes into a new environment of this Python, which must be the wheel's. A warning of deprecation fails.
"""

import argparse
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
TESTS = ("tests/core", "tests/formats", "tests/retrieval/test_config.py", "tests/cli", "tests/api", "tests/products")
WITHOUT_CLIMT = "--ignore=tests/cli/test_flux_and_grid.py"  # climt has no compiled build for the newest Pythons
TEST_TOOLS = ("pytest", "hypothesis", "compliance-checker", "pybufrkit", "bitstring<5")
STRICT = ("-W", "error::DeprecationWarning", "-W", "error::FutureWarning", "-W", "error::PendingDeprecationWarning")


def lowest() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [it.replace(">=", "==") for it in (*project["dependencies"], *project["optional-dependencies"]["plot"])]


def passes(wheel: Path, pins: list[str], options: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        python = f"{folder}/bin/python"
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", f"{wheel}[plot]", *pins, *TEST_TOOLS], check=True)
        subprocess.run([python, "-c", "import netCDF4, numpy; print(numpy.__version__, netCDF4.__version__)"])
        return subprocess.run([python, "-m", "pytest", "-q", WITHOUT_CLIMT, *options], cwd=ROOT).returncode == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    parser.add_argument("--only", choices=("lowest", "newest"))
    arguments = parser.parse_args()
    runs = {"lowest": (lowest(), [*TESTS]), "newest": ([], [*TESTS, *STRICT])}
    results = [passes(arguments.wheel, *run) for name, run in runs.items() if arguments.only in (None, name)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
