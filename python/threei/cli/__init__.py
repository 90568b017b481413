"""The command line. Each command is a module with `configure(parser)` and `run(arguments) -> exit status`."""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from threei import __version__
from threei.core.errors import InputError

COMMANDS = {
    "retrieve": "retrieve soundings from one pass",
    "convert": "turn any input into a swath file",
    "info": "say what a file is: platform, times, lines, faults",
    "library": "build a first-guess library",
    "simulate": "compute brightness temperatures and Jacobians from profiles",
    "calibrate": "find each channel's bias, its delta",
    "validate": "measure products against radiosondes, an analysis or measured OLR",
    "compare": "show the differences from another run or from legacy output",
    "flux": "add clear-sky longwave fluxes to a product or a grid",
    "grid": "average products onto a 1 degree grid",
    "export": "write a product as WMO BUFR or CSV",
    "plot": "draw maps, sections and profiles",
    "batch": "retrieve many passes from files or folders",
    "example": "copy a real pass and its reference product into a folder",
}
_LONG_RUNNING = ("batch",)  # their warnings cannot wait for the end


class _Log(logging.StreamHandler):
    """Standard error. Warnings can be held back until a command has run, so that a refusal is the only line."""

    def __init__(self, hold: bool) -> None:
        super().__init__(sys.stderr)
        self.setFormatter(logging.Formatter("threei: %(message)s"))
        self.held: list[logging.LogRecord] = []
        self._holder = os.getpid() if hold else None  # what a forked child held would be lost

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING and self._holder == os.getpid():
            self.held.append(record)
        else:
            super().emit(record)

    def show_held(self) -> None:
        for record in self.held:
            super().emit(record)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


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


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = _parse(sys.argv[1:] if words is None else words)
    log = logging.getLogger("threei")
    handler = _Log(hold=not arguments.verbose and arguments.command not in _LONG_RUNNING)
    log.addHandler(handler)
    log.setLevel(logging.ERROR if arguments.quiet else logging.INFO if arguments.verbose else logging.WARNING)
    try:
        return int(arguments.run(arguments))
    except BrokenPipeError:  # the reader of the report, such as `head`, has left
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}" if named else str(error)  # type: ignore[union-attr]
        handler.held.clear()
        log.error("%s", "a file name is empty" if message.startswith(": ") else " ".join(message.splitlines()))
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        handler.show_held()
        log.removeHandler(handler)


def launch() -> NoReturn:
    """`main` as a process of its own, which can be set up for a short life."""
    # The kernels bring their own threads. NumPy's would cost time to start, and go beyond --threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # the imports make many objects, and little garbage
    status = main()
    gc.freeze()  # spares the exit a walk through them all
    sys.exit(status)
