"""What the reader of each observation format hands over, and the rules that they share."""

from dataclasses import dataclass

from threei.arrays import Array, FilePath
from threei.errors import InputError
from threei.instruments.platforms import find_platform
from threei.swath import Scans

MAX_LINES = 100_000  # of one instrument; a day of HIRS has 13,500


@dataclass(frozen=True)
class Reading:
    """One file's lines, in single precision. Unlike in a Swath, they may be in any order and hold any value."""

    kind: str  # such as "KLM Level 1b"
    platform: str
    scans: dict[str, Scans]  # by instrument
    faults: tuple[str, ...] = ()  # causes, without the file's name
    earlier_faults: tuple[str, ...] = ()  # whole lines, which a swath file keeps from its own inputs


def check_line_count(path: FilePath, lines: int) -> None:
    if lines > MAX_LINES:
        raise InputError(f"{path}: {lines} scan lines; the limit is {MAX_LINES}")


def platform_of(path: FilePath, spelling: str) -> str:
    """The platform's proper name, or an error that names the file."""
    try:
        return find_platform(spelling).name
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def counted(count: int, noun: str) -> str:
    """ "1 line", "3 lines"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def fields_of(scans: Scans) -> dict[str, Array]:
    """The arrays that are present, by name."""
    return {name: values for name, values in vars(scans).items() if values is not None}


def select_lines(scans: Scans, lines: Array) -> Scans:
    """The lines that a mask or a list of indices picks."""
    return Scans(**{name: values[lines] for name, values in fields_of(scans).items()})
