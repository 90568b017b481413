"""`threei compare`: the differences from another run or from legacy output."""

import argparse
import json
import math

from threei.api.comparison import compare
from threei.products.comparison import Limits


def _amount(word: str) -> float:
    try:
        if 0 <= (value := float(word)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{word!r} is not a number of 0 or more")


def _tolerance(word: str) -> tuple[str, float]:
    name, equals, value = word.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{word!r} is not NAME=VALUE, such as air_temperature=0.5")
    return name.strip(), _amount(value)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("product", metavar="PRODUCT", help="a product or a grid")
    parser.add_argument("reference", metavar="REFERENCE", help="a product, a grid, other NetCDF, BUFR or a table")
    parser.add_argument("--map", metavar="MAP.toml", help="the reference's names and units")
    parser.add_argument(
        "--tolerance",
        metavar="NAME=VALUE",
        type=_tolerance,
        action="append",
        default=[],
        help="the largest difference allowed in a variable, in its unit; may be repeated",
    )
    parser.add_argument("--ignore", metavar="NAME", action="append", default=[], help="leave out a variable or column")
    parser.add_argument("--common", action="store_true", help="ignore boxes that only one side has")
    parser.add_argument(
        "--max-km",
        metavar="KM",
        type=_amount,
        default=Limits.kilometres,
        help="the largest distance within a pair of boxes; default: 50",
    )
    parser.add_argument(
        "--max-minutes",
        metavar="MIN",
        type=_amount,
        default=Limits.seconds / 60,
        help="the largest time within a pair; default: 10",
    )
    parser.add_argument("--worst", metavar="N", type=_amount, default=10, help="boxes to list; default: 10")
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def run(arguments: argparse.Namespace) -> int:
    report = compare(
        arguments.product,
        arguments.reference,
        map=arguments.map,
        tolerance=dict(arguments.tolerance),
        ignore=arguments.ignore,
        common=arguments.common,
        max_km=arguments.max_km,
        max_minutes=arguments.max_minutes,
        worst=int(arguments.worst),
    )
    print(json.dumps(report.as_dict(), allow_nan=False) if arguments.json else report)
    return 0 if report.agree else 1
