"""How the lines of a text table part into cells, and which of them is the header."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.tables.numbers import readings

Row = tuple[int, list[str]]  # line number, cells

_SEPARATORS = ("\t", ";", "|", ",")
SAMPLE_ROWS = 200
_UNITS = re.compile(
    r"[(\[].*[)\]]|[-1%kcm]|°.*|deg.*|[hk]?pa|mb|mbar|km|g?pm|dam|[mc]m|utc|kelvin|celsius|percent|ppmv|knots?"
    r"|k?g ?/ ?kg|k?g kg.*|kg ?/? ?m.*|w ?/? ?m.*|m ?/ ?s|m s.*|\w+ since .*"
)
_DATE = re.compile(r"\d+[-/. ]\w+[-/. ]\d|\d{7,8}[ T]\d")
# Where blanks separate, the header shows whether they also part a date from its time, and degrees from their N or W.
_MOMENT, _DEGREES = r"\d+[-/.]\w+(?:[-/.]\d+)? +\d\d?:\S+(?: [AaPp][Mm]\b)?|", r"\d[\d.,]*°? [NSEW](?!\S)|"
_CELL = r'"[^"]*"|{}[^\s(\[]+ ?(?:\([^)]*\)|\[[^\]]*\])|\S+'
_BLANKS = [re.compile(_CELL.format(joined)) for joined in ("", _MOMENT, _DEGREES, _MOMENT + _DEGREES)]

Separator = str | re.Pattern[str]  # the character between cells, or the pattern of a cell among blanks


def rows_of(text: str, separator: Separator, path: FilePath) -> Iterator[Row]:
    """The rows that hold anything but a ruled line."""
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    if isinstance(separator, str):
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = ((reader.line_num, list(map(str.strip, cells))) for cells in reader)
    else:
        rows = ((number, [it.strip('"') for it in separator.findall(line)]) for number, line in enumerate(lines, 1))
    try:
        for number, cells in rows:
            if any(cells) and (cells[0][:1] not in "-=_" or "".join(cells).strip("-=_+")):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from None


def filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _values(cells: Sequence[str]) -> int:
    return sum(bool(readings(cell) or _DATE.match(cell)) for cell in cells)


def is_units(cells: Sequence[str]) -> bool:
    units = [cell for cell in cells if _UNITS.fullmatch(cell.lower())]
    return 2 * len(units) >= filled(cells) and _values(cells) == cells.count("1") < len(units)


def uncommented(cells: list[str], separator: Separator) -> list[str]:
    first = cells[0].lstrip("#").strip()
    return [first, *cells[1:]] if first or isinstance(separator, str) else cells[1:]


def _header(sample: list[Row], separator: Separator) -> int | None:
    """The index of the header: the last row of names that is as wide as the data and comes before them."""
    widths = Counter(len(cells) for _, cells in sample[::-1] if _values(cells) and cells[0][:1] != "#")
    if not widths or (width := widths.most_common(1)[0][0]) < 2:
        return None
    fullest = max(filled(cells) for _, cells in sample[-2:])
    header = None
    for index, (_, row) in enumerate(sample):
        cells = uncommented(row, separator)
        values = _values(cells)
        if header is not None and values and row[0][:1] != "#" and not is_units(cells):
            if 2 * filled(cells) > min(width, fullest):
                break
        elif abs(len(cells) - width) <= (isinstance(separator, str)) and filled(cells) >= max(2, fullest - 1):
            below = max((_values(later) for _, later in sample[index + 1 : index + 4]), default=0)
            named = values == 0 or (values < below and filled(cells) - values >= 2)  # levels may name columns
            if named and (header is None or not is_units(cells)):
                header = index
    return header


def find_layout(text: str, path: FilePath) -> tuple[Separator, int]:
    """From the start of a text: the separator, and the index of the header among the rows."""
    characters: list[Sequence[Separator]] = [[character] for character in _SEPARATORS if character in text]
    for choices in [*characters, _BLANKS]:
        found = []
        for separator in choices:
            header = _header(list(islice(rows_of(text, separator, path), SAMPLE_ROWS)), separator)
            found += [] if header is None else [(separator, header)]
        if found:
            return max(found, key=lambda layout: layout[1])  # a title may be as wide as wrongly parted rows
    cause = "no table in it: it needs a row of column names, and rows of values below" if text.strip() else "empty"
    raise InputError(f"{path}: {cause}")
