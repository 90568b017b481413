"""`threei.flux`: a product or a grid again, with longwave fluxes added."""

import logging

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.core.grids import Grid
from threei.core.output import check_output
from threei.core.progress import progress
from threei.core.soundings import Soundings
from threei.formats.fields.gridded_water import read_monthly_water
from threei.formats.products.grid_file import is_grid, read_grid, write_grid
from threei.formats.products.product import read_product, write_product
from threei.longwave.methods import add_fluxes, add_grid_fluxes
from threei.longwave.water import grid_water, product_water, water_difference

log = logging.getLogger(__name__)


def flux(
    product: FilePath,
    output: FilePath,
    *,
    method: str | None = None,
    water: FilePath | None = None,
    water_variable: str | None = None,
    monthly: FilePath | None = None,
    compress: bool = False,
) -> Soundings | Grid:
    """The product or grid with the fluxes of `method` in place of any it had."""
    if not water and (monthly or water_variable):
        raise InputError("--monthly and --water-variable go with --water FILE")
    check_output(output, [product, water, monthly])
    given, source = read_grid(product) if is_grid(product) else read_product(product), str(product)
    method = method or ("3iflux" if isinstance(given, Grid) or water else "ntbflux")
    if method == "ntbflux" and isinstance(given, Grid):
        raise InputError(
            f"{source}: N-TbFlux needs cleared_brightness_temperature, which a grid lacks; "
            "add the fluxes to its products and grid those, or use --method 3iflux"
        )
    if method == "ntbflux" and water:
        raise InputError(f"{water}: the water adjustment needs --method 3iflux")
    difference = None
    if water:
        own = grid_water(given) if isinstance(given, Grid) else product_water(given, source)
        own = grid_water(read_grid(monthly), own) if monthly else own
        difference = water_difference(read_monthly_water(water, own, water_variable), own, water)
        if not monthly and isinstance(given, Soundings):
            log.warning("%s: without --monthly GRID.nc, this one pass stands for its month", source)
    if isinstance(given, Grid):
        with progress(len(given.periods)) as step:
            write_grid(add_grid_fluxes(given, difference, step), output)
        return read_grid(output)
    soundings = add_fluxes(given, method, water=difference, source=source)
    write_product(soundings, output, compress=compress)
    return soundings
