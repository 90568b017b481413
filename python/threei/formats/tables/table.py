"""Text tables as people save them, and text that is safe in a spreadsheet.

    table = read_table(path)
    latitude = table.numbers(table.require("latitude", "lat"))
    time = table.times()

Separators are commas, semicolons, tabs, bars or blanks. Titles, comments, blank rows, a row of units, a repeated
header and a row of totals are passed over. What could be read in two ways raises InputError with its line.
"""

import io
import re
import unicodedata
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.units import SECONDS, Units, plain_name, printable, scaling
from threei.formats.tables.layout import SAMPLE_ROWS, filled, find_layout, is_units, rows_of, uncommented
from threei.formats.tables.numbers import CellError, decimal_marks, is_missing, parse_numbers, signed_degrees
from threei.formats.tables.times import clock_of, from_serial, is_moment, parse_times
from threei.formats.text import text_lines

_UNIT_IN_NAME = re.compile(r"(.*?\S)\s*(?:\((.*)\)|\[(.*)\])")
_SPREADSHEET_DAY_0 = re.compile(r"^(1899-12-3[01]|1900-01-0[01])[T ]")  # comes before a bare time of day
MAX_CELLS = 1 << 27
_BLOCK_CELLS = 1 << 18
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_TIME_NAMES = ("datetime", "timestamp", "time_utc", "launch_time", "release_time", "valid_time", "valid_utc", "time")
_DAY_OF_YEAR = ("day_of_year", "doy", "yday", "jday", "julian_day", "ddd")
TIME_COLUMNS = (
    *_TIME_NAMES,
    *_DAY_OF_YEAR,
    "date",
    "year",
    "yyyy",
    "month",
    "day",
    "hour",
    "hh",
    "minute",
    "min",
    "second",
    "sec",
)


def _is_whole_moment(cell: str) -> bool:
    return is_moment(
        from_serial(cell) if re.search(r"[.,]\d{3}|[.,][1-9]", cell) else cell
    ) and not _SPREADSHEET_DAY_0.match(cell)


def safe_text(text: str) -> str:
    """Text for a CSV cell that no spreadsheet takes for a formula. `Table.texts` gives the original back."""
    return "'" + text if re.match(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])", text) else text


