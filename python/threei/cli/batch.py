"""`threei batch`: many passes from files or folders."""

import argparse
import hashlib
import json
import os
from pathlib import Path

from threei import __version__
from threei.api.retrieval import resolve_config
from threei.batching.passes import find_files
from threei.batching.run import check_folder, run_batch
from threei.batching.task import Recipe, file_digest
from threei.batching.workers import start_workers
from threei.cli.retrieve import add_retrieval_options
from threei.core.errors import InputError
from threei.formats.products.library_file import load_library


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, and folders to search at any depth")
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder of products and manifest")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", type=int, help="local processes; default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://login1:8786")
    parser.add_argument(
        "--flux", nargs="?", const="ntbflux", choices=("ntbflux", "3iflux"), help="add longwave fluxes; ntbflux if bare"
    )
    add_retrieval_options(parser)
    next(action for action in parser._actions if action.dest == "threads").help = "for each pass; default: 1"
    parser.add_argument("--compress", action="store_true", help="products about a third smaller; slower")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> int:
    if arguments.workers is not None and arguments.workers < 1:
        raise InputError(f"--workers must be at least 1, not {arguments.workers}")
    recipe = _recipe(arguments)
    check_folder(recipe.folder)
    files = find_files(arguments.inputs, recipe.folder)
    if not files:
        raise InputError(f"{arguments.inputs[0]}: the folder holds no files")
    with start_workers(arguments.workers, arguments.threads, arguments.scheduler, len(files)) as workers:
        manifest = run_batch(files, recipe, workers)
    counts, path = manifest.counts, str(manifest.path).encode(errors="backslashreplace").decode()
    report = "{done} done, {skipped} skipped as already done, {failed} failed".format(**counts)
    print(json.dumps({**counts, "manifest": str(manifest.path)}) if arguments.json else f"{report}\nwrote {path}")
    return 1 if counts["failed"] else 0


def _recipe(arguments: argparse.Namespace) -> Recipe:
    """What every pass would stumble over is refused here, once."""
    config = resolve_config(arguments.config, arguments.edition, arguments.oversample)
    library = load_library(arguments.library)
    if arguments.forecast is not None:
        from threei.formats.fields.forecast import read_forecast

        read_forecast(arguments.forecast)
    if arguments.deltas is not None:
        from threei.formats.products.deltas_file import read_deltas

        read_deltas(arguments.deltas)
    if arguments.flux is not None:
        from threei.longwave.methods import check_method

        check_method(arguments.flux)
    contents = [path and file_digest(path) for path in (arguments.forecast, arguments.deltas)]
    deciding = [__version__, config.text, library.digest, *contents, arguments.flux, arguments.compress]
    files = [path and os.path.abspath(path) for path in (arguments.library, arguments.forecast, arguments.deltas)]
    return Recipe(
        folder=Path(os.path.abspath(arguments.output)),
        config=config,
        library=files[0],
        forecast=files[1],
        deltas=files[2],
        flux=arguments.flux,
        compress=arguments.compress,
        digest=hashlib.sha256(json.dumps(deciding).encode()).hexdigest(),
    )
