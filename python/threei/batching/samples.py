"""The stored samples of an archive's passes, so that no pass is read twice for calibration, and none counts twice."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from threei.batching.counter import counter
from threei.batching.passes import Pass, read_pass
from threei.batching.survey import Stock
from threei.batching.task import Recipe, attempt, digest_of
from threei.batching.workers import Lost, Workers
from threei.calibration import archive
from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.output import atomic_output

log = logging.getLogger(__name__)


@dataclass(frozen=True, order=True)
class _Sampled:
    """A pass, as the name of its file of samples tells it. The samples' months follow in that name."""

    platform: str
    start: int  # seconds since 1970
    end: int
    inputs: int  # their number
    digest: str  # of the inputs and the settings

    def name(self, months: Iterable[str]) -> str:
        return "_".join([*map(str, vars(self).values()), *sorted(months)]) + ".npz"

    def repeats(self, other: "_Sampled") -> bool:
        shared = min(self.end, other.end) - max(self.start, other.start)
        return self.platform == other.platform and 2 * shared >= min(self.end - self.start, other.end - other.start)


def sample_passes(recipe: Recipe, folder: Path, found: Stock, workers: Workers) -> dict[str, list[Path]]:
    """Sample those that are worth it and are not in the folder yet. Returns its files that count, by month."""
    folder.mkdir(parents=True, exist_ok=True)
    passes, present = found.passes, []
    for item in passes:
        digest = digest_of(recipe.calibration_digest, found.digests(item))
        present.append(_Sampled(item.platform, round(item.start), round(item.end), len(item.inputs), digest))
    worthy = archive.worth_sampling([(item.platform, item.start, item.end) for item in passes])
    stored = _stored(folder)
    jobs = [(passes[index], present[index]) for index in worthy if present[index] not in stored]
    work = partial(attempt, partial(_sample, folder), recipe)
    with counter("passes sampled", len(jobs)) as count, closing(workers.map(work, jobs)) as results:
        for (item, _), result in results:
            if isinstance(result, Lost):
                log.warning("%s: left out of the calibration: %s", item.name, result.cause)
            count()
    return _each_once(folder, set(present))


def _each_once(folder: Path, present: set[_Sampled]) -> dict[str, list[Path]]:
    """Of the samples of one time, those of the fullest pass count, though its inputs have gone; then the newest."""

    def merit(one: _Sampled) -> tuple[int, int, bool]:
        return (one.end - one.start) // 60, one.inputs, one in present

    stored, kept = _stored(folder), list[_Sampled]()
    for one in sorted(stored):
        while kept and one.repeats(kept[-1]) and merit(one) > merit(kept[-1]):
            kept.pop()
        if not (kept and one.repeats(kept[-1])):
            kept.append(one)
    for one in stored.keys() - kept - present:
        (folder / one.name(stored[one])).unlink()
    by_month = defaultdict(list)
    for one in kept:
        for month in stored[one]:
            by_month[month].append(folder / one.name(stored[one]))
    return dict(sorted(by_month.items()))


def _stored(folder: Path) -> dict[_Sampled, list[str]]:
    found = {}
    for path in folder.glob("[!.]*.npz"):
        platform, start, end, inputs, digest, *months = path.stem.split("_")
        found[_Sampled(platform, int(start), int(end), int(inputs), digest)] = months
    return found


def _sample(folder: Path, recipe: Recipe, job: tuple[Pass, _Sampled]) -> None:
    item, sampled = job
    samples = archive.sample_swath(read_pass(item), recipe.calibration_config, recipe.load_library())
    save_arrays(folder / sampled.name({sample.month for sample in samples}), [sample.arrays() for sample in samples])


def save_arrays(path: Path, records: Sequence[Mapping[str, Array]]) -> None:
    arrays: dict[str, Any] = {
        f"{index}/{name}": values for index, record in enumerate(records) for name, values in record.items()
    }
    with atomic_output(path) as target, target.open("wb") as file:
        np.savez(file, **arrays)


def load_arrays(path: Path) -> list[dict[str, Array]]:
    records: dict[str, dict[str, Array]] = defaultdict(dict)
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            for key in arrays:
                index, _, name = key.partition("/")
                records[index][name] = arrays[key]
    except (BadZipFile, ValueError, EOFError) as error:
        raise InputError(f"{path}: damaged ({error}); delete it, and it is made again") from error
    return list(records.values())
