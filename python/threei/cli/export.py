"""`threei export`: products as WMO BUFR, CSV or CF profiles."""

import argparse
import json

from threei.api.export import FORMATS, export
from threei.formats.products.export_bufr import MISSING_CENTRE


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("products", nargs="+", metavar="PRODUCT", help="files, folders or @LIST")
    parser.add_argument("-o", "--output", metavar="OUT.bufr", required=True, help="OUT.bufr, OUT.csv or OUT.nc")
    parser.add_argument("--format", choices=FORMATS, help="default: by the output's suffix")
    parser.add_argument("--thin", metavar="KM", type=float, help="keep the best boxes at this spacing")
    parser.add_argument("--thin-minutes", metavar="MIN", type=float, help="boxes this far apart in time do not compete")
    parser.add_argument("--start", metavar="TIME", help="the first time, such as 1987-01-15T09:00 (UTC)")
    parser.add_argument("--end", metavar="TIME", help="the first time that is left out")
    parser.add_argument("--rejected", action="store_true", help="write the rejected boxes too, flagged")
    parser.add_argument(
        "--centre", metavar="CODE", type=int, default=MISSING_CENTRE, help="your centre in WMO table C-11, for BUFR"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in export.__kwdefaults__ or ()}
    figures = export(arguments.products, arguments.output, **options)
    name = arguments.output.encode(errors="backslashreplace").decode()
    source = "a product" if figures["products"] == 1 else f"{figures['products']} products"
    report = f"wrote {name}: {figures['written']} boxes, from {source} with {figures['accepted']} accepted"
    print(json.dumps(figures) if arguments.json else report)
    return 0
