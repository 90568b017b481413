"""A run from start to end: find the passes, hand them to the workers, keep the manifest."""

import errno
import fcntl
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path

from threei.batching.manifest import NAME, Manifest
from threei.batching.passes import Pass, Unusable, examine, make_passes
from threei.batching.task import STATE_FOLDER, Recipe, failure, process
from threei.batching.workers import Lost, Workers
from threei.core.errors import InputError
from threei.core.progress import progress
from threei.formats.observations.passes import Description

log = logging.getLogger(__name__)

_LINE_SECONDS = 30.0  # between lines of progress in a log


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, an output folder that can be neither used nor made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: the folder is not writable")


def run_batch(files: dict[str, bool], recipe: Recipe, workers: Workers) -> Manifest:
    """`files` says of each whether the user named it, or it was found in a folder."""
    passes, unreadable, unused = _survey(files, workers)
    if not passes and not unreadable:
        first, reason = next(iter(unused.items()))
        raise InputError(f"no HIRS file among the inputs; {first}: {reason}")
    for cause in unreadable.values():
        log.error("%s", cause)
    if unused:
        log.warning("%d of the files belong to no pass; %s says why", len(unused), recipe.folder / NAME)
    with _claimed(recipe.folder):
        manifest = Manifest(recipe, passes, unreadable, unused)
        manifest.write()
        try:
            with _counter("passes", len(passes)) as count:
                for item, result in workers.map(partial(process, recipe), passes):
                    outcome = failure(f"{item.inputs[0]}: {result.cause}") if isinstance(result, Lost) else result
                    manifest.record(item, outcome)
                    if outcome["outcome"] == "failed":
                        log.error("%s: not made: %s", item.name, outcome["error"])
                    for line in outcome["warnings"] if outcome["outcome"] == "done" else ():
                        log.warning("%s", line)
                    count()
        finally:
            manifest.write()
    return manifest


def _survey(files: dict[str, bool], workers: Workers) -> tuple[list[Pass], dict[str, str], dict[str, str]]:
    """The passes, then the files that cannot be read and those that no pass needs, each with its cause."""
    described: list[Description] = []
    unreadable, unused = {}, {}
    with _counter("files looked at", len(files)) as count:
        for path, found in workers.map(examine, files):
            if isinstance(found, Description):
                described.append(found)
            elif isinstance(found, Unusable) and found.something_else and not files[path]:
                unused[path] = found.cause.removeprefix(f"{path}: ")
            else:
                unreadable[path] = f"{path}: {found.cause}" if isinstance(found, Lost) else found.cause
            count()
    passes = make_passes(described)
    spare = {file.path for file in described}.difference(*(item.inputs for item in passes))
    unused |= dict.fromkeys(spare, "no HIRS file needs its microwave data")
    return passes, dict(sorted(unreadable.items())), dict(sorted(unused.items()))


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder, and clear away what a killed one left half written."""
    state = folder / STATE_FOLDER
    state.mkdir(parents=True, exist_ok=True)
    with (state / "lock").open("w") as lock:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # ends with this process; a child does not inherit it
        except OSError as error:  # any other error is from a file system without locks
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(f"{folder}: another batch is writing to this folder") from error
        for leftover in [*state.glob("*.partial"), *folder.glob(f".{NAME}.*.partial")]:
            leftover.unlink(missing_ok=True)
        yield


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
