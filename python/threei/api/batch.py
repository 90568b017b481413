"""`threei.batch`: many passes from files or folders."""

import hashlib
import json
import os
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from threei import __version__
from threei.api.deltas import GivenDeltas, choose_deltas, load_deltas
from threei.api.retrieval import FirstGuess, GivenConfig, check_first_guess, load_forecast, resolve_config, retrieve
from threei.batching.manifest import Manifest
from threei.batching.passes import find_files
from threei.batching.run import check_folder, run_batch
from threei.batching.task import Recipe
from threei.batching.workers import LocalWorkers, Workers, share_cores
from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.paths import Paths, listed_paths
from threei.formats.products.library_file import load_library

TIME_LIMIT = 900.0  # s; an orbit takes a few


def batch(
    inputs: Paths,
    output: FilePath,
    *,
    edition: str | None = None,
    library: FilePath | None = None,
    forecast: Paths | None = None,
    deltas: GivenDeltas | None = None,
    config: GivenConfig | None = None,
    oversample: bool | None = None,
    first_guess: FirstGuess | None = None,
    kernels: bool | None = None,
    self_calibration: bool | None = None,
    flux: Literal["ntbflux", "3iflux"] | None = None,
    compress: bool = False,
    workers: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    time_limit: float = TIME_LIMIT,
) -> Manifest:
    """Write into the folder `output` the product of each pass among the files and folders, unless it is up to date.

    The options up to `self_calibration` are those of `retrieve`; each pass takes its own deltas and forecast fields.
    It runs on `workers` processes (one a core) or on the Dask cluster at `scheduler`, with `threads` and `time_limit`
    seconds for each pass. The result has `products`, `failures` and `counts`. A pass that fails does not stop the
    others; InputError is raised for what every pass would stumble over.
    """
    for name, count in (("workers", workers), ("threads", threads)):
        if count is not None and count < 1:
            raise InputError(f"--{name} must be at least 1, not {count}")
    if not time_limit > 0:
        raise InputError(f"--time-limit must be more than 0 s, not {time_limit:g}")
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if not os.fspath(output):
        raise InputError("a file name is empty")
    settings = resolve_config(config, edition, oversample, first_guess, kernels, self_calibration)
    check_first_guess(settings, forecast)
    if flux is not None:
        from threei.longwave.methods import check_method

        check_method(flux)
    deciding = [__version__, settings.text, load_library(library).digest, flux, bool(compress)]
    digest = hashlib.sha256(json.dumps(deciding).encode()).hexdigest()
    library_file = None if library is None else os.path.abspath(library)
    recipe = Recipe(Path(os.path.abspath(output)), settings, library_file, flux, compress, digest, retrieve)
    check_folder(recipe.folder)
    fields = None if forecast is None else load_forecast(_absolute(forecast))
    corrections = None if deltas is None else load_deltas(deltas)
    if corrections:
        corrections = [
            replace(item, source=os.path.abspath(item.source)) if os.path.exists(item.source) else item
            for item in corrections
        ]
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not (files := find_files(given, recipe.folder)):
        raise InputError(f"{given[0]}: the folder holds no files" if given else "no input file")
    with closing(_start_workers(workers, threads, scheduler, time_limit, len(files))) as started:
        choose = None if corrections is None else partial(choose_deltas, corrections)
        return run_batch(files, recipe, choose, [item.source for item in corrections or ()], fields, started)


def _absolute(forecast: Paths) -> list[str]:
    if hasattr(forecast, "data_vars"):
        raise TypeError("batch takes the forecast as files, by which it knows when a product is out of date")
    return [os.path.abspath(path) if path else path for path in listed_paths(forecast)]


def _start_workers(
    count: int | None, threads: int | None, scheduler: str | None, time_limit: float, files: int
) -> Workers:
    if scheduler is None:
        return LocalWorkers(*share_cores(count, threads, files), time_limit)
    from threei.batching.cluster import DaskWorkers

    return DaskWorkers(scheduler, threads or 1, time_limit)
