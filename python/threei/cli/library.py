"""`threei library build`: a first-guess library from TIGR."""

import argparse

from threei.formats.library_file import write_library
from threei.formats.output import check_output
from threei.formats.tigr import read_tigr


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["build"])
    parser.add_argument("--tigr", metavar="FILE", required=True, help="TIGR2000, as text on 43 levels")
    parser.add_argument("-o", "--output", metavar="LIB.nc", required=True)


def run(arguments: argparse.Namespace) -> int:
    check_output(arguments.output, [arguments.tigr])
    library = read_tigr(arguments.tigr)
    write_library(library, arguments.output)
    print(f"{arguments.output}: {len(library)} atmospheres")
    return 0
