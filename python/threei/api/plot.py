"""`threei.plot`: maps, sections and profiles of a product; maps, zonal means and time series of grids."""

import math
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from threei.api.export import Moment, seconds_of
from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.core.grids import Grid
from threei.core.output import check_output
from threei.core.soundings import Soundings
from threei.formats.fields.forecast import read_forecast
from threei.formats.legacy.name_map import suggestion
from threei.formats.paths import Paths, expand_paths
from threei.formats.products.grid_file import as_grid, is_grid
from threei.formats.products.product import as_product, name_of
from threei.plots.output import check_picture, render
from threei.plots.selection import Request
from threei.products.columns import box_variables, parse_heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ALIASES = {"thickness": "layer_thickness", "thermal_wind": "layer_thickness"}
PROJECTIONS = ("auto", "world", "north", "south")


def plot(
    source: FilePath | Soundings | Grid | Sequence[FilePath | Grid],
    variable: str,
    output: FilePath | None = None,
    *,
    pressure: float | None = None,
    layer: str | Sequence[float] | None = None,
    channel: str | None = None,
    nadir: bool = False,
    analysis: Paths | Any = None,
    section: bool | int = False,
    row: int | None = None,
    profile: bool | Sequence[float] = False,
    box: Sequence[int] | None = None,
    series: bool = False,
    region: Sequence[float] | None = None,
    date: Moment | None = None,
    overpass: str | None = None,
    projection: str = "auto",
    range: Sequence[float] | None = None,
    top: float | None = None,
    rejected: bool = False,
    dpi: float = 130,
) -> "Figure":
    """Draw a variable, and save it if `output` names a PNG, JPEG, PDF or SVG file. Bad input raises InputError.

    By default a map: at `pressure` (hPa), in a `layer` such as "1000-500", or of a `channel` such as "hirs8" or
    "msu2-msu1", perhaps as at `nadir`; less an `analysis` if one is given. `section` is True or a column, and `profile`
    True or (latitude, longitude). `series` takes grids, and averages over `region`: (south, north, west, east).
    """
    check_picture(output)
    place = () if isinstance(profile, bool) else tuple(profile)
    kinds = [kind for kind, asked in {
        "section": section is not False, "row": row is not None, "profile": profile is not False, "box": box is not None
    }.items() if asked]  # fmt: skip
    mapped = any(option is not None for option in (pressure, layer, channel, analysis))
    south, north, *sides = region if region is not None and len(region) >= 2 else (-90, 90)
    faults = {
        "--range takes a lower and a higher number": range is not None
        and not (len(range) == 2 and -math.inf < range[0] < range[1] < math.inf),
        "--profile takes a latitude and a longitude, or nothing": bool(place)
        and not (len(place) == 2 and abs(place[0]) <= 90 and abs(place[1]) <= 360),
        "--top must be above 0 and below 1000 hPa": top is not None and not 0 < top < 1000,
        "--pressure must be above 0 and up to 1100 hPa": pressure is not None and not 0 < pressure <= 1100,
        "--box takes a row and a column": box is not None and len(box) != 2,
        "--nadir goes with --channel": nadir and channel is None,
        "--dpi must be from 20 to 600": not 20 <= dpi <= 600,
        f"--projection is one of {', '.join(PROJECTIONS)}": projection not in PROJECTIONS,
        "--region takes SOUTH NORTH WEST EAST in degrees, and goes with --series": region is not None
        and not (series and -90 <= south < north <= 90 and len(sides) == 2 and all(abs(it) <= 360 for it in sides)),
        "ask for one kind of picture": len(kinds) + (series or mapped) > 1,
        "--date has no use with --series": series and date is not None,
    }  # fmt: skip
    if fault := next((text for text, found in faults.items() if found), None):
        raise InputError(fault)
    sources = _sources(source)
    fields = None if analysis is None else read_forecast(analysis)
    if output is not None:
        check_output(
            output, [*(item for item in sources if isinstance(item, str)), *(fields.sources if fields else ())]
        )
    if len(sources) > 1 and not series:
        raise InputError("only --series takes several files")
    limits = None if range is None else (range[0], range[1])
    request = Request(
        _ALIASES.get(variable, variable), pressure, _bounds(layer), channel, projection, limits, top, rejected, nadir
    )

    def of_grids() -> "Figure":
        from threei.plots import grids

        given = [as_grid(item) for item in sources]
        for grid in given:
            with _about(grid.path, request.variable, grid.fields):
                if analysis is not None or (kinds and section is not True):
                    raise InputError("a grid has maps, a zonal mean (--section) and --series, and nothing else")
        with _about(given[0].path, request.variable, given[0].fields):
            if series:
                return grids.grid_series(given, request, (south, north, *(sides or (-180, 180))), overpass)
            period = grids.find_period(given[0], None if date is None else seconds_of(date))
            return (grids.grid_section if section else grids.grid_map)(given[0], request, period, overpass)

    def of_product() -> "Figure":
        from threei.plots import maps, vertical
        from threei.plots.analysis import at_boxes

        soundings = as_product(sources[0])
        with _about(name_of(sources[0]), request.variable, box_variables(soundings)):
            if date is not None or overpass:
                raise InputError("--date and --overpass are for grids, and this is a product")
            if section is not False or row is not None:
                return vertical.product_section(soundings, request, None if isinstance(section, bool) else section, row)
            if kinds:
                return vertical.product_profile(soundings, request, vertical.find_box(soundings, request, place, box))
            reference = None if fields is None else at_boxes(fields, soundings, request.variable)
            return maps.product_map(soundings, request, reference)

    return render(of_grids if series or is_grid(sources[0]) else of_product, output, dpi)


def _sources(source: Any) -> list[Any]:
    items = list(source) if isinstance(source, list | tuple) else [source]
    if not items:
        raise InputError("no product or grid is given")
    paths = [item for item in items if isinstance(item, str | os.PathLike)]
    return [*expand_paths(paths), *(item for item in items if not isinstance(item, str | os.PathLike))]


def _bounds(layer: str | Sequence[float] | None) -> tuple[float, ...] | None:
    if layer is None:
        return None
    text = layer if isinstance(layer, str) else "-".join(map(str, layer))
    bounds = parse_heading(f"layer_{text}hPa").pressure
    if len(set(bounds)) != 2 or bounds[1] <= 0:
        raise InputError(f"{text!r} is not a layer such as 1000-500 or surface-850")
    return bounds


@contextmanager
def _about(path: str, variable: str, known: Collection[str]) -> Iterator[None]:
    """Check the variable's name, and put the file's name before any refusal."""
    try:
        if variable not in known:
            raise InputError(f"no variable {variable!r} to draw{suggestion(variable, known)}")
        yield
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
