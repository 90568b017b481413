"""Products against radiosondes, an analysis or measured OLR. One product is in memory at a time."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from threei.calibration import measured_olr, validation
from threei.calibration.collocation import Window
from threei.calibration.differences import Product
from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.core.output import check_output
from threei.core.progress import progress
from threei.formats.fields.footprints import read_footprints
from threei.formats.fields.forecast import read_forecast
from threei.formats.products.product import read_product, read_product_attributes
from threei.formats.sondes.files import read_sondes
from threei.plots.validation import check_plot, plot_validation

FORMAT_VERSION = 1


def _distinct(paths: Sequence[FilePath]) -> list[FilePath]:
    """Each file once, in an order that does not depend on the one given."""
    return [path for _, path in sorted({os.path.realpath(path): path for path in paths}.items())]


def _period_of(paths: Sequence[FilePath], window: Window) -> tuple[float, float]:
    """The times at which a reference could match one of these products."""
    times = []
    for attributes in map(read_product_attributes, paths):
        try:
            times += [datetime.fromisoformat(attributes[f"time_coverage_{at}"]).timestamp() for at in ("start", "end")]
        except (KeyError, TypeError, ValueError):
            return -np.inf, np.inf
    return min(times) - window.seconds - 1, max(times) + window.seconds + 1


def validate(
    products: Sequence[FilePath],
    *,
    sondes: Sequence[FilePath] | None = None,
    analysis: Sequence[FilePath] | None = None,
    olr: Sequence[FilePath] | None = None,
    distance: float | None = None,
    hours: float | None = None,
    screen: float | None = None,
    plot: FilePath | None = None,
) -> dict[str, Any]:
    """The statistics of product minus reference, as `threei validate --json` prints them."""
    references, paths = sondes or analysis or olr or (), _distinct(products)
    if olr and screen is not None:
        raise InputError("--screen is for temperatures, and has no use with --olr")
    if analysis and distance is not None:
        raise InputError("--distance has no use with --analysis, which is interpolated to each box")
    if plot:
        check_output(plot, [*products, *references])
        check_plot(plot)
    limits = {name: limit for name, limit in (("kilometres", distance), ("hours", hours)) if limit is not None}
    window, tally = replace(measured_olr.WINDOW if olr else Window(), **limits), validation.Tally(screen)

    def each() -> Iterator[Product]:
        with progress(len(paths)) as step:
            for path in paths:
                step(os.path.basename(path))
                yield Product(read_product(path), str(path))

    if olr:
        found = measured_olr.against_olr(each(), [*map(read_footprints, _distinct(olr))], window, str(olr[0]))
    elif sondes:
        found = validation.with_sondes(
            each(), read_sondes(sondes, _period_of(paths, window)), window, tally, str(sondes[0])
        )
    else:
        found = validation.with_analysis(each(), [*map(read_forecast, references)], window.hours, tally)
    result = {
        "format_version": FORMAT_VERSION,
        "reference": "olr" if olr else "sondes" if sondes else "analysis",
        "products": len(paths),
        "kilometres": None if analysis else window.kilometres,
        "hours": window.hours,
    } | found
    if plot:
        plot_validation(result, plot)
    return result
