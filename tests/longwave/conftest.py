from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def flux_tools(monkeypatch):
    """Imports a script of tools/."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "tools")
    return import_module
