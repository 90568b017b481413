"""An archive's deltas, from the samples of its passes: each month's evidence on the workers, then one solution.

Every step is stored under the digest of what it came from, so a run that was killed repeats none.
"""

import json
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from threei.batching.counter import counter
from threei.batching.samples import load_arrays, sample_passes, save_arrays
from threei.batching.survey import Stock
from threei.batching.task import Recipe, attempt, digest_of, text_digest
from threei.batching.workers import LocalWorkers, Lost, Workers
from threei.calibration import archive
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.core.kernels import using_threads
from threei.core.output import atomic_output
from threei.formats.products.deltas_file import deltas_from_table, read_deltas
from threei.formats.text import parse_toml
from threei.instruments.platforms import platforms

log = logging.getLogger(__name__)

Samples = Mapping[str, Sequence[Path]]  # by month


@dataclass
class _State:
    evidence: dict[str, str] = field(default_factory=dict)  # by month, the file from which the deltas came
    # By the digest of a platform's deltas, that of the first deltas which they extend.
    origins: dict[str, str] = field(default_factory=dict)
    unwritten: dict[str, str] = field(default_factory=dict)  # the text of each, so that all files change or none
    recalibrations: int = 0
    recalibrating: bool = False  # the latest has not yet reached every product


@dataclass(frozen=True)
class _Month:
    name: str  # "1987-02"
    samples: Sequence[Path]
    deltas: dict[str, Deltas]
    target: Path
    threads: int | None


class Calibration:
    """The deltas in `folder`, and what `store` keeps of how they were found."""

    def __init__(self, recipe: Recipe, folder: Path, store: Path) -> None:
        self._recipe, self._folder, self._store = recipe, folder, store
        self._state = _State()
        with suppress(OSError, ValueError, TypeError):
            self._state = _State(**json.loads((store / "state.json").read_bytes()))
        self._evidence = store / "evidence"
        self._evidence.mkdir(parents=True, exist_ok=True)
        self.deltas: dict[str, Deltas] = {}
        self._write()

    def read(self) -> None:
        """Take up the deltas of earlier runs."""
        for path in (self._folder / f"{platform.name}.toml" for platform in platforms()):
            if path.exists():
                self.deltas[path.stem] = deltas = read_deltas(path)
                if (deltas.method, deltas.platform) != (archive.METHOD, path.stem):
                    raise InputError(f"{path}: batch keeps its own deltas there; give these by --deltas, or move them")

    @property
    def sources(self) -> list[str]:
        return [deltas.source for deltas in self.deltas.values()]

    def choose(self, platform: str, start: float, end: float) -> tuple[Deltas, str] | None:
        """The digest stays the same while the deltas are only extended, and with it the products."""
        if platform not in self.deltas:
            return None
        digest = text_digest(self.deltas[platform].text)
        return self.deltas[platform], self._state.origins.get(digest, digest)

    def update(self, stock: Stock, workers: Workers, afresh: bool) -> None:
        """Extend the deltas to the months whose samples are new, or find them `afresh`."""
        samples = sample_passes(self._recipe, self._store / "samples", stock, workers)
        state, earlier = self._state, {} if afresh else self.deltas
        evidence = {}
        if len(earlier) >= len(state.origins):  # else some are to be found from nothing
            for month, name in state.evidence.items():
                if name.startswith(self._prefix(month, samples.get(month, ()))) and (self._evidence / name).exists():
                    evidence[month] = name
        if not (changed := {month: files for month, files in samples.items() if month not in evidence}):
            return
        found = earlier
        with counter("monthly steps of the calibration", archive.ROUNDS * len(changed)) as count:
            for _ in range(archive.ROUNDS):
                new = self._weigh(changed, found, workers, count)
                found = earlier | self._solve(evidence | new, earlier)
        if afresh and not state.recalibrating:
            state.recalibrations, state.recalibrating = state.recalibrations + 1, True
        origins = {}
        for name, deltas in found.items():
            extended = self.choose(name, 0, 0) if name in earlier else None
            origins[text_digest(deltas.text)] = (
                extended[1] if extended else digest_of(deltas.text, state.recalibrations)
            )
        state.evidence, state.origins = evidence | new, origins
        state.unwritten, self.deltas = {name: deltas.text for name, deltas in found.items()}, found
        self._save()
        self._write()
        for name in set(os.listdir(self._evidence)).difference(state.evidence.values()):
            (self._evidence / name).unlink()

    def finish(self) -> None:
        """Until every pass has been tried, a second --recalibrate takes up the first."""
        self._state.recalibrating = False
        self._save()

    def _prefix(self, month: str, files: Sequence[Path]) -> str:
        return f"{month}_{digest_of(self._recipe.calibration_digest, [path.name for path in files])}_"

    def _weigh(
        self, samples: Samples, deltas: Mapping[str, Deltas], workers: Workers, count: Callable[[], None]
    ) -> dict[str, str]:
        """The name of each month's evidence, linearised about these deltas."""
        suffix = digest_of({name: it.text for name, it in deltas.items()})
        names = {month: f"{self._prefix(month, files)}{suffix}.npz" for month, files in samples.items()}
        # A month that has more than one worker's share of the samples takes the cores that would wait for it.
        total = sum(map(len, samples.values()))

        def jobs() -> Iterator[_Month]:
            for month, files in samples.items():
                if (target := self._evidence / names[month]).exists():
                    count()
                    continue
                start, end = (np.datetime64(month) + np.array([0, 1], "m8[M]")).astype("datetime64[s]").astype(float)
                around = {name: it.around(start, end) for name, it in deltas.items()}
                threads = None
                if isinstance(workers, LocalWorkers):
                    threads = max(round(workers.count * len(files) / total), 1) * workers.threads
                yield _Month(name=month, samples=files, deltas=around, target=target, threads=threads)

        with closing(workers.map(partial(attempt, _month_evidence, self._recipe), jobs())) as results:
            for job, result in results:
                if isinstance(result, Lost):
                    log.warning("%s: left out of the calibration: %s", job.name, result.cause)
                    del names[job.name]
                count()
        return names

    def _solve(self, evidence: Mapping[str, str], earlier: Mapping[str, Deltas]) -> dict[str, Deltas]:
        """As they will be read from their files."""
        stored = (load_arrays(self._evidence / name)[0] for name in sorted(evidence.values()))
        config, library = self._recipe.calibration_config, self._recipe.load_library()
        found = archive.solve(map(archive.Evidence.from_arrays, stored), earlier, config, library) if evidence else {}
        paths = {name: self._folder / f"{name}.toml" for name in found}
        return {name: deltas_from_table(parse_toml(found[name].text, path), path) for name, path in paths.items()}

    def _save(self) -> None:
        with atomic_output(self._store / "state.json") as target:
            target.write_text(json.dumps(asdict(self._state)), encoding="ascii")

    def _write(self) -> None:
        for name, text in self._state.unwritten.items():
            self._folder.mkdir(exist_ok=True)
            with atomic_output(self._folder / f"{name}.toml") as target:
                target.write_text(text, encoding="utf-8")
        self._state.unwritten = {}
        self._save()


def _month_evidence(recipe: Recipe, month: _Month) -> None:
    samples = [archive.Sample.from_arrays(arrays) for path in month.samples for arrays in load_arrays(path)]
    own = [sample for sample in samples if sample.month == month.name]
    with using_threads(month.threads):
        evidence = archive.month_evidence(own, month.deltas, recipe.calibration_config, recipe.load_library())
    save_arrays(month.target, [evidence.arrays()])
