"""`threei plot`: maps, sections and profiles of a product; maps and zonal means of a grid."""

import argparse
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from threei.core.errors import InputError
from threei.core.output import check_output
from threei.formats.legacy.name_map import suggestion
from threei.formats.products.grid_file import is_grid, read_grid
from threei.formats.products.product import read_product
from threei.plots.output import check_picture, render
from threei.plots.selection import Request
from threei.products.columns import box_variables, parse_heading

_ALIASES = {"thickness": "layer_thickness", "thermal_wind": "layer_thickness"}


def _positive(word: str) -> float:
    try:
        if 0 < (value := float(word)) <= 1100:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{word!r} is not a number above 0 and up to 1100")


def _layer(word: str) -> tuple[float, ...]:
    bounds = parse_heading(f"layer_{word}hPa").pressure
    if len(set(bounds)) != 2 or bounds[1] <= 0:
        raise argparse.ArgumentTypeError(f"{word!r} is not a layer such as 1000-500 or surface-850")
    return bounds


def _day(word: str) -> float:
    try:
        return datetime.strptime(word + "-01" * (word.count("-") == 1), "%Y-%m-%d").replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word!r} is not a date such as 1987-01-15") from None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("product", metavar="PRODUCT", help="a product or a grid")
    parser.add_argument("variable", metavar="VARIABLE", help="its name in the file, or `thickness` with thermal wind")
    parser.add_argument("-o", "--output", metavar="OUT.png", required=True, help="PNG, JPEG, PDF or SVG, by suffix")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--pressure", metavar="HPA", type=_positive, help="map this level, or its layer; default: 500")
    kind.add_argument("--layer", metavar="BOTTOM-TOP", type=_layer, help="map this layer, such as 1000-500")
    kind.add_argument("--channel", metavar="NAME", help="map this channel; default: hirs8")
    kind.add_argument(
        "--section", metavar="COLUMN", nargs="?", type=int, const=-1,
        help="a section along the track, by default at nadir; of a grid, the zonal mean",
    )  # fmt: skip
    kind.add_argument("--row", metavar="ROW", type=int, help="a section across the scan")
    kind.add_argument(
        "--profile", metavar="DEGREES", nargs="*", type=float,
        help="the profile nearest to a latitude and longitude, by default in the middle of the pass",
    )  # fmt: skip
    kind.add_argument("--box", metavar=("ROW", "COLUMN"), nargs=2, type=int, help="the profile of this box")
    parser.add_argument("--projection", choices=("auto", "world", "north", "south"), default="auto")
    parser.add_argument("--range", metavar=("LOW", "HIGH"), nargs=2, type=float, help="of the colours or the axis")
    parser.add_argument("--top", metavar="HPA", type=_positive, help="of a section or a profile")
    parser.add_argument("--rejected", action="store_true", help="show the values of rejected boxes too")
    parser.add_argument("--date", metavar="YYYY-MM-DD", type=_day, help="of a grid: the period; default: the first")
    parser.add_argument("--overpass", choices=("morning", "evening"), help="of a grid; default: both")
    parser.add_argument("--dpi", metavar="N", type=_positive, default=130, help="default: 130")


def run(arguments: argparse.Namespace) -> int:
    check_picture(arguments.output)
    if arguments.range and not -math.inf < arguments.range[0] < arguments.range[1] < math.inf:
        raise InputError("--range takes a lower and a higher number")
    place = arguments.profile
    if place and not (len(place) == 2 and abs(place[0]) <= 90 and abs(place[1]) <= 360):
        raise InputError("--profile takes a latitude and a longitude, or nothing")
    if (arguments.top or 0) >= 1000 or not 20 <= arguments.dpi <= 600:
        raise InputError("--top must be below 1000 hPa, and --dpi from 20 to 600")
    check_output(arguments.output, [arguments.product])
    request = Request(
        _ALIASES.get(arguments.variable, arguments.variable), arguments.pressure, arguments.layer, arguments.channel,
        arguments.projection, arguments.range, arguments.top, arguments.rejected,
    )  # fmt: skip
    draw = _grid_figure if is_grid(arguments.product) else _product_figure
    render(lambda: draw(arguments, request), arguments.output, arguments.dpi)
    print(f"wrote {arguments.output.encode(errors='backslashreplace').decode()}")
    return 0


@contextmanager
def _about(path: str, variable: str, known: Collection[str]) -> Iterator[None]:
    """Check the variable's name, and put the file's name before any refusal."""
    try:
        if variable not in known:
            raise InputError(f"no variable {variable!r} to draw{suggestion(variable, known)}")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _product_figure(arguments: argparse.Namespace, request: Request) -> Any:
    from threei.plots.maps import product_map
    from threei.plots.vertical import find_box, product_profile, product_section

    soundings = read_product(arguments.product)
    with _about(arguments.product, request.variable, box_variables(soundings)):
        if arguments.date is not None or arguments.overpass:
            raise InputError("--date and --overpass are for grids, and this is a product")
        if arguments.section is not None or arguments.row is not None:
            column = None if arguments.section == -1 else arguments.section
            return product_section(soundings, request, column, arguments.row)
        if arguments.profile is not None or arguments.box:
            return product_profile(soundings, request, find_box(soundings, request, arguments.profile, arguments.box))
        return product_map(soundings, request)


def _grid_figure(arguments: argparse.Namespace, request: Request) -> Any:
    from threei.plots.grids import find_period, grid_map, grid_section

    grid = read_grid(arguments.product)
    with _about(arguments.product, request.variable, grid.fields):
        if (
            arguments.profile is not None
            or arguments.box
            or arguments.row is not None
            or arguments.section not in (None, -1)
        ):
            raise InputError("a grid has maps and a zonal mean (--section), but no rows, columns or profiles")
        draw = grid_map if arguments.section is None else grid_section
        return draw(grid, request, find_period(grid, arguments.date), arguments.overpass)
