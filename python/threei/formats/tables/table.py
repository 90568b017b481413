"""Text tables as people save them, and text that is safe in a spreadsheet.

    table = read_table(path)
    latitude = table.numbers(table.require("latitude", "lat"))
    time = table.times()

Separators are commas, semicolons, tabs, bars or blanks. Titles, comments, blank rows, a row of units, a repeated
header and a row of totals are passed over. What could be read in two ways raises InputError with its line.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.units import SECONDS, Units, plain_name, scaling
from threei.formats.tables.numbers import CellError, decimal_marks, is_missing, is_number, parse_numbers
from threei.formats.tables.times import is_moment, parse_times
from threei.formats.text import read_text

Row = tuple[int, list[str]]  # line number, cells

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_ROWS = 200
_UNIT_IN_NAME = re.compile(r"(.*?\S)\s*(?:\((.*)\)|\[(.*)\])")
_UNITS = re.compile(
    r"[(\[].*[)\]]|[-1%kcm]|°.*|deg.*|[hk]?pa|mb|mbar|km|g?pm|dam|[mc]m|utc|kelvin|celsius|percent|ppmv|knots?"
    r"|k?g ?/ ?kg|k?g kg.*|kg ?/? ?m.*|w ?/? ?m.*|m ?/ ?s|m s.*|\w+ since .*"
)
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_TIME_NAMES = ("datetime", "timestamp", "time_utc", "launch_time", "release_time", "valid_time", "valid_utc", "time")


def safe_text(text: str) -> str:
    """Text for a CSV cell that no spreadsheet takes for a formula. `Table.texts` gives the original back."""
    return "'" + text if re.match(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])", text) else text


@dataclass(frozen=True)
class Table:
    """Columns of cells. Methods take a name as `names` or `find` gives it."""

    path: str
    names: tuple[str, ...]  # as written, less a unit in brackets
    units: tuple[str, ...]  # from the header or from a row below it; "" if there is none
    columns: tuple[Sequence[str], ...]
    lines: Array  # each row's line in the file, from 1
    preamble: tuple[str, ...]  # the lines above the header
    separator: str

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *spellings: str) -> str | None:
        """The column with the first of these names that is present, whatever its case and punctuation."""
        for spelling in spellings:
            for name in sorted(self.names, key=lambda name: name != spelling):
                if plain_name(name) == plain_name(spelling):
                    return name
        return None

    def require(self, *spellings: str) -> str:
        name = self.find(*spellings)
        if name is None:
            raise InputError(f"{self.path}: no column {spellings[0]!r} among {', '.join(self.names)[:300]}")
        return name

    def unit(self, name: str) -> str:
        return self.units[self._index(name)]

    def texts(self, name: str) -> list[str]:
        cells = self.columns[self._index(name)]
        return [cell[1:] if cell[:1] == "'" and safe_text(cell[1:]) == cell else cell for cell in cells]

    def numbers(self, name: str) -> Array:
        """float64, with NaN for empty cells, words such as NA, and codes such as -9999."""
        try:
            return parse_numbers(self.columns[self._index(name)], self._decimal_marks)
        except CellError as error:
            raise self.fault(name, error.index, str(error)) from None

    def converted(self, name: str, units: Units, unit: str | None = None) -> Array:
        """`numbers` times a scale plus an offset, looked up by the column's unit ("" for none) or by `unit`."""
        unit = self.unit(name) if unit is None else unit
        if (found := scaling(unit, units)) is not None:
            return self.numbers(name) * found[0] + found[1]
        known = ", ".join(filter(None, units))
        raise InputError(f"{self.path}: the column {name!r} has the unit {unit!r}; known are {known}")

    def times(self, name: str | None = None) -> Array:
        """Seconds since 1970 UTC, NaN where missing.

        Without a name: from a column of date and time, from a date and a time or hour, or from year, month, day,
        hour and perhaps minute and second.
        """
        if name is None:
            name, cells = self._moment_cells()
        else:
            cells = self.columns[self._index(name)]
        try:
            if since := re.fullmatch(r"(second|minute|hour|day)s? since (.+)", self.unit(name).lower()):
                origin = parse_times([since[2] if ":" in since[2] else since[2] + " 00:00"])[0]
                return origin + SECONDS[since[1]][0] * self.numbers(name)
            return parse_times(cells)
        except CellError as error:
            raise self.fault(name, error.index, str(error), cells[error.index]) from None

    def fault(self, name: str, row: int, cause: str, cell: str | None = None) -> InputError:
        """The error to raise about one cell: "FILE: line 7, column 'x': 'cell' cause"."""
        cell = self.columns[self._index(name)][row] if cell is None else cell
        return InputError(f"{self.path}: line {self.lines[row]}, column {name!r}: {cell[:60]!r} {cause}")

    def _index(self, name: str) -> int:
        name = self.require(name)
        if self.names.count(name) > 1:
            raise InputError(f"{self.path}: two columns are named {name!r}")
        return self.names.index(name)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        step = max(1, len(self) // _SAMPLE_ROWS)
        marks = decimal_marks(cell for column in self.columns for cell in column[::step])
        # Spreadsheets write semicolons where the comma is the decimal mark; elsewhere the point is the rule.
        return marks or (set() if self.separator == ";" else {"."})

    def _moment_cells(self) -> tuple[str, Sequence[str]]:
        date, time, hour = self.find("date"), self.find(*_TIME_NAMES), self.find("hour", "hh")
        if time and (any(map(is_moment, self.texts(time)[:_SAMPLE_ROWS])) or "since" in self.unit(time)):
            return time, self.texts(time)
        if date:
            days = self.texts(date)
        elif self.find("year", "yyyy"):
            date = self.require("year", "yyyy")
            days = self._joined((date, self.require("month"), self.require("day")), "{:04.0f}-{:02.0f}-{:02.0f}")
        else:
            return self.require("time", *_TIME_NAMES), self.texts(self.require(*_TIME_NAMES))
        if time:
            clocks = self._clocks(time)
        elif hour and (minute := self.find("minute", "min")):
            second = self.find("second", "sec")
            layout = "{:02.0f}:{:02.0f}" + (":{:06.3f}" if second else "")
            clocks = self._joined((hour, minute, second) if second else (hour, minute), layout)
        elif hour:
            clocks = self._clocks(hour)
        else:
            return date, days
        return date, ["" if is_missing(a) or is_missing(b) else f"{a} {b}" for a, b in zip(days, clocks, strict=True)]

    def _clocks(self, name: str) -> list[str]:
        """Times of day, with the leading zeros that a spreadsheet takes from 0030 put back."""
        cells = [cell.removesuffix(".0") for cell in self.texts(name)]
        for row, cell in enumerate(cells):
            if re.fullmatch(r"\d+[.,]\d+", cell):
                raise self.fault(name, row, "is ambiguous: decimal hours, or hours and minutes? Write it as 12:30")
        width = max((len(cell) for cell in cells if cell.isdigit()), default=0)
        return [cell.zfill(width + width % 2) if cell.isdigit() else cell for cell in cells]

    def _joined(self, names: Sequence[str], layout: str) -> list[str]:
        parts = np.column_stack([self.numbers(name) for name in names])
        if (broken := np.argwhere(parts[:, :2] % 1 > 0)).size:
            raise self.fault(names[broken[0, 1]], broken[0, 0], "is not a whole number")
        return [layout.format(*row) if np.isfinite(row).all() else "" for row in parts]


def _blank_separated(line: str) -> list[str]:
    """Blanks do not part a date from its time, a name from its unit in brackets, or words in quotes."""
    cells = re.findall(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d\d?:\S+|[^\s(\[]+ ?(?:\([^)]*\)|\[[^\]]*\])|\S+', line)
    return [cell.strip('"') for cell in cells]


def _rows(text: str, separator: str, path: FilePath) -> Iterator[Row]:
    """The rows that hold anything."""
    if separator == " ":
        rows = ((number, _blank_separated(line)) for number, line in enumerate(io.StringIO(text), 1))
    else:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    try:
        for number, cells in rows:
            if any(cells) and (cells[0][:1] not in "`-=_:" or not re.fullmatch(r"```\w*|[-=_:+]{3,}", "".join(cells))):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from None


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _values(cells: Sequence[str]) -> int:
    return sum(is_number(cell) or is_moment(cell) for cell in cells)


def _is_units(cells: Sequence[str]) -> bool:
    units = [cell for cell in cells if _UNITS.fullmatch(cell.lower())]
    return 2 * len(units) >= _filled(cells) and _values(cells) == cells.count("1") < len(units)


def _uncommented(cells: list[str], separator: str) -> list[str]:
    first = cells[0].lstrip("#").strip()
    return [first, *cells[1:]] if first or separator != " " else cells[1:]


def _header(sample: list[Row], separator: str) -> int | None:
    """The index of the header: the last row of names that is as wide as the data and comes before them."""
    widths = Counter(len(cells) for _, cells in sample[::-1] if _values(cells) and cells[0][:1] != "#")
    if not widths or (width := widths.most_common(1)[0][0]) < 2:
        return None
    fullest = max(_filled(cells) for _, cells in sample[-2:])
    header = None
    for index, (_, row) in enumerate(sample):
        cells = _uncommented(row, separator)
        values = _values(cells)
        if header is not None and values and row[0][:1] != "#" and not _is_units(cells):
            if 2 * _filled(cells) > min(width, fullest):
                break
        elif abs(len(cells) - width) <= (separator != " ") and _filled(cells) >= max(2, fullest - 1):
            below = max((_values(later) for _, later in sample[index + 1 : index + 4]), default=0)
            named = values == 0 or (values < below and _filled(cells) - values >= 2)  # levels may name columns
            if named and (header is None or not _is_units(cells)):
                header = index
    return header


def _layout(text: str, path: FilePath) -> tuple[str, int]:
    """The separator, and the index of the header among the rows."""
    start = text[: 2**20]
    for separator in _SEPARATORS:
        if separator in start:
            header = _header(list(islice(_rows(start, separator, path), _SAMPLE_ROWS)), separator)
            if header is not None:
                return separator, header
    cause = "no table in it: it needs a row of column names, and rows of values below" if text.strip() else "empty"
    raise InputError(f"{path}: {cause}")


def parse_table(text: str, path: FilePath) -> Table:
    """The table in a text that came from `path`."""
    separator, header_index = _layout(text, path)
    rows = islice(_rows(text, separator, path), header_index, None)
    header_line, written = next(rows)
    header = _uncommented(written, separator)
    width = len(header)
    bracketed = [_UNIT_IN_NAME.fullmatch(cell) for cell in header]
    names = [found[1] if found else cell for found, cell in zip(bracketed, header, strict=True)]
    units = [(found[2] or found[3] or "").strip() if found else "" for found in bracketed]
    lines: list[int] = []
    body: list[list[str]] = []
    for number, cells in rows:
        if not body and _is_units(plain := _uncommented(cells, separator)):
            if separator == " " and len(plain) != width:
                raise InputError(f"{path}: line {number}: ambiguous: {len(plain)} units for {width} columns")
            given = [cell.strip("()[] ") if cell != "-" else "" for cell in plain] + [""] * width
            units = [unit or below for unit, below in zip(units, given, strict=False)]
        elif cells != written and not (cells[0][:1] == "#" and (_filled(cells) == 1 or len(cells) != width)):
            if len(cells) != width:
                if any(cells[width:]) or any(header[len(cells) :]):
                    hint = "; are there decimal commas?" if separator == "," and len(cells) > width else ""
                    raise InputError(f"{path}: line {number} has {len(cells)} cells, the header {width}{hint}")
                cells = (cells + [""] * width)[:width]
            lines.append(number)
            body.append(cells)
    if body and plain_name(body[-1][0]) in _SUMMARIES:
        del body[-1], lines[-1]
    kept = [index for index, name in enumerate(names) if name]
    columns = list(zip(*body, strict=True)) or [()] * width
    return Table(
        path=str(path),
        names=tuple(names[index] for index in kept),
        units=tuple(units[index] for index in kept),
        columns=tuple(columns[index] for index in kept),
        lines=np.array(lines, dtype=np.int64),
        preamble=tuple(text.split("\n", header_line)[: header_line - 1]),
        separator=separator,
    )


def read_table(path: FilePath) -> Table:
    """The table in a text file, gzipped or not."""
    return parse_table(read_text(path), path)
