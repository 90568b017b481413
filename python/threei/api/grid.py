"""Products to a climate grid."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from threei.core.arrays import FilePath
from threei.core.progress import Step, log_step
from threei.core.soundings import Soundings
from threei.formats.products.grid_file import write_grid
from threei.formats.products.product import peek_product, read_product
from threei.products.grid import Gridding, Outline, Tally

log = logging.getLogger(__name__)


def make_grid(
    paths: Sequence[FilePath], period: str, output: FilePath, *, flux_profiles: bool = False, on_step: Step = log_step
) -> Tally:
    """Write the grid of the products' accepted boxes. `on_step` hears of each product as it is begun."""

    def load(path: FilePath) -> Soundings:
        on_step(Path(path).name)
        return read_product(path)

    outlines = [Outline(str(path), partial(load, path), *peek_product(path)) for path in paths]
    gridding = Gridding(outlines, period, flux_profiles=flux_profiles)
    write_grid(gridding.grid, output)
    if not gridding.tally.boxes:
        log.warning("no product has an accepted box: the grid is empty")
    return gridding.tally
