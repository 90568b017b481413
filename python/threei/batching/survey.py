"""Find out what each file is: from memory if it is unchanged, else on the workers, several files to a call."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from threei.batching.known_files import Facts, KnownFiles, file_facts
from threei.batching.passes import Unusable, examine
from threei.batching.workers import Lost, Workers
from threei.formats.observations.passes import Description

_MOST_TO_A_CALL = 32
_FEWEST_CALLS = 64  # so that a small folder is spread over the workers too


def survey(
    paths: Sequence[str], known: KnownFiles, workers: Workers
) -> Iterator[tuple[str, Description | Unusable, str]]:
    """Each file with what it is and, if it holds observations, the digest of its content."""
    new = []
    for path in paths:
        try:
            yield _finding(path, known.recall(path) or {})
        except (KeyError, TypeError):
            new.append(path)
    size = max(1, min(_MOST_TO_A_CALL, len(new) // _FEWEST_CALLS))
    groups = [new[first : first + size] for first in range(0, len(new), size)]
    while groups:
        calls, groups = groups, []
        for group, result in workers.map(_look_at, calls):
            if not isinstance(result, Lost):
                yield from (_finding(path, known.note(path, facts)) for path, facts in zip(group, result, strict=True))
            elif len(group) > 1:  # only the file that also fails alone is given up
                groups += [[path] for path in group]
            else:
                yield group[0], Unusable(f"{group[0]}: {result.cause}"), ""


def _finding(path: str, facts: Facts) -> tuple[str, Description | Unusable, str]:
    if "unusable" in facts:
        return path, Unusable(**facts["unusable"]), ""
    entries: Facts = facts["holds"] | {"path": path, "instruments": tuple(facts["holds"]["instruments"])}
    return path, Description(**entries), facts["digest"]


def _look_at(paths: Sequence[str]) -> list[Facts]:
    """A file that cannot be read is not remembered, since the cause may pass."""
    results: list[Facts] = []
    for path in paths:
        try:
            facts = file_facts(path) if os.path.isfile(path) else {"stamp": None, "digest": ""}
        except OSError as error:
            results.append({"stamp": None, "unusable": {"cause": f"{path}: {error.strerror}"}})
            continue
        if isinstance(found := examine(path), Description):
            results.append(facts | {"holds": asdict(found) | {"path": None}})
        else:
            results.append(facts | {"unusable": asdict(found)} | ({} if found.something_else else {"stamp": None}))
    return results
