"""Fetch the ordinary packages from which data/ is built, and unpack them. Nothing is installed."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

DATA = Path(os.environ.get("THREEI_DATA") or Path(__file__).parents[2] / "data")  # where the tools write
DOWNLOADS = Path(os.environ.get("THREEI_DOWNLOADS") or platformdirs.user_cache_path("threei-downloads"))


def _unpacked(name: str, fetch: Callable[[Path, Path], None]) -> Path:
    folder = DOWNLOADS / name
    if not folder.is_dir():
        DOWNLOADS.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=DOWNLOADS) as scratch:
            archives, contents = Path(scratch, "archives"), Path(scratch, "contents")
            archives.mkdir()
            fetch(archives, contents)
            contents.rename(folder)
    return folder


def python_package(name: str, version: str, *, source: bool = False) -> Path:
    """The folder that holds a wheel's files, or with `source` those of the source package."""

    def fetch(archives: Path, contents: Path) -> None:
        kind = "--no-binary" if source else "--only-binary"
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", kind, name, f"{name}=={version}"]
        subprocess.run(command, cwd=archives, check=True)
        (archive,) = archives.iterdir()
        shutil.unpack_archive(archive, contents, "zip" if archive.suffix == ".whl" else None)

    return _unpacked(f"{name}-{version}", fetch)


def debian_package(name: str) -> Path:
    """The folder that holds a Debian package's files. Needs `apt-get update` once."""

    def fetch(archives: Path, contents: Path) -> None:
        subprocess.run(["apt-get", "download", "--quiet", name], cwd=archives, check=True)
        (archive,) = archives.iterdir()
        subprocess.run(["dpkg", "--extract", archive, contents], check=True)

    return _unpacked(name, fetch)
