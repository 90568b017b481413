"""`threei validate`: products against radiosondes, an analysis or measured OLR."""

import argparse
import json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("products", nargs="+", metavar="PRODUCT", help="files or folders; with --analysis, grids too")
    reference = parser.add_mutually_exclusive_group(required=True)
    for option, text in {
        "--sondes": "radiosondes: IGRA 2, BUFR, PREPBUFR or CSV",
        "--analysis": "gridded analyses: CF NetCDF or GRIB",
        "--olr": "measured OLR footprints, such as ERBE's or CERES's: a table or NetCDF",
    }.items():
        reference.add_argument(option, nargs="+", action="extend", metavar="FILE", help=text)
    parser.add_argument(
        "--legacy", nargs="+", metavar="FILE", help="another system's soundings, against the same sondes"
    )
    parser.add_argument("--map", metavar="MAP.toml", help="their names and units, as for `compare`")
    parser.add_argument("--fluxes", action="store_true", help="also clear-sky fluxes, against RRTMG on the sondes")
    parser.add_argument(
        "--forecast", nargs="+", metavar="FILE", help="the sondes' skin temperature; default: the product's"
    )
    parser.add_argument(
        "--distance", type=float, metavar="KM", help="the radius of a matchup; default: 100, and 50 for OLR"
    )
    parser.add_argument("--hours", type=float, metavar="H", help="its time window; default: 3, and 0.5 for OLR")
    parser.add_argument(
        "--screen",
        type=float,
        metavar="K",
        help="leave out a matchup with a layer further off; default: 10; inf keeps all",
    )
    parser.add_argument("--plot", metavar="OUT.png", help="also draw the result; .png, .pdf or .svg")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    from threei.api.validation import validate

    names = ("sondes", "analysis", "olr", "legacy", "map", "fluxes", "forecast", "distance", "hours", "screen", "plot")
    result = validate(arguments.products, **{name: getattr(arguments, name) for name in names})
    print(json.dumps(result) if arguments.json else result)
    return 0
