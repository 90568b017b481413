"""The configuration. An edition is a set of defaults, over which a TOML file or a product lays its own values."""

import difflib
import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Literal, get_args, get_origin, get_type_hints

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.core.output import toml_text
from threei.instruments.platforms import platforms
from threei.retrieval.boxing.settings import BOX_PRESETS, BoxSettings
from threei.retrieval.classic.settings import CLASSIC_PRESETS, ClassicSettings
from threei.retrieval.derived_settings import DerivedSettings
from threei.retrieval.forecast_settings import ForecastSettings
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.screening.settings import SCREENING_PRESETS, ScreeningSettings

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
EDITIONS = ("modern", "1989", "1988")
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text in quotes"}
_LARGEST_INTEGER = 2**31 - 1  # what a kernel can take


@dataclass(frozen=True)
class Config:
    """One table for each step. `classic` serves the editions 1988 and 1989, `modern` the modern one."""

    edition: str
    boxes: BoxSettings
    forecast: ForecastSettings
    screening: ScreeningSettings
    classic: ClassicSettings
    modern: ModernSettings
    derived: DerivedSettings

    def as_table(self) -> dict[str, Any]:
        """Every value that the edition uses."""
        table = {"format_version": FORMAT_VERSION, **_table(self)}
        del table["classic" if self.edition == "modern" else "modern"]
        return table

    def with_values(self, table: Mapping[str, Any]) -> "Config":
        """With these values, laid out as the TOML, checked and put in place of its own."""
        return _overlaid(self, table, "", "configuration")

    def changes(self) -> dict[str, Any]:
        """The values that differ from the edition's defaults."""
        return _changes(_table(self), _table(edition_config(self.edition)))

    @property
    def text(self) -> str:
        """As a TOML file."""
        return toml_text(self.as_table())


def edition_config(edition: str = EDITIONS[0]) -> Config:
    """The defaults of an edition."""
    if edition not in EDITIONS:
        raise InputError(f"unknown edition {edition!r:.40}; known: {', '.join(EDITIONS)}")
    return Config(
        edition=edition,
        boxes=BOX_PRESETS[edition],
        forecast=ForecastSettings(),
        screening=SCREENING_PRESETS.get(edition, SCREENING_PRESETS["1989"]),
        classic=CLASSIC_PRESETS.get(edition, CLASSIC_PRESETS["1989"]),
        modern=ModernSettings(),
        derived=DerivedSettings(),
    )


def config_from_table(
    table: Mapping[str, Any], edition: str | None = None, source: FilePath = "configuration"
) -> Config:
    """From parsed TOML. `edition` overrides the table's."""
    chosen = None if edition is None else edition_config(str(edition))
    values = dict(table)
    try:
        version = _checked(values.pop("format_version", FORMAT_VERSION), int, "format_version")
        if version > FORMAT_VERSION:
            raise InputError(f"format version {version} needs a newer threei; this one reads {FORMAT_VERSION}")
        own = edition_config(str(values.pop("edition", EDITIONS[0])))
        config: Config = _overlaid(chosen or own, values, "", source)
        for name in config.boxes.excluded_channels:
            if not any(name in platform.channels for platform in platforms()):
                raise InputError(f'boxes.excluded_channels: unknown channel {name!r:.40}; write "hirs9" or "msu1"')
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return config


def _table(settings: Any) -> dict[str, Any]:
    """The values of the settings that are not retired."""
    values = {item.name: getattr(settings, item.name) for item in fields(settings) if "retired" not in item.metadata}
    return {name: _table(value) if is_dataclass(value) else value for name, value in values.items()}


def _changes(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(value, defaults[key]) if isinstance(value, Mapping) else value
        for key, value in values.items()
        if value != defaults[key]
    }


def _keys(table: Mapping[str, Any], prefix: str = "") -> Iterable[str]:
    for name, value in table.items():
        yield prefix + name
        if isinstance(value, Mapping):
            yield from _keys(value, f"{prefix}{name}.")


def _suggestion(key: str, prefix: str, known: Iterable[str]) -> str:
    """The closest key: a misspelt one of this table, or one that belongs in another."""

    def likeness(name: str) -> float:
        table, _, last = name.rpartition(".")
        spelling = difflib.SequenceMatcher(None, key.lower()[:80], last).ratio()
        return spelling + 0.1 * (table == prefix.rstrip(".")) + 0.2 * (key.lower() in last)

    best = max([*_keys(_table(edition_config())), "format_version"], key=likeness)
    return f"did you mean {best}?" if likeness(best) >= 0.7 else f"known: {', '.join(known)}"


def _overlaid(settings: Any, values: Any, prefix: str, source: FilePath) -> Any:
    """A field whose metadata says why it is "retired" is accepted with a warning, and keeps its default."""
    if not isinstance(values, Mapping):
        raise InputError(f"{prefix[:-1]} must be a table, [{prefix[:-1]}]")
    known = {item.name: item for item in fields(settings)}
    kinds = get_type_hints(type(settings))
    changes = {}
    for key, value in values.items():
        if key not in known:
            raise InputError(f"unknown key {prefix}{key!s:.80}; {_suggestion(str(key), prefix, _table(settings))}")
        if why := known[key].metadata.get("retired"):
            log.warning("%s: %s%s no longer has any effect: %s", source, prefix, key, why)
        elif is_dataclass(kinds[key]):
            changes[key] = _overlaid(getattr(settings, key), value, f"{prefix}{key}.", source)
        else:
            changes[key] = _checked(value, kinds[key], prefix + key, known[key].metadata.get("range"))
    return replace(settings, **changes)


def _checked(value: Any, kind: Any, name: str, limits: tuple[float, float] | None = None) -> Any:
    """The value as its annotation wants it. A field's metadata may give a "range"."""
    found = f"not {value!r:.40}"
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise InputError(f"{name} must be one of {', '.join(map(repr, get_args(kind)))}, {found}")
        return value
    if get_origin(kind) is tuple:
        item_kind, count = get_args(kind)[0], None if get_args(kind)[-1] is ... else len(get_args(kind))
        if not isinstance(value, list | tuple) or count not in (None, len(value)):
            raise InputError(f"{name} must be a list{f' of {count} values' if count else ''}, {found}")
        return tuple(_checked(item, item_kind, f"each of {name}", limits) for item in value)
    if kind is float and type(value) is int and abs(value) < 1e300:
        value = float(value)
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        raise InputError(f"{name} must be {_KINDS[kind]}, {found}")
    if kind is float and not math.isfinite(value):
        raise InputError(f"{name} must be {_KINDS[kind]}, {found}")
    limits = limits or ((0, _LARGEST_INTEGER) if kind is int else None)
    if limits and not limits[0] <= value <= limits[1]:
        raise InputError(f"{name} must lie between {limits[0]} and {limits[1]}, {found}")
    return kind(value)
