"""One pass, on whichever worker gets it: skip it if its receipt shows that it is done, else retrieve it.

The receipt names the contents of the inputs, the settings, the shipped tables and the product. It is written before
the product takes its name, so that wherever a run is killed, a product is either whole and vouched for, or made
again.
"""

import hashlib
import json
import logging
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threei import __version__
from threei.api.retrieval import retrieve
from threei.batching.passes import Pass
from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.core.output import atomic_output
from threei.core.shipped import data_digests
from threei.formats.observations.passes import read
from threei.formats.products.product import write_product
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.config import Config

STATE_FOLDER = ".threei"  # in the output folder: receipts, products on their way, and the lock
Outcome = dict[str, Any]  # a pass's entry in the manifest, less what says which pass it is


@dataclass(frozen=True)
class Recipe:
    """What is the same for every pass. Paths are absolute, since workers have folders of their own."""

    folder: Path
    config: Config
    library: str | None
    forecast: str | None
    deltas: str | None
    flux: str | None  # the method
    compress: bool
    digest: str  # of all that decides a product, but for its inputs
    version: str = __version__


def file_digest(path: FilePath) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def failure(cause: str) -> Outcome:
    return {"outcome": "failed", "error": " ".join(cause.splitlines())}


def process(recipe: Recipe, item: Pass) -> Outcome:
    """Never raises: a fault of one pass, ours or the file's, must not stop the rest."""
    try:
        if recipe.version != __version__:
            raise InputError(f"a worker runs threei {__version__}, not {recipe.version}")
        made_from = {
            "settings": recipe.digest,
            "inputs": sorted(map(file_digest, item.inputs)),
            "data": data_digests(),
            "forward_model": forward_model(find_platform(item.platform)).digest,
        }
        return _earlier(recipe, item, made_from) or _retrieve(recipe, item, made_from)
    except InputError as error:
        return failure(str(error))
    except OSError as error:
        return failure(f"{error.filename or item.inputs[0]}: {error.strerror or error}")
    except Exception as error:
        return failure(f"{item.inputs[0]}: {type(error).__name__}: {error}")


def _receipt(recipe: Recipe, item: Pass) -> Path:
    return recipe.folder / STATE_FOLDER / f"{item.name}.receipt"


def _earlier(recipe: Recipe, item: Pass, made_from: dict[str, Any]) -> Outcome | None:
    try:
        receipt = json.loads(_receipt(recipe, item).read_bytes())
        if receipt["made_from"] == made_from and receipt["product"] == file_digest(recipe.folder / item.name):
            return {"outcome": "skipped", **receipt["figures"]}
    except (OSError, ValueError, KeyError, TypeError):  # no receipt, a damaged one, or no product
        pass
    return None


def _retrieve(recipe: Recipe, item: Pass, made_from: dict[str, Any]) -> Outcome:
    started = time.perf_counter()
    with _collected_warnings() as warnings:
        auxiliary = {"library": recipe.library, "forecast": recipe.forecast, "deltas": recipe.deltas}
        soundings = retrieve(read(item.inputs), config=recipe.config, **auxiliary)  # type: ignore[arg-type]
        if recipe.flux is not None:
            from threei.longwave.methods import add_fluxes

            soundings = add_fluxes(soundings, recipe.flux, source=item.inputs[0])
    quality = soundings["quality"]
    figures = {"boxes": quality.size, "accepted": int((quality == 0).sum()), "warnings": warnings}
    staged, product = recipe.folder / STATE_FOLDER / f"{secrets.token_hex(8)}.partial", recipe.folder / item.name
    try:
        write_product(soundings, staged, compress=recipe.compress)
        receipt = {"made_from": made_from, "product": file_digest(staged), "figures": figures}
        with atomic_output(_receipt(recipe, item)) as partial:
            partial.write_text(json.dumps(receipt), encoding="ascii")
        os.replace(staged, product)
    except (InputError, OSError) as error:
        raise InputError(
            f"{product}: {getattr(error, 'strerror', None) or str(error).removeprefix(f'{staged}: ')}"
        ) from error
    finally:
        staged.unlink(missing_ok=True)
    return {"outcome": "done", **figures, "seconds": round(time.perf_counter() - started, 3)}


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """A worker's log is out of sight, so its warnings travel with the outcome."""
    lines: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            lines.append(record.getMessage())

    log = logging.getLogger("threei")
    handlers, level, propagate = log.handlers, log.level, log.propagate
    log.handlers, log.propagate = [Collector()], False
    log.setLevel(logging.WARNING)
    try:
        yield lines
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)
