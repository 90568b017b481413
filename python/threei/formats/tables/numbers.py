"""Numbers in the cells of a text table, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from threei.core.arrays import Array

MISSING_WORDS = frozenset({"", "-", "--", "---", ".", "?", "na", "n/a", "nan", "null", "none", "missing", "m"})
MISSING_CODES = (-999, -999.9, -999.99, -8888, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
NINES = (99.9, 999, 999.9, 9999, 9999.9, 99999, 999999)  # codes for a missing value, or perhaps values
LARGEST = 1e19  # the fill values of NetCDF, GRIB and CERES lie beyond

_MINUS_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-"})
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(?:e[+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand and more, or one and a bit
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?")
_SIXTY = r"([0-5]?\d(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([NSEW]?) ?(-?)(\d[\d.,]*) ?(?:[°º] ?(?:{_SIXTY}['\u2032] ?(?:{_SIXTY}[\"\u2033])?)?)? ?([NSEW]?)", re.IGNORECASE
)


class CellError(ValueError):
    """A cell that cannot be read, by its index in the column."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def is_missing(cell: str) -> bool:
    """An empty cell, a word for it, a Fortran overflow (*****) or a spreadsheet's error (#N/A, #DIV/0!)."""
    return cell.lower() in MISSING_WORDS or re.fullmatch(r"[*/]+|#[A-Z/0]+[!?]|#N/A", cell) is not None


def _plain(cell: str) -> str:
    """ASCII digits, the sign in front, no spaces between thousands, and e for Fortran's D."""
    text = unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS).lower().strip().removeprefix("'")
    if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", text):
        text = "-" + (negative[1] or negative[2])
    if _SPACED.fullmatch(text):
        text = re.sub("[ ']", "", text)
    return re.sub(r"(?<=[\d.,])d(?=[+-]?\d+$)", "e", text)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell)) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    marks = set()
    for text in map(_plain, cells):
        if _NUMBER.fullmatch(text) and not _EITHER.fullmatch(text):
            found = re.findall("[.,]", text)
            if found and found.count(found[-1]) == 1:
                marks.add(found[-1])
    return marks


def _number(cell: str, own_marks: set[str], table_marks: set[str]) -> float:
    text = _plain(cell)
    if is_missing(cell) or text.lstrip("+-") in ("inf", "infinity"):
        return np.nan
    if not _NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    found = re.findall("[.,]", text)
    if not found:
        return float(text)
    decimal = found[-1] if found.count(found[-1]) == 1 else ",."[found[-1] == ","]
    if _EITHER.fullmatch(text):
        marks = own_marks or table_marks
        # Other columns may confirm that the mark is decimal; only its own column can make it a thousands mark.
        if len(marks) != 1 or (not own_marks and decimal not in marks):
            raise ValueError(f"is ambiguous: {decimal!r} may mark decimals or thousands; write it without that doubt")
        (decimal,) = marks
    thousands = ",."[decimal == ","]
    if thousands in text and not re.fullmatch(rf"[+-]?\d{{1,3}}(?:[{thousands}]\d{{3}})+(?:[{decimal}]\d*)?", text):
        raise ValueError("is not a number")
    return float(text.replace(thousands, "").replace(decimal, "."))


def parse_numbers(cells: Sequence[str], marks: set[str]) -> Array:
    """A column as floats, NaN where missing. `marks` are the decimal marks of the whole table."""
    try:
        if marks != {"."} or "_" in "".join(cells):
            raise ValueError
        numbers = np.fromiter(map(float, [cell or "nan" for cell in cells]), np.float64, len(cells))
    except ValueError:
        distinct = dict.fromkeys(cells, np.nan)
        own_marks = decimal_marks(distinct)
        for cell in distinct:
            try:
                distinct[cell] = _number(cell, own_marks, marks)
            except ValueError as error:
                raise CellError(cells.index(cell), str(error)) from None
        numbers = np.array([distinct[cell] for cell in cells], dtype=np.float64)
    numbers[np.isin(numbers, MISSING_CODES) | (np.abs(numbers) > LARGEST)] = np.nan
    return numbers


def signed_degrees(cells: Sequence[str], compass: str, marks: set[str]) -> Array:
    """As `parse_numbers`, with perhaps minutes, seconds and a letter of `compass`: "NS" or "EW"."""
    plain, sign, sixtieths = list(cells), np.ones(len(cells)), np.zeros(len(cells))
    for row, cell in enumerate(cells):
        if not (cell[:1].isalpha() or cell[-1:].isalpha() or "°" in cell) or not (parts := _DEGREES.fullmatch(cell)):
            continue
        before, minus, plain[row], minutes, seconds, after = parts.groups("")
        if (side := (before + after).upper()) not in ("", *compass) or (side and minus):
            raise CellError(row, f"must have either a sign or one of {' and '.join(compass)}")
        sign[row] = -1 if minus or side == compass[1] else 1
        sixtieths[row] = sum(float(it.replace(",", ".") or 0) / 60**n for n, it in enumerate((minutes, seconds), 1))
    return sign * (parse_numbers(plain, decimal_marks(plain[:200]) or marks) + sixtieths)
