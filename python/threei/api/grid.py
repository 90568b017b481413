"""`threei.grid`: products to a climate grid."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from threei.batching.workers import LocalWorkers, Lost, share_cores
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
from threei.products.grid_days import Run
from threei.products.outlines import Outline

if TYPE_CHECKING:
    from threei.batching.manifest import Manifest

Products: TypeAlias = "FilePath | Soundings | Manifest | Iterable[FilePath | Soundings]"
_PRODUCTS_A_WORKER = 20  # fewer do not repay its start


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
    daily_mean: bool = False,
    workers: int | None = None,
) -> Grid:
    """The means of products, by cell and by "daily", "pentad" or "monthly" period. Bad input raises InputError.

    `platform` passes over the products of others. `overpass` is "morning", "evening", or "both" pooled; by default
    the two are kept apart. `resolution` is in degrees. With `footprints` a box counts in every cell that it covers.
    `daily_mean` moves each box to the mean over its day, and merges all platforms and overpasses into one record.
    `workers` is the number of processes, by default one a core; the result does not depend on it.
    Without `output`, the grid lives in a temporary file for as long as it is in use.
    """
    if period not in PERIODS:
        raise InputError(f"the period is daily, pentad or monthly, not {period!r}")
    if overpass not in (None, *OVERPASSES, "both"):
        raise InputError(f"the overpass is morning, evening or both, not {overpass!r}")
    if daily_mean and overpass in OVERPASSES:
        raise InputError("--daily-mean pools both overpasses, and takes no --overpass")
    if workers is not None and workers < 1:
        raise InputError(f"--workers takes 1 or more, not {workers}")
    cells, items = Cells(resolution), products_of(products, output)
    count, _ = share_cores(workers, 1, len(items) if workers else len(items) // _PRODUCTS_A_WORKER)
    with closing(LocalWorkers(count, 1, float("inf"))) as pool:
        run = partial(_in_order, pool if count > 1 else None)
        made = Gridding(
            outlines_of(items, platform, run),
            as_product,
            run,
            period,
            cells,
            "both" if daily_mean else overpass,
            footprints=footprints,
            flux_profiles=flux_profiles,
            daily_mean=daily_mean,
        ).grid
        return replace(stored_grid(made, output), summary=made.summary)


def _in_order(pool: LocalWorkers | None, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """As `map`, in the workers if there are any."""
    attempt, early, turn = partial(_attempt, function), {}, 0
    results = pool.map(attempt, enumerate(items)) if pool else ((it, attempt(it)) for it in enumerate(items))
    with progress(len(items)) as step:
        for (index, _), result in results:
            step(f"{index + 1} of {len(items)}")
            early[index] = InputError(f"a step of grid failed: {result.cause}") if isinstance(result, Lost) else result
            while turn in early and turn < len(items) - 1:
                yield _unless_failed(early.pop(turn))
                turn += 1
    yield from map(_unless_failed, early.values())  # the last, once the progress bar has gone


def _attempt(function: Callable[[Any], Any], numbered: tuple[int, Any]) -> Any:
    try:
        return function(numbered[1])
    except (InputError, OSError) as error:
        return error


def _unless_failed(result: Any) -> Any:
    if isinstance(result, Exception):
        raise result
    return result


def products_of(products: Products, output: FilePath | None) -> list[str | Soundings]:
    """The output is checked against them."""
    items = products_in(getattr(products, "products", products), output)  # of what `batch` returns too
    if output is not None:
        check_output(output, [item for item in items if isinstance(item, str)])
    return items


def _outline(item: str | Soundings) -> Outline:
    return Outline(item, name_of(item), *peek_product(item))


def outlines_of(items: Sequence[str | Soundings], platform: str | None = None, run: Run = map) -> list[Outline]:
    """Those of one platform, or of all, in the order of their starts."""
    wanted = platform and find_platform(platform).name
    outlines = sorted((item.shrunk() for item in run(_outline, items)), key=Outline.order)
    if not (chosen := [item for item in outlines if wanted in (None, item.made["platform"])]):
        held = ", ".join(sorted({item.made["platform"] for item in outlines}))
        raise InputError(f"no product is of {wanted}; they are of {held}")
    return chosen
