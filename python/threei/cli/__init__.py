"""The command line. Each command is a module with `configure(parser)` and `run(arguments) -> exit status`."""

import argparse
import errno
import gc
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any, NoReturn, TextIO

from threei import __version__
from threei.core.console.process import set_up_process
from threei.core.errors import OUT_OF_MEMORY, InputError

COMMANDS = {
    "retrieve": "retrieve soundings from one pass",
    "convert": "turn any input into a swath file",
    "info": "give a file's platform, times, lines and faults",
    "library": "build a first-guess library",
    "simulate": "compute brightness temperatures and Jacobians from profiles",
    "calibrate": "find each channel's bias, its delta",
    "validate": "measure products against radiosondes, an analysis or measured OLR",
    "compare": "show the differences from another run or from legacy output",
    "flux": "add the outgoing longwave radiation and clear-sky fluxes to a product or a grid",
    "grid": "average products onto a grid, or merge all satellites into one record",
    "series": "give a grid's area means, anomalies and trend",
    "export": "write a product as WMO BUFR, CSV or CF profiles",
    "plot": "draw maps, sections, profiles and series",
    "batch": "retrieve many passes from files or folders",
    "example": "copy a real pass and its reference product into a folder",
}
_LONG_RUNNING = ("batch",)  # their warnings cannot wait for the end


def _printable(text: str) -> str:
    from threei.core.units import printable  # it brings NumPy, which must wait until `launch` has set its threads

    return printable(text)


class _Harmless:
    """A stream that spells out control codes, which a terminal would obey, and whatever it cannot encode."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        encoding = self.stream.encoding or "utf-8"
        shown = "\n".join(map(_printable, text.split("\n")))
        self.stream.write(shown.encode(encoding, errors="backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        self.stream.flush()


class _Log(logging.StreamHandler):
    """Standard error. Warnings can be held back until a command has run, so that a refusal is the only line."""

    def __init__(self) -> None:
        super().__init__(sys.stderr)
        self.held: list[logging.LogRecord] = []
        self.holder: int | None = None  # the process that holds them; what a forked child held would be lost

    def format(self, record: logging.LogRecord) -> str:
        return f"threei: {_printable(record.getMessage())}"

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr  # under a progress bar it is rich's stand-in, which prints above the bar
        if record.levelno == logging.WARNING and self.holder == os.getpid():
            self.held.append(record)
        else:
            super().emit(record)

    def show_held(self) -> None:
        self.holder = None
        for record in self.held:
            self.emit(record)


class _Once(argparse.Action):
    """argparse's `store`, but a second list adds to the first, and a second value that differs is refused."""

    given = False

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        if self.given and self.nargs in ("+", "*"):
            values = [*getattr(namespace, self.dest), *values]
        elif self.given and values != getattr(namespace, self.dest):
            parser.error(f"{option} is given twice, and takes one value")
        self.given = True
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {_printable(message)} (see {self.prog} --help)\n")


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", type=int, help="local processes; default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://login1:8786")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="threei", description="3I retrievals from the TOVS and ATOVS sounders.")
    parser.add_argument("--version", action="version", version=f"threei {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if name in words[:1]:  # only the chosen command pays for its imports
            module = import_module(f"threei.cli.{name}")
            module.configure(command)
            command.add_argument("-q", "--quiet", action="store_true", help="log errors only")
            command.add_argument("-v", "--verbose", action="store_true", help="log each step")
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError | ImportError) or getattr(error, "errno", None) == errno.ENOMEM:
        return OUT_OF_MEMORY
    message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    return "a file name is empty" if message.startswith(": ") else " ".join(message.splitlines())


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    log, handler = logging.getLogger("threei"), _Log()
    log.addHandler(handler)
    level = log.level
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        handler.holder = None if arguments.verbose or arguments.command in _LONG_RUNNING else os.getpid()
        log.setLevel(logging.ERROR if arguments.quiet else logging.INFO if arguments.verbose else logging.WARNING)
        with redirect_stdout(_Harmless(sys.stdout)):
            return int(arguments.run(arguments))
    except BrokenPipeError:  # the reader of the report, such as `head`, has left
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError, ImportError) as error:
        if isinstance(error, ImportError) and "failed to map segment" not in str(error):  # no room for a library
            raise
        handler.held.clear()
        log.error("%s", _cause(error))
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        handler.show_held()
        log.removeHandler(handler)
        log.setLevel(level)


def launch() -> NoReturn:
    """`main` as a process of its own, which can be set up for a short life."""
    # The kernels bring their own threads. NumPy's would cost time to start, and go beyond --threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    set_up_process()
    status = main()
    gc.freeze()  # spares the exit a walk through them all
    sys.exit(status)
