"""Find out what each file is: from memory if it is unchanged, else on the workers, several files to a call."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from threei.batching.known_files import Facts, KnownFiles, file_facts
from threei.batching.passes import Unusable, examine_all
from threei.batching.workers import Lost, Workers
from threei.formats.observations.passes import Description

_MOST_TO_A_CALL = 32
_FEWEST_CALLS = 64  # so that a small folder is spread over the workers too

Finding = tuple[Description | Unusable, str]  # with the digest of its content


def survey(paths: Sequence[str], known: KnownFiles, workers: Workers) -> Iterator[list[Finding]]:
    """What each file holds."""
    new = []
    for path in paths:
        try:
            yield _findings(path, known.recall(path) or {})
        except (KeyError, TypeError):
            new.append(path)
    size = max(1, min(_MOST_TO_A_CALL, len(new) // _FEWEST_CALLS))
    groups = [new[first : first + size] for first in range(0, len(new), size)]
    while groups:
        calls, groups = groups, []
        for group, result in workers.map(_look_at, calls):
            if not isinstance(result, Lost):
                yield from (_findings(path, known.note(path, facts)) for path, facts in zip(group, result, strict=True))
            elif len(group) > 1:  # only the file that also fails alone is given up
                groups += [[path] for path in group]
            else:
                yield [(Unusable(group[0], f"{group[0]}: {result.cause}"), "")]


def _findings(path: str, facts: Facts) -> list[Finding]:
    """A part of a file has the file's digest, followed by its own name."""
    found: list[Description | Unusable] = [Unusable(**entry) for entry in facts["unusable"]]
    for entry in facts["holds"]:
        found.append(Description(**{**entry, "instruments": tuple(entry["instruments"])}))
    return [(item, facts["digest"] + item.path.removeprefix(path)) for item in found]


def _look_at(paths: Sequence[str]) -> list[Facts]:
    """A file that cannot be read is not remembered, since the cause may pass."""
    results = []
    for path in paths:
        facts: Facts = {"stamp": None, "digest": ""}
        try:
            if os.path.isfile(path):
                facts = file_facts(path)
            found = examine_all(path)
        except OSError as error:
            found = [Unusable(path, f"{path}: {error.strerror}")]
        if any(isinstance(item, Unusable) and not item.something_else for item in found):
            facts["stamp"] = None
        for key, kind in (("holds", Description), ("unusable", Unusable)):
            facts[key] = [asdict(item) for item in found if isinstance(item, kind)]
        results.append(facts)
    return results
