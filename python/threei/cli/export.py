"""`threei export`: a product as WMO BUFR or CSV."""

import argparse
import json
import math
from pathlib import Path

import numpy as np

from threei.core.errors import InputError
from threei.core.output import check_output
from threei.formats.products.export_bufr import MISSING_CENTRE, write_bufr
from threei.formats.products.export_csv import write_csv
from threei.formats.products.product import read_product
from threei.instruments.platforms import find_platform
from threei.products.columns import places_of

_FORMATS = {".bufr": "bufr", ".bfr": "bufr", ".bin": "bufr", ".csv": "csv"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("product", metavar="PRODUCT")
    parser.add_argument("-o", "--output", metavar="OUT.bufr", required=True, help="OUT.bufr or OUT.csv")
    parser.add_argument("--format", choices=("bufr", "csv"), help="default: by the output's suffix")
    parser.add_argument("--thin", metavar="KM", type=float, help="keep the best boxes at this spacing")
    parser.add_argument("--rejected", action="store_true", help="write the rejected boxes too, flagged")
    parser.add_argument(
        "--centre", metavar="CODE", type=int, default=MISSING_CENTRE, help="your centre in WMO table C-11, for BUFR"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> int:
    kind = arguments.format or _FORMATS.get(Path(arguments.output).suffix.lower())
    if kind is None:
        raise InputError(f"{arguments.output}: name it .bufr or .csv, or give --format")
    if arguments.thin is not None and not 0 < arguments.thin < math.inf:
        raise InputError(f"--thin takes a spacing in km above 0, not {arguments.thin:g}")
    if not 0 <= arguments.centre <= MISSING_CENTRE:
        raise InputError(f"--centre takes a code from 0 to {MISSING_CENTRE}, not {arguments.centre}")
    check_output(arguments.output, [arguments.product])
    soundings = read_product(arguments.product)
    accepted = soundings["quality"].ravel() == 0
    boxes = np.flatnonzero(places_of(soundings).located & (accepted | arguments.rejected))
    if not len(boxes):
        raise InputError(f"{arguments.product}: no {'located' if arguments.rejected else 'accepted'} box to export")
    if arguments.thin is not None:
        from threei.products.thinning import thin

        boxes = thin(soundings, boxes, arguments.thin)
    if kind == "csv":
        write_csv(soundings, boxes, arguments.output)
    else:
        try:
            find_platform(str(soundings.attributes.get("platform")))
        except InputError as error:
            raise InputError(f"{arguments.product}: {error}") from None
        write_bufr(soundings, boxes, arguments.output, arguments.centre)
    figures = {"output": arguments.output, "format": kind, "accepted": int(accepted.sum()), "written": len(boxes)}
    name = arguments.output.encode(errors="backslashreplace").decode()
    report = f"wrote {name}: {len(boxes)} boxes, from a product with {figures['accepted']} accepted"
    print(json.dumps(figures) if arguments.json else report)
    return 0
