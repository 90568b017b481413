"""A period of a grid as boxes, so that whatever compares or samples a product serves a grid too."""

import numpy as np

from threei.core.grids import OVERPASSES, Grid
from threei.core.soundings import TIME_UNITS, Soundings, Variable
from threei.products.grid_fields import depth


def as_soundings(grid: Grid, step: int | None) -> Soundings:
    """Each overpass and cell that holds a box, as (row, 1), with its flat index `place`. None is an empty period.

    `quality` is 0, and `time` the middle of the period. `overpass` is 0 or 1, and is absent where both are pooled.
    """
    grid.require({"box_count": 1}, "this")
    counted = [name for name in ("box_count", "rejected_box_count") if name in grid.fields and step is not None]
    step = step or 0
    places = np.flatnonzero(np.nansum([grid.read(name, step)[0] for name in counted], axis=0))
    latitude, longitude = grid.cells.centres(places)
    boxes = {
        "time": (np.full(len(places), grid.periods[step].mean()), {"units": TIME_UNITS}),
        "latitude": (latitude, {"units": "degrees_north"}),
        "longitude": (longitude, {"units": "degrees_east"}),
        "quality": (np.zeros(len(places), np.int32), {}),
        "place": (places, {}),
    }
    if grid.overpasses[0] in OVERPASSES:
        boxes["overpass"] = places // grid.cells.size + OVERPASSES.index(grid.overpasses[0]), {}
    variables = {name: Variable(("row", "column"), values[:, None], item) for name, (values, item) in boxes.items()}
    for name, (axis, attributes) in grid.fields.items():
        values = grid.read(name, step).T[places, None] if len(places) else np.empty((0, 1, depth(axis)))
        values = values if axis else values[..., 0]
        variables[name] = Variable(("row", "column", axis) if axis else ("row", "column"), values, attributes)
    return Soundings(variables | grid.axes, grid.attributes)