@dataclass(frozen=True)
class Table:
    """Columns of cells. Methods take a name as `names` or `find` gives it."""

    path: str
    names: tuple[str, ...]  # as written, less a unit in brackets
    units: tuple[str, ...]  # from the header or from a row below it; "" if there is none
    columns: tuple[list[bytes], ...]  # in deflated blocks: as strings, ten orbits' cells would take 1.5 GB
    lines: Array  # each row's line in the file, from 1
    decimal_marks: set[str]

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
        cells = self._cells(name)
        return [cell[1:] if cell[:1] == "'" and safe_text(cell[1:]) == cell else cell for cell in cells]

    def numbers(self, name: str) -> Array:
        """float64, with NaN for empty cells, words such as NA, and codes such as -9999.

        A latitude or longitude may have its hemisphere in the cell (71.9N, 71°54'N) or in the next column.
        """
        cells, following = self._cells(name), self.names[self._index(name) + 1 :]
        try:
            if compass := {"lat": "NS", "lon": "EW"}.get(plain_name(name)[:3]):
                if following and re.search(rf"{compass}|{compass[::-1]}|HEM|DIR", plain_name(following[0]).upper()):
                    sides = self._cells(following[0])
                    cells = [it + side * (side.upper() in compass) for it, side in zip(cells, sides, strict=True)]
                return signed_degrees(cells, compass, self.decimal_marks)
            return parse_numbers(cells, self.decimal_marks)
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

        Without a name: from a column of date and time, from a date and a time or hour, or from a year, a day of
        the year or month and day, an hour and perhaps minute and second. Spreadsheets' counts of days are understood.
        """
        if name is None:
            name, cells = self._moment_cells()
        else:
            cells = self._cells(name)
        try:
            if since := re.fullmatch(r"(second|minute|hour|day)s? since (.+)", self.unit(name).lower()):
                origin = parse_times([since[2] if ":" in since[2] else since[2] + " 00:00"])[0]
                return origin + SECONDS[since[1]][0] * self.numbers(name)
            # Whole numbers alone could as well be hours, minutes and seconds.
            serial = any(re.fullmatch(r"\d{5}[.,]\d*[1-9]\d*", cell) for cell in cells)
            return parse_times([from_serial(cell) for cell in cells] if serial else cells)
        except CellError as error:
            raise self.fault(name, error.index, str(error), cells[error.index]) from None

    def fault(self, name: str, row: int, cause: str, cell: str | None = None) -> InputError:
        """The error to raise about one cell: "FILE: line 7, column 'x': 'cell' cause"."""
        cell = self._cells(name)[row] if cell is None else cell
        return InputError(f"{self.path}: line {self.lines[row]}, column {name!r}: {cell[:60]!r} {cause}")

    def _index(self, name: str) -> int:
        name = self.require(name)
        if self.names.count(name) > 1:
            raise InputError(f"{self.path}: two columns are named {name!r}")
        return self.names.index(name)

    def _cells(self, name: str) -> list[str]:
        blocks = self.columns[self._index(name)]
        return b"\0".join(map(zlib.decompress, blocks)).decode().split("\0") if blocks else []

    def _moment_cells(self) -> tuple[str, Sequence[str]]:
        date, time, hour = self.find("date"), self.find(*_TIME_NAMES), self.find("hour", "hh")
        if time and ("since" in self.unit(time) or any(map(_is_whole_moment, self.texts(time)[:SAMPLE_ROWS]))):
            return time, self.texts(time)
        if date:
            days = [from_serial(cell) for cell in self.texts(date)] if time or hour else self.texts(date)
        elif (year := self.find("year", "yyyy")) and not self.find("month"):
            date, days = year, self._ordinal_dates(year, self.require(*_DAY_OF_YEAR, "day"))
        elif year:
            date, days = (
                year,
                self._joined((year, self.require("month"), self.require("day")), "{:04.0f}-{:02.0f}-{:02.0f}"),
            )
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
        days = [
            re.sub(r"[T ]0?0:00(:00(\.0*)?)?Z?$", "", day) for day in days
        ]  # as spreadsheets and pandas write dates
        return date, ["" if is_missing(a) or is_missing(b) else f"{a} {b}" for a, b in zip(days, clocks, strict=True)]

    def _ordinal_dates(self, year: str, day: str) -> list[str]:
        """1 January is day 1. Fractions of a day, if any has one, give the time."""
        years, days = self.numbers(year), self.numbers(day)
        timed = (days % 1 > 0).any()
        return [
            f"{y:04.0f}-{d // 1:03.0f}" + (f" {clock_of(d % 1)}" if timed else "") if np.isfinite(y + d) else ""
            for y, d in zip(years, days, strict=True)
        ]

    def _clocks(self, name: str) -> list[str]:
        """Times of day, with the leading zeros that a spreadsheet takes from 0030 put back."""
        cells = [_SPREADSHEET_DAY_0.sub("", cell).removesuffix(".0") for cell in self.texts(name)]
        shares = [re.fullmatch(r"0(?:[.,](\d+))?", cell) for cell in cells if not is_missing(cell)]
        if (
            plain_name(name) not in ("hour", "hh")
            and all(shares)
            and any(it and len(it[1] or "") not in (0, 2) for it in shares)
        ):
            return [cell if is_missing(cell) else clock_of(float(cell.replace(",", "."))) for cell in cells]  # of a day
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


def parse_table(text: str | Iterable[str], path: FilePath) -> Table:
    """The table in a text, or in lines, that came from `path`."""
    rest, start, size = iter(io.StringIO(text) if isinstance(text, str) else text), [], 0
    while size < 2**20 and (line := next(rest, None)) is not None:
        start.append(line)
        size += len(line) + 1
    separator, header_index = find_layout(start, path)
    rows = islice(rows_of(chain(start, rest), separator, path), header_index, None)
    _, written = next(rows)
    header = [
        printable(" ".join(unicodedata.normalize("NFKC", cell).split())) for cell in uncommented(written, separator)
    ]
    width = len(header)
    bracketed = [_UNIT_IN_NAME.fullmatch(cell) for cell in header]
    names = [found[1] if found else cell for found, cell in zip(bracketed, header, strict=True)]
    units = [(found[2] or found[3] or "").strip() if found else "" for found in bracketed]
    lines: list[int] = []
    body: list[list[str]] = []
    blocks: list[list[bytes]] = []
    marks: set[str] = set()

    def pack() -> None:
        if len(lines) * width > MAX_CELLS:
            raise InputError(f"{path}: more cells than the limit of {MAX_CELLS}")
        sampled = body[:: max(1, len(body) // (2 if blocks else SAMPLE_ROWS))]
        marks.update(decimal_marks(cell for row in sampled for name, cell in zip(names, row, strict=True) if name))
        blocks.append([zlib.compress("\0".join(column).encode(), 1) for column in zip(*body, strict=True)])
        body.clear()

    for number, cells in rows:
        if not lines and is_units(plain := uncommented(cells, separator)):
            if not isinstance(separator, str) and len(plain) != width:
                raise InputError(f"{path}: line {number}: ambiguous: {len(plain)} units for {width} columns")
            given = [cell.strip("()[] ") if cell != "-" else "" for cell in plain] + [""] * width
            units = [unit or below for unit, below in zip(units, given, strict=False)]
        elif cells != written and not (cells[0][:1] == "#" and (filled(cells) == 1 or len(cells) != width)):
            if len(cells) != width:
                if any(cells[width:]) or any(header[len(cells) :]):
                    hint = "; are there decimal commas?" if separator == "," and len(cells) > width else ""
                    raise InputError(f"{path}: line {number} has {len(cells)} cells, the header {width}{hint}")
                cells = (cells + [""] * width)[:width]
            if len(body) * width > _BLOCK_CELLS:
                pack()
            lines.append(number)
            body.append(cells)
    if body and plain_name(body[-1][0]) in _SUMMARIES:
        del body[-1], lines[-1]
    kept = [index for index, name in enumerate(names) if name]
    if body:
        pack()
    return Table(
        path=str(path),
        names=tuple(names[index] for index in kept),
        units=tuple(units[index] for index in kept),
        columns=tuple([block[index] for block in blocks] for index in kept),
        lines=np.array(lines, dtype=np.int64),
        # Spreadsheets write semicolons where the comma is the decimal mark; elsewhere the point is the rule.
        decimal_marks=marks or (set() if separator == ";" else {"."}),
    )


def read_table(path: FilePath) -> Table:
    """The table in a text file, compressed or not."""
    try:
        return parse_table(text_lines(path), path)
    except EOFError:
        raise InputError(f"{path}: the compressed stream is cut short") from None
