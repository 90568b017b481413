"""`threei validate`: products against radiosondes, an analysis or measured OLR."""

import argparse
import json
from dataclasses import replace

from threei.core.errors import InputError
from threei.core.output import check_output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("products", nargs="+", metavar="PRODUCT")
    reference = parser.add_mutually_exclusive_group(required=True)
    for option, text in {
        "--sondes": "radiosondes: IGRA 2, TEMP BUFR or CSV",
        "--analysis": "gridded analyses: CF NetCDF or GRIB; a product takes the file nearest in time",
        "--olr": "measured OLR footprints, such as ERBE's or CERES's: a table or NetCDF",
    }.items():
        reference.add_argument(option, nargs="+", action="extend", metavar="FILE", help=text)
    parser.add_argument("--distance", type=float, metavar="KM", help="of a matchup; default: 100, and 50 for OLR")
    parser.add_argument("--hours", type=float, metavar="H", help="of a matchup; default: 3, and 0.5 for OLR")
    parser.add_argument(
        "--screen",
        type=float,
        metavar="K",
        help="leave out a matchup with a layer further off; default: 10; inf keeps all",
    )
    parser.add_argument("--plot", metavar="OUT.png", help="also draw the result; .png, .pdf or .svg")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    from threei.calibration import measured_olr, validation
    from threei.calibration.collocation import Window
    from threei.calibration.validation_text import olr_text, profile_text
    from threei.core.progress import progress
    from threei.plots.validation import check_plot, plot_validation

    products, references = arguments.products, arguments.sondes or arguments.analysis or arguments.olr
    if arguments.olr and arguments.screen is not None:
        raise InputError("--screen is for temperatures, and has no use with --olr")
    if arguments.analysis and arguments.distance is not None:
        raise InputError("--distance has no use with --analysis, which is interpolated to each box")
    if arguments.plot:
        check_output(arguments.plot, [*products, *references])
        check_plot(arguments.plot)
    limits = {"kilometres": arguments.distance, "hours": arguments.hours}
    window = replace(
        measured_olr.WINDOW if arguments.olr else Window(),
        **{name: limit for name, limit in limits.items() if limit is not None},
    )
    with progress(len(products)) as step:
        if arguments.olr:
            result = measured_olr.validate_with_olr(products, references, window, step)
        else:
            validate = validation.validate_with_sondes if arguments.sondes else validation.validate_with_analysis
            screen = validation.SCREEN if arguments.screen is None else arguments.screen
            result = validate(products, references, window, screen, step)
    if arguments.plot:
        plot_validation(result, arguments.plot)
    print(json.dumps(result) if arguments.json else (olr_text if arguments.olr else profile_text)(result))
    return 0
