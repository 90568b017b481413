"""`threei flux`: a product or a grid again, with clear-sky longwave fluxes added."""

import argparse
import json
import logging
import os

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.output import check_output
from threei.core.progress import progress
from threei.formats.products.grid_file import is_grid, open_grid
from threei.formats.products.product import read_product, write_product
from threei.longwave.budget import WITHHELD, FluxQuality
from threei.longwave.methods import METHODS, add_fluxes, write_grid_fluxes
from threei.longwave.water import Monthly, WaterDifference, grid_water, product_water, water_difference

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="PRODUCT", help="a product, or for 3iflux a grid")
    parser.add_argument(
        "--method",
        choices=METHODS,
        type=str.lower,
        help="3iflux: RRTMG on the retrieved profiles, which needs the flux extra; ntbflux: a neural network on the "
        "brightness temperatures. Default: ntbflux for a product, 3iflux for a grid",
    )
    parser.add_argument("-o", "--output", metavar="OUT.nc", required=True)
    parser.add_argument("--water", metavar="FILE", help="3iflux: adjust to this gridded total water vapour over sea")
    parser.add_argument("--water-variable", metavar="NAME", help="its variable, if the file does not make it plain")
    parser.add_argument(
        "--monthly", metavar="GRID.nc", help="the grid of the whole month's products, for --water; default: the input"
    )
    parser.add_argument("--compress", action="store_true", help="a smaller product; slower. Grids always are")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> int:
    if not arguments.water and (arguments.monthly or arguments.water_variable):
        raise InputError("--monthly and --water-variable go with --water FILE")
    check_output(arguments.output, [arguments.input, arguments.water, arguments.monthly])
    gridded = is_grid(arguments.input)
    method = arguments.method or ("3iflux" if gridded or arguments.water else "ntbflux")
    if method == "ntbflux" and gridded:
        raise InputError(
            f"{arguments.input}: N-TbFlux needs cleared_brightness_temperature, which a grid lacks; "
            "add the fluxes to its products and grid those, or use --method 3iflux"
        )
    if method == "ntbflux" and arguments.water:
        raise InputError(f"{arguments.water}: the water adjustment needs --method 3iflux")
    counts = _grid(arguments) if gridded else _product(arguments, method)

    codes = np.arange(len(counts))
    flags = {str(flag.name).lower(): int(counts[codes & flag != 0].sum()) for flag in FluxQuality}
    retrieved, computed = int(counts.sum()) - flags.pop("not_retrieved"), int(counts[codes & WITHHELD == 0].sum())
    if not computed:
        log.warning("%s: no fluxes could be computed; flux_quality says why", arguments.input)
    if arguments.json:
        figures = {"output": arguments.output, "method": method, "accepted": retrieved, "with_fluxes": computed}
        print(json.dumps(figures | flags))
    else:
        name, unit = os.fsencode(arguments.output).decode(errors="replace"), "cells" if gridded else "accepted boxes"
        notes = "".join(f", {count} {flag.replace('_', ' ')}" for flag, count in flags.items() if count)
        print(f"{name}: {method} fluxes in {computed} of {retrieved} {unit}{notes}")
    return 0


def _product(arguments: argparse.Namespace, method: str) -> Array:
    with progress(3) as step:
        step("reading")
        soundings, water = read_product(arguments.input), None
        if arguments.water:
            water = _difference(arguments, product_water(soundings, arguments.input))
            if not arguments.monthly:
                log.warning("%s: without --monthly GRID.nc, this one pass stands for its month", arguments.input)
        step(method)
        soundings = add_fluxes(soundings, method, water=water, source=arguments.input)
        step("writing")
        write_product(soundings, arguments.output, compress=arguments.compress)
    return np.bincount(soundings["flux_quality"].ravel(), minlength=1)


def _grid(arguments: argparse.Namespace) -> Array:
    with open_grid(arguments.input) as grid, progress(len(grid.periods)) as step:
        water = _difference(arguments, grid_water(grid)) if arguments.water else None
        return write_grid_fluxes(grid, arguments.output, water=water, on_step=step)


def _difference(arguments: argparse.Namespace, own: Monthly) -> WaterDifference:
    if arguments.monthly:
        with open_grid(arguments.monthly) as grid:
            own = grid_water(grid, own)
    return water_difference(arguments.water, arguments.water_variable, own)
