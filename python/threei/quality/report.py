"""The words in which faults are told."""

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.instruments.failures import Failure


def counted(count: int, noun: str) -> str:
    """The count and its noun: 1 line, 3 lines."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def tally(marked: ArrayLike, noun: str, what: str) -> list[str]:
    """The cause "3 lines WHAT" if a mask marks any, else none."""
    count = int(np.count_nonzero(marked))
    return [f"{counted(count, noun)} {what}"] if count else []


def named_channels(marked: Array) -> str:
    """The channels that a mask marks: "channel 5", "channels 1, 2"."""
    if marked.all():
        return "all channels"
    numbers = np.flatnonzero(marked) + 1
    return f"channel{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"


def tally_channels(marked: Array, noun: str, what: str) -> list[str]:
    """The causes "3 lines WHAT in channel 5" for a mask (line, channel), one for each count.

    Of many different counts, those with as many digits share a cause, which begins with "up to".
    """
    counts = marked.sum(axis=0)
    kinds = counts if len(set(counts[counts > 0].tolist())) <= 3 else np.ceil(np.log10(counts + 1))
    causes = []
    for group in (kinds == kind for kind in sorted(set(kinds[counts > 0].tolist()))):
        bound = "up to " if np.ptp(counts[group]) else ""
        causes.append(f"{bound}{counted(counts[group].max(), noun)} {what} in {named_channels(group)}")
    return causes


def blank(temperature: Array, marked: Array, what: str) -> list[str]:
    """Blank the (line, channel) pairs that are marked, and tell of it."""
    temperature.transpose(0, 2, 1)[marked] = np.nan
    return tally_channels(marked, "line", what)


def known_trouble(failures: list[Failure], marked: Array) -> str:
    """The end of a cause: those of an instrument's known failures that cover most of the marked channels."""
    known = [
        str(it)
        for it in failures
        if it.kind != "mispointed" and 2 * marked[np.array(it.channels) - 1].sum() >= marked.sum()
    ]
    return f" (known to be {' and '.join(dict.fromkeys(known))})" if known else ""
