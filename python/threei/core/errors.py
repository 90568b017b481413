"""The error that users are meant to see."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Unusable input or wrong usage. The message is one line: "FILE: cause"."""


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs {module}: run pip install ".[{extra}]" in the threei source folder ({error})'
        ) from error
