"""`threei.calibrate`: from many passes to a platform's deltas. One pass is in memory at a time."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from threei import __version__
from threei.api.retrieval import load_forecast, resolve_config
from threei.api.simulation import gamma_of
from threei.batching.passes import Pass, Unusable, examine_all, find_files, make_passes, read_pass
from threei.calibration import against_fields, against_sondes
from threei.calibration.against_library import fit_deltas as fit_to_library
from threei.calibration.collocation import Window
from threei.calibration.fitting import Options
from threei.core.arrays import Array, FilePath
from threei.core.boxes import Boxes
from threei.core.deltas import UNKNOWN_DELTA, Deltas
from threei.core.errors import InputError
from threei.core.output import check_output
from threei.core.progress import progress
from threei.core.swath import Swath
from threei.formats.paths import Paths, expand_paths
from threei.formats.products.deltas_file import write_deltas
from threei.formats.products.library_file import load_library
from threei.formats.sondes.files import read_sondes
from threei.forward.model import forward_model
from threei.instruments import antenna
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.plots.output import check_picture, render
from threei.quality.diagnosis import noisiness
from threei.retrieval.background import with_forecast
from threei.retrieval.boxing.boxes import make_boxes
from threei.retrieval.config import Config
from threei.retrieval.modern.problem import Setting

log = logging.getLogger(__name__)

Input = FilePath | Swath


def _passes(
    given: Input | Iterable[Input], wanted: str | None, microwave_alone: bool
) -> list[tuple[Pass, Swath | None]]:
    """Those of one platform, with any that is in memory. In a folder, files of other kinds are passed over."""
    items = [given] if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable) else list(given)
    if strange := [item for item in items if not isinstance(item, str | os.PathLike | Swath)]:
        raise TypeError(f"calibrate takes files or what threei.read returns, not {type(strange[0]).__name__}")
    files = []
    for path, named in find_files([item for item in items if not isinstance(item, Swath)]).items():
        for found in examine_all(path):
            if not isinstance(found, Unusable):
                files += [found] if wanted in (None, found.platform) else []
            elif (named and found.path == path) or not found.something_else:
                raise InputError(found.cause)
    passes: list[tuple[Pass, Swath | None]] = [(one, None) for one in make_passes(files, microwave_alone)]
    owners = {file.platform: file.path for file in reversed(files)}
    for swath in (item for item in items if isinstance(item, Swath)):
        times, platform = [time for scans in swath.scans.values() for time in scans.time], find_platform(swath.platform)
        if wanted not in (None, platform.name):
            continue
        owners.setdefault(platform.name, (sources := swath.sources or ("a swath",))[0])
        if times and (microwave_alone or swath.hirs is not None):
            passes.append((Pass("", platform.name, min(times), max(times), sources), swath))
    if len(owners) > 1:
        (first, one), (second, other), *_ = owners.items()
        raise InputError(
            f"{one}: from {first}, but {other} from {second}; calibrate one platform at a time, by --platform"
        )
    if not passes:
        lack = "temperature sounder" if microwave_alone else "HIRS, which --against-library needs,"
        lack += f" of {wanted}" if wanted else ""
        raise InputError(f"{next(iter(owners.values()), 'calibrate')}: no {lack} among the inputs")
    return passes


def calibrate(
    inputs: Input | Iterable[Input],
    output: FilePath | None = None,
    *,
    platform: str | None = None,
    sondes: Paths | None = None,
    analysis: Any = None,
    against_climate: bool = False,
    against_library: bool = False,
    forecast: Any = None,
    library: Library | FilePath | None = None,
    config: Config | Mapping[str, Any] | FilePath | None = None,
    scan: bool = False,
    air_mass: bool = False,
    gamma: Mapping[str, float] | None = None,
    distance: float = 100.0,
    hours: float = 3.0,
    min_count: int = 10,
    max_error: float = UNKNOWN_DELTA,
    plot: FilePath | None = None,
) -> Deltas:
    """Each channel's δ in K, for `retrieve(deltas=...)`, from the files, folders or swaths of one `platform`.

    The reference is one of `sondes`, `analysis` (files, folders or an `xarray.Dataset`), `against_climate` and
    `against_library`. A sonde matches within `distance` km and `hours`. `forecast` gives the sea's temperature.
    `scan` and `air_mass` add terms for those. A channel with under `min_count` matchups or a standard error over
    `max_error` K is left uncorrected. `plot` draws observed less `analysis`. Raises InputError if nothing matches.
    """
    given = sondes is not None, analysis is not None, against_climate, against_library
    if sum(given) != 1:
        raise InputError("give one reference: --sondes, --analysis, --against-climate or --against-library")
    method = ("sondes", "analysis", "climate", "library")[given.index(True)]
    if forecast is not None and method not in ("sondes", "climate"):
        raise InputError("--forecast goes with --sondes or --against-climate, to which it adds the sea's temperature")
    if plot is not None and analysis is None:
        raise InputError("--plot goes with --analysis, whose departures it draws")
    if air_mass and against_climate:
        raise InputError("--air-mass needs --sondes or --analysis: the climate is a reference in the tropics alone")
    window, options = Window(distance, hours), Options(scan, air_mass, min_count, max_error)
    atmospheres = library if isinstance(library, Library) else load_library(library)
    settings, files = resolve_config(config, None, None), expand_paths(() if sondes is None else sondes)
    passes = _passes(inputs, platform and find_platform(platform).name, microwave_alone=not against_library)
    fields = None if forecast is None and analysis is None else load_forecast(analysis if given[1] else forecast)
    if plot is not None:
        check_picture(plot)
    for target, other in ((output, plot), (plot, output)):
        if target is None:
            continue
        named = [item for item in (library, config) if isinstance(item, str | os.PathLike)]
        observed = [path for one, _ in passes for path in one.inputs]
        check_output(target, [*observed, *files, *named, *(fields.sources if fields else ()), other])
    satellite = find_platform(passes[0][0].platform)
    model = forward_model(satellite).with_gamma(gammas := gamma_of(satellite, gamma))
    start, end = min(one.start for one, _ in passes), max(one.end for one, _ in passes)

    def swaths() -> Iterator[Swath]:
        with progress(len(passes)) as step:
            for one, swath in passes:
                step(os.path.basename(one.inputs[0]))
                yield antenna.corrected(swath or read_pass(one))

    def boxes() -> Iterator[Boxes]:
        return (make_boxes(swath, settings, fields) for swath in swaths())

    def boxes_and_noise() -> Iterator[tuple[Boxes, Array]]:
        for swath in swaths():
            made = make_boxes(swath, settings)
            try:
                yield (
                    made if fields is None else with_forecast(made, fields, settings.forecast),
                    noisiness(swath, model),
                )
            except InputError as error:  # an archive may run beyond its analyses
                if len(passes) == 1:
                    raise
                log.warning("%s; that pass is left out", error)

    seen = against_fields.Departures(satellite.channels, start, end) if method == "analysis" else None

    if method == "sondes":
        launches = read_sondes(files, (start - window.seconds, end + window.seconds))
        found = against_sondes.fit_deltas(boxes(), launches, window, model, atmospheres, options)
        if found is None:
            span = " to ".join(str(np.datetime64(round(time), "s")) for time in (start, end))
            cause = f"no radiosonde lies within {window} of the passes ({span}; {len(launches)} launched then)"
            raise InputError(f"{files[0] if files else 'sondes'}: {cause}")
    elif method == "library":
        log.warning("--against-library takes much weather for bias; --against-climate needs no more, and errs less")
        found = fit_to_library(boxes(), model, atmospheres, options)
    else:
        modern = replace(settings.modern, first_guess="library" if seen is None else "forecast")
        found = against_fields.fit_deltas(
            boxes_and_noise(), Setting(model, atmospheres, modern), settings, options, seen
        )
        if found is None:
            lack = f"has temperature profiles in {fields.source}" if seen and fields else "is usable"
            raise InputError(f"{passes[0][0].inputs[0]}: no box of the passes {lack}")
    entries = zip(satellite.channels, found[0], gammas.tolist(), strict=True)
    channels = {name: replace(entry, gamma=power) for name, entry, power in entries}
    provenance = {"threei_version": __version__, "library": atmospheres.name, "passes": len(passes)} | found[1]
    deltas = Deltas(satellite.name, channels, method, start, end, provenance, antenna_corrected=True)
    if output is not None:
        write_deltas(deltas, output)
        deltas = replace(deltas, source=os.path.abspath(output))
    if plot is not None and seen is not None:
        from threei.plots.departures import departures_figure

        render(lambda: departures_figure(seen, deltas), plot)
    if left := [name for name, entry in channels.items() if not entry.corrected]:
        log.warning(
            "%s: left uncorrected: %s", output or "deltas", ", ".join(left) if deltas.corrected.any() else "all"
        )
    return deltas
