"""Moved to `threei.core.grids`."""

from threei.core.grids import Cells, period_start  # noqa: F401

LATITUDES, LONGITUDES, CELLS, cell_of = Cells().latitudes, Cells().longitudes, Cells().size, Cells().of
