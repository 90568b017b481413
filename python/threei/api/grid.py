"""`threei.grid`: products to a climate grid."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.core.grids import OVERPASSES, PERIODS, Cells, Grid
from threei.core.output import check_output
from threei.core.progress import progress
from threei.core.soundings import Soundings
from threei.formats.products.grid_file import stored_grid
from threei.formats.products.product import as_product, name_of, peek_product, products_in
from threei.instruments.platforms import find_platform
from threei.products.grid import Gridding
from threei.products.outlines import Outline

if TYPE_CHECKING:
    from threei.batching.manifest import Manifest

Products: TypeAlias = "FilePath | Soundings | Manifest | Iterable[FilePath | Soundings]"


def grid(
    products: Products,
    output: FilePath | None = None,
    *,
    period: str = "daily",
    platform: str | None = None,
    overpass: str | None = None,
    resolution: float = 1.0,
    footprints: bool = False,
    flux_profiles: bool = False,
) -> Grid:
    """The means of products, by cell and by "daily", "pentad" or "monthly" period. Bad input raises InputError.

    `platform` passes over the products of others. `overpass` is "morning", "evening", or "both" pooled; by default
    the two are kept apart. `resolution` is in degrees. With `footprints` a box counts in every cell that it covers.
    Without `output`, the grid lives in a temporary file for as long as it is in use.
    """
    if period not in PERIODS:
        raise InputError(f"the period is daily, pentad or monthly, not {period!r}")
    if overpass not in (None, *OVERPASSES, "both"):
        raise InputError(f"the overpass is morning, evening or both, not {overpass!r}")
    cells, outlines = Cells(resolution), outlines_of(products, output, platform)
    with progress(len(outlines)) as step:

        def load(item: Outline, names: set[str]) -> Soundings:
            step(Path(item.path).name)
            return as_product(item.product, names)

        made = Gridding(
            outlines, load, period, cells, overpass, footprints=footprints, flux_profiles=flux_profiles
        ).grid
        return replace(stored_grid(made, output), summary=made.summary)


def outlines_of(products: Products, output: FilePath | None, platform: str | None = None) -> list[Outline]:
    """Those of one platform, or of all, in the order of their starts. The output is checked against them."""
    given = getattr(products, "products", products)  # of what `batch` returns
    wanted, items = platform and find_platform(platform).name, products_in(given, output)
    if output is not None:
        check_output(output, [item for item in items if isinstance(item, str)])
    outlines = sorted((Outline(item, name_of(item), *peek_product(item)) for item in items), key=Outline.order)
    if not (chosen := [item for item in outlines if wanted in (None, item.made["platform"])]):
        held = ", ".join(sorted({item.made["platform"] for item in outlines}))
        raise InputError(f"no product is of {wanted}; they are of {held}")
    return chosen
