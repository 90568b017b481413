"""`threei series`: area means of a grid, their anomalies and their trend."""

import argparse

from threei.api.series import SURFACES, as_json, series
from threei.core.grids import OVERPASSES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("grids", nargs="+", metavar="GRID", help="best made with grid --daily-mean")
    parser.add_argument("variable", metavar="VARIABLE", help="its name in the grid")
    parser.add_argument("-o", "--output", metavar="OUT.csv", help="CSV, JSON or the table (.txt), by suffix")
    add_choices(parser, parser.add_mutually_exclusive_group())
    parser.add_argument("--json", action="store_true", help="print the series as JSON")


def add_choices(parser: argparse.ArgumentParser, vertical: argparse._ActionsContainer) -> None:
    """The options that `plot` has too."""
    vertical.add_argument("--pressure", metavar="HPA", type=float, help="this level, or its layer; default: 500")
    vertical.add_argument("--layer", metavar="BOTTOM-TOP", help="this layer, such as 850-500 or surface-700")
    sides = ("SOUTH", "NORTH", "WEST", "EAST")
    parser.add_argument("--region", metavar=sides, nargs=4, type=float, help="the area of a series; default: the globe")
    parser.add_argument("--surface", choices=SURFACES, help="the surface of a series; default: both")
    parser.add_argument(
        "--base",
        metavar=("FIRST", "LAST"),
        nargs=2,
        help="the years or months from which anomalies count; default: all",
    )
    parser.add_argument("--overpass", choices=OVERPASSES, help="the overpass of a grid; default: both")


def run(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in series.__kwdefaults__ or ()}
    found = series(arguments.grids, arguments.variable, arguments.output, **options)
    print(as_json(found) if arguments.json else found.trend_text() if arguments.output else found)
    return 0
