"""Dates and times in the cells of a text table. A time without a zone is UTC."""

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np

from threei.core.arrays import Array
from threei.formats.tables.numbers import CellError, is_missing

_MONTHS = "january february march april may june july august september october november december"
_SPELLING = "write it as 1987-02-01 12:00"

_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h.]?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt|ut)?\s*(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)(?!\d)",
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>(?:19|20)\d\d)[-/]?(?P<ordinal>[0-3]\d\d)(?!\d)",
    r"(?P<day>\d\d?)\.\s?(?P<month>\d\d?)\.\s?(?P<year>\d{4})",
    r"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?(?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<year>\d{4})",
    # As spreadsheets shorten them, where the last number can only be the year.
    r"(?P<day>\d\d?)-(?P<month>[a-z]{3})-(?P<year>\d\d)(?!\d)",
    r"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/](?P<year>[7-9]\d)(?!\d)",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>[7-9]\d)(?!\d)",
    r"(?P<first>\d\d?)/(?P<next>1[3-9]|[23]\d)/(?P<year>\d\d)(?!\d)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MOMENTS = tuple(re.compile(rf"{_WEEKDAY}{day}(?:[t_, ]*{_CLOCK})?") for day in _DATES)
_SHORT_YEAR = re.compile(r"\d\d?[-/. ](?:\d\d?|[a-z]{3})[-/. ]\d\d(?!\d).*")


def _parts(cell: str) -> dict[str, str] | None:
    text = " ".join(cell.lower().split()).removeprefix("'")
    for pattern in _MOMENTS:
        if found := pattern.fullmatch(text):
            return {name: part for name, part in found.groupdict().items() if part is not None}
    return None


def is_moment(cell: str) -> bool:
    return _parts(cell) is not None


def clock_of(share: float) -> str:
    """The time of day at this share of a day."""
    minutes, seconds = divmod(round(86400 * share, 3), 60)
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"


def from_serial(cell: str) -> str:
    """A spreadsheet's count of days, from 1954 to 2064, as a date; a whole one is at midnight. Others stay."""
    if (parts := re.fullmatch(r"([2-5]\d{4})(?:[.,](\d*))?", cell)) is None:
        return cell
    return f"{date(1899, 12, 30) + timedelta(int(parts[1]))} {clock_of(float('0.' + (parts[2] or '0')))}"


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    return [name.startswith(word) for name in _MONTHS.split()].index(True) + 1


def _seconds(parts: dict[str, str], day_first: bool) -> float:
    if "first" in parts:
        day, month = (parts["first"], parts["next"]) if day_first else (parts["next"], parts["first"])
    else:
        day, month = parts.get("day", "1"), parts.get("month", "1")
    year, ordinal = int(parts["year"]), int(parts.get("ordinal", 1))
    year += 0 if len(parts["year"]) > 2 else 1900 if year >= 70 else 2000
    if not 1 <= ordinal <= 365 + calendar.isleap(year):
        raise ValueError
    hour, minute = int(parts.get("hour", 0)), int(parts.get("minute", 0))
    second = float(parts.get("second", "0").replace(",", "."))
    clock = 3600 * hour + 60 * minute + second
    if clock > 86400 or minute > 59 or second >= 61 or ("half" in parts and not 1 <= hour <= 12):
        raise ValueError
    if "half" in parts:
        clock += 43200 * ((parts["half"] == "pm") - (hour == 12))
    zone = 3600 * int(parts.get("zone_hour", 0)) + 60 * int(parts.get("zone_minute", 0))
    midnight = datetime(year, _month(month), int(day), tzinfo=UTC).timestamp() + 86400 * (ordinal - 1)
    return midnight + clock + (zone if parts.get("sign") == "-" else -zone)


def _day_first(moments: dict[str, dict[str, str]], cells: Sequence[str]) -> bool:
    """Whether 01/02/1987 is in February, as another date of the column shows."""
    pairs = {cell: (int(parts["first"]), int(parts["next"])) for cell, parts in moments.items() if "first" in parts}
    day_first, month_first = (any(pair[place] > 12 for pair in pairs.values()) for place in (0, 1))
    if day_first == month_first:
        for cell, (first, second) in pairs.items():
            if first != second:
                raise CellError(cells.index(cell), f"is ambiguous: day first or month first? Please {_SPELLING}")
    return day_first


def parse_times(cells: Sequence[str]) -> Array:
    """A column as seconds since 1970, NaN where missing. Only a column with some time of day in it will do."""
    moments = {}
    for cell in dict.fromkeys(cells):
        if (parts := _parts(cell)) is not None:
            moments[cell] = parts
        elif not is_missing(cell):
            cause = "is ambiguous: its year has two digits" if _SHORT_YEAR.fullmatch(cell.lower()) else "is not a date"
            raise CellError(cells.index(cell), f"{cause}; {_SPELLING}")
    if moments and not any("hour" in parts for parts in moments.values()):
        raise CellError(cells.index(next(iter(moments))), f"has no time of day; {_SPELLING}")
    day_first = _day_first(moments, cells)
    seconds = {}
    for cell, parts in moments.items():
        try:
            seconds[cell] = _seconds(parts, day_first)
        except ValueError:
            raise CellError(cells.index(cell), f"is not a possible date and time; {_SPELLING}") from None
    return np.array([seconds.get(cell, np.nan) for cell in cells], dtype=np.float64)
