"""Fixtures for all tests."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """One cache for the whole run and all its workers, never the user's own."""
    run = tmp_path_factory.getbasetemp() / (".." if "PYTEST_XDIST_WORKER" in os.environ else ".")
    with pytest.MonkeyPatch.context() as patch:
        folder = os.environ.get("THREEI_TEST_CACHE") or (run / "cache").resolve()
        patch.setenv("THREEI_CACHE", str(folder))
        yield


def pytest_collection_modifyitems(items):
    """Beside the property tests, these reach the kernels with ordinary, damaged and empty input."""
    folders = ("tests/retrieval/", "tests/forward/", "tests/library/test_tables", "tests/core/test_network")
    for item in items:
        if item.nodeid.startswith(folders) and "shared" not in item.fixturenames:
            item.add_marker("kernel")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Some tests log file names that are not UTF-8, which pytest-xdist cannot send between its processes."""
    report = yield
    report.sections = [(title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections]
    return report
