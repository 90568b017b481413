"""A product as CSV: one row a box."""

import csv

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.output import atomic_output
from threei.core.soundings import Soundings
from threei.formats.tables.table import safe_text
from threei.products.columns import box_variables, columns_of, places_of
from threei.retrieval.product_variables import PLACE

_ROWS_AT_ONCE = 1024


def write_csv(soundings: Soundings, boxes: Array, path: FilePath) -> None:
    """Every variable of these boxes (flat indices), in the product's units. A missing value is an empty cell."""
    names = [name for name in box_variables(soundings) if name not in PLACE]
    columns = columns_of(soundings, ["latitude", "longitude", *sorted(names, key=lambda name: soundings[name].ndim)])
    # Seven digits are what single precision holds.
    layout = ",".join("%.7g" if values.dtype.kind == "f" else "%d" for values in columns.values())
    platform = safe_text(str(soundings.attributes.get("platform", "")))
    milliseconds = np.round(places_of(soundings).time[boxes] * 1e3).astype(np.int64).astype("datetime64[ms]")
    times = np.datetime_as_string(milliseconds, timezone="UTC")
    rows, box_columns = np.divmod(boxes, soundings["quality"].shape[1])
    with atomic_output(path) as partial, partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["platform", "row", "column", "time", *(safe_text(column.heading) for column in columns)])
        for start in range(0, len(boxes), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            numbers = np.column_stack([values[boxes[part]] for values in columns.values()]).astype(np.float64)
            numbers[np.isinf(numbers)] = np.nan  # a spreadsheet would take "-inf" for a formula
            writer.writerows(
                [platform, row, column, time, *(layout % tuple(values)).replace("nan", "").split(",")]
                for row, column, time, values in zip(
                    rows[part], box_columns[part], times[part], numbers.tolist(), strict=True
                )
            )
