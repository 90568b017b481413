"""Decode BUFR by the tables that the file itself carries, as NCEP's does. ecCodes cannot use them.

NCEP writes its tables as messages of category 11, before the data. Codes are FXY as decimal numbers: 12163.
"""

from collections import deque
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from threei.core.arrays import Array

TABLES_CATEGORY = 11
_BYTE_COUNT = 63000  # NCEP's own element, which begins each uncompressed subset
_MOST_STEPS = 2000  # for one subset; a spot of HIRS has 60 elements
_MOST_PADDING = 8 + 255  # bits after a subset: their count, and so many
_WIDEST = 32  # bits of a number


class Sections:
    """The parts of a message of edition 2 to 4. Whatever is damaged comes out short or empty."""

    def __init__(self, message: memoryview) -> None:
        def section(start: int) -> memoryview:
            return message[start : start + int.from_bytes(message[start : start + 3])]

        first, edition_4 = section(8), message[7] == 4
        flags, self.category, *subcategories = bytes(first[9 if edition_4 else 7 :][:4]).ljust(4, b"\0")
        self.subcategory = subcategories[edition_4]
        self.date = bytes(
            first[15 if edition_4 else 12 :][: 4 + edition_4]
        )  # year, in two bytes or one; month, day, hour
        start = 8 + len(first)
        start += len(section(start)) if flags & 0x80 else 0
        third = section(start)
        self.subsets, self.compressed = int.from_bytes(third[4:6]), bool(int.from_bytes(third[6:7]) & 0x40)
        self.listed, self.data = third[7:], section(start + len(third))[4:]

    @property
    def descriptors(self) -> tuple[int, ...]:
        words = np.frombuffer(self.listed, ">u2", min(len(self.listed) // 2, _MOST_STEPS + 1)).tolist()
        return tuple((word >> 14) * 100_000 + (word >> 8 & 63) * 1000 + (word & 255) for word in words)


class Element(NamedTuple):
    code: int
    scale: int
    reference: int
    width: int  # bits
    kind: str  # "number", "table" or "text": the operators change only numbers
    name: str = ""  # NCEP's mnemonic. Its own elements have changed their codes, but not their names


class Loop(NamedTuple):
    counter: Element
    body: list["Element | Loop"]


@dataclass
class Tables:
    """Tables B and D. Its methods raise ValueError or LookupError on what they cannot understand."""

    elements: dict[int, Element] = field(default_factory=dict)
    sequences: dict[int, list[int]] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)  # of the sequences
    programs: dict[tuple[int, ...], list[Element | Loop]] = field(default_factory=dict)

    def learn(self, data: memoryview) -> None:
        """Take in a message of tables: counted entries of A, B and D, in text of fixed columns."""
        text = bytes(data)
        self.programs.clear()
        at = 1 + 67 * text[0]
        count, at = text[at], at + 1
        for _ in range(count):
            entry, at = text[at : at + 112].decode("latin-1"), at + 112
            unit = entry[70:94].upper()
            kind = "text" if "CCITT" in unit else "table" if "TABLE" in unit else "number"
            scale, reference, width = (
                int(entry[start:end].replace(" ", "")) for start, end in ((94, 98), (98, 109), (109, 112))
            )
            self.elements[int(entry[:6])] = Element(int(entry[:6]), scale, reference, width, kind, entry[6:14].strip())
        count, at = text[at], at + 1
        for _ in range(count):
            end = at + 71 + 6 * text[at + 70]
            self.sequences[int(text[at : at + 6])] = [int(text[start : start + 6]) for start in range(at + 71, end, 6)]
            self.names[int(text[at : at + 6])] = text[at + 6 : at + 14].decode("latin-1").strip()
            at = end

    def decode(self, message: Sections, wanted: Container[int], most: int) -> tuple[tuple[int, ...], Array]:
        """The codes of the wanted elements in order, `most` at most, and their values (element, subset) or NaN."""
        data, counted = bytes(message.data), message.descriptors[0] == _BYTE_COUNT
        walk = _Walk(data, message.subsets if message.compressed else 0, wanted)
        walk.run(self._program(message))
        stride = 8 * int.from_bytes(data[:2]) if counted else walk.position
        needed = walk.position if message.compressed else stride * message.subsets
        if walk.position > stride or needed > 8 * len(data) or len(walk.found) > most:
            raise ValueError("the data do not fit their descriptors")
        code, scale, reference, width, start, base, bits, fixed = (
            np.array(walk.found, np.int64).reshape(-1, 8).T[..., None]
        )
        raw = _gather(data, start + np.arange(message.subsets) * (bits if message.compressed else stride), bits)
        if (fixed & (raw != raw[:, :1])).any():
            raise ValueError("the subsets differ in length")
        missing = np.where(bits > 0, raw == (1 << bits) - 1, base == (1 << width) - 1)
        values = np.where(missing, np.nan, (raw + base + reference) / 10.0**scale)
        return tuple(code[fixed == 0].tolist()), values[fixed[:, 0] == 0]

    def name_of(self, message: Sections) -> str:
        """The mnemonic of a message's type: "ADPUPA", "NC002001"."""
        return self.names[message.descriptors[message.descriptors[0] == _BYTE_COUNT]]

    def reports(self, message: Sections, wanted: Container[str]) -> Iterator[list[tuple[str, Any]]]:
        """Uncompressed subsets of any lengths, one by one: the name and value of each wanted element, in order."""
        if message.compressed:
            raise ValueError("compressed reports")
        program, counted = _pruned(self._program(message), wanted), message.descriptors[0] == _BYTE_COUNT
        bits, start = f"{int.from_bytes(message.data):0{8 * len(message.data)}b}", 0
        for _ in range(message.subsets):
            found: list[tuple[str, Any]] = []
            end = _read_report(program, bits, start, found)
            if counted and message.subsets > 1:  # a report too long for its count has a message to itself
                padded = start + 8 * int(bits[start : start + 16], 2)
                if not 0 <= padded - end <= _MOST_PADDING:
                    raise ValueError("the data do not fit their descriptors")
                end = padded
            start = end
            yield found

    def _program(self, message: Sections) -> list[Element | Loop]:
        descriptors = message.descriptors
        if descriptors[0] == _BYTE_COUNT:
            descriptors = descriptors[:2]  # the rest pads the subset to its count of bytes
        if descriptors not in self.programs:
            self.programs[descriptors] = _Compiler(self).compile(descriptors)
        return self.programs[descriptors]


def has_tables(messages: Sequence[memoryview]) -> bool:
    """Whether the file begins with NCEP's tables."""
    tables = Tables()
    with suppress(ValueError, LookupError):
        if (first := Sections(messages[0])).category == TABLES_CATEGORY:
            tables.learn(first.data)
            return bool(tables.elements)
    return False


@dataclass
class _Compiler:
    """Expands sequences and fixed replications, and applies the operators that change an element's coding."""

    tables: Tables
    changes: dict[int, int] = field(default_factory=lambda: dict.fromkeys((1, 2, 7, 8), 0))  # Y of 2 0X YYY, by X
    steps: int = 0

    def compile(self, descriptors: Iterable[int]) -> list[Element | Loop]:
        queue, program = deque(descriptors), list[Element | Loop]()
        while queue:
            self.steps += 1
            if self.steps + len(queue) > _MOST_STEPS:
                raise ValueError("too many elements")
            code = queue.popleft()
            f, x, y = code // 100_000, code // 1000 % 100, code % 1000
            if f == 3:
                queue.extendleft(reversed(self.tables.sequences[code]))
            elif f == 1:
                counter = None if y else self.tables.elements[queue.popleft()]
                body = [queue.popleft() for _ in range(x)]
                if counter is None:
                    queue.extendleft(reversed(body * y))
                else:
                    program.append(Loop(counter, self.compile(body)))
            elif f == 2 and x in self.changes:
                self.changes[x] = y
            else:
                program.append(self._changed(self.tables.elements[code]))
        return program

    def _changed(self, element: Element) -> Element:
        wider, finer, both, characters = self.changes.values()
        if element.kind != "number":
            return element._replace(width=8 * characters) if characters and element.kind == "text" else element
        return element._replace(
            scale=element.scale + (finer and finer - 128) + both,
            reference=element.reference * 10**both,
            width=element.width + (wider and wider - 128) + (10 * both + 2) // 3,
        )


class _Walk:
    """Finds where the wanted elements lie: those of all subsets if they are compressed, else those of the first."""

    def __init__(self, data: bytes, compressed_subsets: int, wanted: Container[int]) -> None:
        self.data, self.subsets, self.wanted = data, compressed_subsets, wanted
        self.position = self.steps = 0
        self.found: list[tuple[int, ...]] = []

    def run(self, program: list[Element | Loop]) -> None:
        self.steps += len(program) + 1
        if self.steps > _MOST_STEPS:
            raise ValueError("too many elements")
        for step in program:
            if isinstance(step, Loop):
                for _ in range(self._pass(step.counter, True)):
                    self.run(step.body)
            else:
                self._pass(step, step.code == _BYTE_COUNT)

    def _pass(self, element: Element, fixed: bool) -> int:
        """Step over an element, and return its first or least value. A `fixed` one must be the same in each subset."""
        if element.width <= 0 or self.position >= 8 * len(self.data):
            raise ValueError("an element without width, or beyond the data")
        end = self.position + element.width + 6
        first_byte, last_byte = self.position >> 3, (end + 7) >> 3
        word = int.from_bytes(self.data[first_byte:last_byte].ljust(last_byte - first_byte, b"\0"))
        word = (word >> (-end & 7)) & ((1 << (element.width + 6)) - 1)
        first, increment = word >> 6, word & 63
        start, base, bits = (end, first, increment) if self.subsets else (self.position, 0, element.width)
        self.position = start + bits * (self.subsets * (8 if element.kind == "text" else 1) or 1)
        if fixed or element.code in self.wanted:
            if max(bits, element.width) > _WIDEST or abs(element.reference) >> 48 or abs(element.scale) > 30:
                raise ValueError("a number out of range")
            self.found.append((*element[:4], start, base, bits, fixed))
        return first


def _pruned(program: list[Element | Loop], wanted: Container[str]) -> list[Any]:
    """The program with each run of elements that are not wanted as one number, that of their bits."""
    pruned: list[Any] = []
    for step in program:
        element = step.counter if isinstance(step, Loop) else step
        if element.width <= 0 or abs(element.scale) > 30 or (element.kind != "text" and element.width > 2 * _WIDEST):
            raise ValueError("a number out of range")
        if isinstance(step, Loop):
            pruned.append(Loop(step.counter, _pruned(step.body, wanted) or [1]))
        elif step.name in wanted:
            pruned.append(step)
        else:
            pruned.append(step.width + (pruned.pop() if pruned and isinstance(pruned[-1], int) else 0))
    return pruned


def _read_report(program: list[Any], bits: str, at: int, found: list[tuple[str, Any]]) -> int:
    """Add the values from bit `at` on to `found`, and return where they end. Every step takes a bit at least."""
    for step in program:
        if isinstance(step, int):
            at += step
        elif isinstance(step, Loop):
            count = int(bits[at : (at := at + step.counter.width)], 2)
            for _ in range(count):
                at = _read_report(step.body, bits, at, found)
        else:
            raw = int(word := bits[at : (at := at + step.width)], 2)
            if step.kind == "text":
                found.append((step.name, raw.to_bytes(step.width // 8 + 1).decode("latin-1").strip(" \0\xff")))
            else:
                found.append((step.name, (raw + step.reference) / 10.0**step.scale if "0" in word else np.nan))
    if at > len(bits):
        raise ValueError("an element beyond the data")
    return at


def _gather(data: bytes, starts: Array, bits: Array) -> Array:
    """The unsigned numbers of so many bits, at these positions in bits."""
    words = np.ndarray(len(data) + 1, ">i8", data + bytes(8), strides=(1,))
    return (words[starts >> 3] >> (64 - (starts & 7) - bits).clip(max=63)) & ((1 << bits) - 1)
