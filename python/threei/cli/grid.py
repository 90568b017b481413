"""`threei grid`: average products onto a 1 degree grid."""

import argparse
import json
import os
from dataclasses import asdict

from threei.api.grid import make_grid
from threei.core.grids import PERIODS
from threei.core.output import check_output
from threei.core.progress import progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("products", nargs="+", metavar="PRODUCT", help="from retrieve or flux, in any order")
    parser.add_argument("--period", choices=PERIODS, default="daily", help="default: daily")
    parser.add_argument("-o", "--output", metavar="OUT.nc", required=True, help="one file for all the periods")
    parser.add_argument("--flux-profiles", action="store_true", help="also grid the fluxes of the 20 levels")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> int:
    check_output(arguments.output, arguments.products)
    with progress(len(arguments.products)) as step:
        tally = make_grid(
            arguments.products, arguments.period, arguments.output, flux_profiles=arguments.flux_profiles, on_step=step
        )
    if arguments.json:
        print(json.dumps({"output": arguments.output, "period": arguments.period} | asdict(tally)))
    else:
        name = os.fsencode(arguments.output).decode(errors="replace")
        repeats = f"; {tally.repeated_boxes} repeated boxes counted once" if tally.repeated_boxes else ""
        print(f"{name}: {tally.boxes} boxes of {tally.products} product(s) in {tally.periods} period(s){repeats}")
    return 0
