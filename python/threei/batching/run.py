"""A run from start to end: find the passes, hand them to the workers, keep the manifest."""

import errno
import fcntl
import json
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path

from threei.batching.known_files import KnownFiles
from threei.batching.manifest import NAME, Manifest
from threei.batching.passes import Pass, make_passes
from threei.batching.planning import Chooser, Planner
from threei.batching.survey import survey
from threei.batching.task import STATE_FOLDER, Job, Outcome, Recipe, failure, process
from threei.batching.workers import Lost, Workers
from threei.core.errors import InputError
from threei.core.progress import progress
from threei.formats.observations.passes import Description
from threei.instruments.platforms import find_platform
from threei.retrieval.config import Config
from threei.retrieval.forecast import Forecast

log = logging.getLogger(__name__)

_LINE_SECONDS = 30.0  # between lines of progress in a log


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, an output folder that can be neither used nor made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: the folder is not writable")


def run_batch(
    files: dict[str, bool],
    recipe: Recipe,
    deltas: Chooser | None,
    deltas_files: Sequence[str],
    forecast: Forecast | None,
    workers: Workers,
) -> Manifest:
    """`files` says of each whether the user named it, or it was found in a folder."""
    known = KnownFiles(recipe.folder / STATE_FOLDER / "known-files", json.dumps([recipe.version, recipe.data]))
    described, unreadable, unused = _sorted_out(files, known, workers)
    passes = _passes([file for file, _ in described.values()], recipe.config, unused)
    if not passes and not unreadable:
        first, reason = min(unused.items())
        raise InputError(f"no pass among the inputs; {first}: {reason}")
    for cause in unreadable.values():
        log.error("%s", cause)
    if unused:
        log.warning("%d of the files belong to no pass; %s says why", len(unused), recipe.folder / NAME)
    with _claimed(recipe.folder):
        known.save()
        planner = Planner(recipe, known, described, passes, deltas, forecast)
        sources = {"forecast": forecast.sources if forecast else (), "deltas": deltas_files}
        manifest = Manifest(recipe, sources, passes, unreadable, unused)
        manifest.write()
        try:
            with _counter("passes", len(passes)) as count:
                _make_products(passes, recipe, planner, known, workers, manifest, count)
        finally:
            manifest.write()
    return manifest


def _make_products(
    passes: Sequence[Pass],
    recipe: Recipe,
    planner: Planner,
    known: KnownFiles,
    workers: Workers,
    manifest: Manifest,
    count: Callable[[], None],
) -> None:
    def settle(item: Pass, outcome: Outcome) -> None:
        if outcome["outcome"] == "failed":
            log.error("%s: not made: %s", item.name, outcome["error"])
        if outcome["outcome"] == "done":
            known.note(recipe.folder / item.name, outcome.pop("facts"))
            for line in outcome["warnings"]:
                log.warning("%s", line)
        if outcome["outcome"] != "failed" and (gone := planner.remove_superseded(item, outcome["outcome"] == "done")):
            outcome["warnings"].append(f"{item.name} takes the place of {', '.join(gone)}")
            log.warning("%s", outcome["warnings"][-1])
        manifest.record(item, outcome)
        count()

    def jobs() -> Iterator[Job]:
        for item in passes:
            try:
                planned = planner.plan(item)
            except (InputError, OSError) as error:
                planned = failure(str(error))
            if isinstance(planned, Job):
                yield planned
            else:
                settle(item, planned)

    with closing(workers.map(partial(process, recipe), jobs())) as results:
        for job, result in results:
            settle(job.item, failure(f"{job.item.inputs[0]}: {result.cause}") if isinstance(result, Lost) else result)


def _sorted_out(
    files: dict[str, bool], known: KnownFiles, workers: Workers
) -> tuple[dict[str, tuple[Description, str]], dict[str, str], dict[str, str]]:
    """The observations with their digests; then the unreadable files and those of other kinds, with the causes."""
    described, unreadable, unused = {}, {}, {}
    with _counter("files looked at", len(files)) as count:
        for findings in survey(list(files), known, workers):
            for found, digest in findings:
                if isinstance(found, Description):
                    described[found.path] = found, digest
                elif found.something_else and not files.get(found.path):
                    unused[found.path] = found.cause.removeprefix(f"{found.path}: ")
                else:
                    unreadable[found.path] = found.cause
            count()
    return described, dict(sorted(unreadable.items())), unused


def _passes(files: Sequence[Description], config: Config, unused: dict[str, str]) -> list[Pass]:
    """Adds the files that no pass needs to `unused`."""
    modern = config.edition == "modern"
    wanted = [
        file for file in files if modern or {"hirs", find_platform(file.platform).microwave} & {*file.instruments}
    ]
    passes = make_passes(wanted, microwave_alone=modern and config.boxes.microwave_alone)
    spare = {file.path for file in files}.difference(*(item.inputs for item in passes))
    reason = "no pass needs it" if modern else f"no HIRS file needs it in edition {config.edition}"
    unused |= dict.fromkeys(spare, reason)
    return passes


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder, and clear away what a killed run or worker left half written."""
    state = folder / STATE_FOLDER
    state.mkdir(parents=True, exist_ok=True)
    with (state / "lock").open("w") as lock:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # ends with this process; a child does not inherit it
        except OSError as error:  # any other error is from a file system without locks
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(f"{folder}: another batch is writing to this folder") from error
        _clear_leftovers(folder)
        try:
            yield
        finally:
            _clear_leftovers(folder)


def _clear_leftovers(folder: Path) -> None:
    for leftover in [*(folder / STATE_FOLDER).glob("*.partial"), *folder.glob(f".{NAME}.*.partial")]:
        leftover.unlink(missing_ok=True)


@contextmanager
def _counter(what: str, total: int) -> Iterator[Callable[[], None]]:
    """To be called after each item: a bar on a terminal, else a line at the end and now and then."""
    lines = not sys.stderr.isatty() and log.getEffectiveLevel() == logging.WARNING
    started = shown = time.monotonic()
    done = 0

    def count() -> None:
        nonlocal done, shown
        done, now = done + 1, time.monotonic()
        left = timedelta(seconds=round((now - started) / done * (total - done)))
        text = f"{done} of {total} {what}" + (f", about {left} to go" if done < total else "")
        step(text)
        if lines and (done == total or now - shown >= _LINE_SECONDS):
            shown = now
            log.warning("%s", text)

    with progress(total) as step:
        step(f"0 of {total} {what}")
        yield count
