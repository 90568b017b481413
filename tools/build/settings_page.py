"""Write docs/settings.md from the settings classes: their defaults, ranges and comments."""

import ast
import inspect
import json
from dataclasses import fields, is_dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from threei.retrieval.config import EDITIONS, edition_config

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"
HEAD = """# Settings

The keys of the [configuration](configuration.md), with defaults and [ranges]. `python -m tools.build.settings_page`
writes this page from the settings classes.
"""


def _notes(kind: type) -> dict[str, str]:
    """Each field's comments: those on the lines above it, then those beside it."""
    source = inspect.getsource(kind)
    lines, notes = source.splitlines(), {}
    body = next(node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)).body
    for before, node in zip([None, *body], body, strict=False):
        if isinstance(node, ast.AnnAssign):
            own = lines[before.end_lineno if before else node.lineno - 1 : node.end_lineno]
            notes[ast.unparse(node.target)] = " ".join(line.partition("# ")[2] for line in own if "# " in line)
    return notes


def _value(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _section(table: str, by_edition: dict[str, Any]) -> str:
    usual = next(iter(by_edition.values()))
    notes, entries = _notes(type(usual)), {}
    for item in fields(usual):
        if item.name.startswith("_"):
            continue
        default = getattr(usual, item.name)
        values = {edition: getattr(settings, item.name) for edition, settings in by_edition.items()}
        others = "".join(f" ({edition}: {_value(value)})" for edition, value in values.items() if value != default)
        limits = " [{:g}–{:g}]".format(*item.metadata["range"]) if "range" in item.metadata else ""  # noqa: RUF001
        entries[item.name] = f"`{item.name}` {_value(default)}{others}{limits}"
    rows = [
        f"- {', '.join(entries[name] for name in names)}{f': {note}' if note else ''}"
        for note, names in groupby(entries, notes.get)
    ]
    about = [(inspect.getmodule(usual).__doc__ or "").partition("\n\n")[2].strip(), inspect.getdoc(usual) or ""]
    return "\n".join([f"\n## `[{table}]`\n", " ".join(filter(None, about)), "", *rows, ""])


def page() -> str:
    configs = {edition: vars(edition_config(edition)) for edition in EDITIONS}
    tables = [name for name, value in configs[EDITIONS[0]].items() if is_dataclass(value)]
    return HEAD + "".join(
        _section(table, {edition: config[table] for edition, config in configs.items()}) for table in tables
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
