"""Products as CSV: one row a box."""

import csv
from collections.abc import Iterable, Sequence

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.output import atomic_output
from threei.core.soundings import Soundings
from threei.formats.tables.table import safe_text
from threei.products.columns import Quantity, box_variables, columns_of, places_of
from threei.retrieval.product_variables import PLACE

# Some rows of a product, the boxes to write (flat indices), the first row, and the product's index.
Part = tuple[Soundings, Array, int, int]
_ROWS_AT_ONCE = 1024


def csv_columns(soundings: Soundings) -> dict[Quantity, Array]:
    names = [name for name in box_variables(soundings) if name not in PLACE]
    return columns_of(soundings, ["latitude", "longitude", *sorted(names, key=lambda name: soundings[name].ndim)])


def write_csv(parts: Iterable[Part], headings: Sequence[Quantity], path: FilePath) -> None:
    """These of the `csv_columns`, in the product's units. A missing value is an empty cell."""
    with atomic_output(path) as partial, partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["platform", "row", "column", "time", *(safe_text(column.heading) for column in headings)])
        for soundings, boxes, first_row, _ in parts:
            held, absent = csv_columns(soundings), np.full(soundings["quality"].size, np.nan)
            columns = [held.get(heading, absent) for heading in headings]
            # Seven digits are what single precision holds.
            layout = ",".join("%.7g" if values.dtype.kind == "f" else "%d" for values in columns)
            platform, time = safe_text(str(soundings.attributes.get("platform", ""))), places_of(soundings).time
            for some in np.split(boxes, range(_ROWS_AT_ONCE, len(boxes), _ROWS_AT_ONCE)):
                times = np.datetime_as_string(np.round(time[some] * 1e3).astype("datetime64[ms]"), timezone="UTC")
                numbers = np.column_stack([values[some] for values in columns]).astype(np.float64)
                numbers[np.isinf(numbers)] = np.nan  # a spreadsheet would take "-inf" for a formula
                rows = zip(*np.divmod(some, soundings["quality"].shape[1]), times, numbers.tolist(), strict=True)
                writer.writerows(
                    [platform, first_row + row, column, moment, *(layout % tuple(values)).replace("nan", "").split(",")]
                    for row, column, moment, values in rows
                )
