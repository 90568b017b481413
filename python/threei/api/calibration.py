"""From the files of many passes to a platform's deltas. One pass is in memory at a time."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from threei import __version__
from threei.api.simulation import gamma_of
from threei.batching.passes import Pass, Unusable, examine, find_files, make_passes
from threei.calibration import against_library, against_sondes
from threei.calibration.collocation import Window
from threei.calibration.fitting import Options
from threei.core.arrays import FilePath
from threei.core.boxes import Boxes
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.core.output import check_output
from threei.core.progress import progress
from threei.formats.fields.forecast import read_forecast
from threei.formats.observations.passes import read
from threei.formats.products.config_file import load_config
from threei.formats.products.deltas_file import write_deltas
from threei.formats.products.library_file import load_library
from threei.formats.sondes.files import read_sondes
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.boxing.boxes import make_boxes

log = logging.getLogger(__name__)


def _passes_in(paths: Sequence[FilePath]) -> list[Pass]:
    """The passes of one platform. In a folder, files of other kinds are passed over, as by `batch`."""
    files = []
    for path, named in find_files(os.fspath(path) for path in paths).items():
        if not isinstance(found := examine(path), Unusable):
            files.append(found)
        elif named or not found.something_else:
            raise InputError(found.cause)
    for file in files:
        if file.platform != files[0].platform:
            raise InputError(
                f"{file.path}: from {file.platform}, but {files[0].path} from {files[0].platform}; "
                "calibrate one platform at a time"
            )
    if not (passes := make_passes(files)):
        raise InputError(f"{paths[0]}: no HIRS data among the inputs, which calibration needs")
    return passes


def calibrate(
    inputs: Sequence[FilePath],
    output: FilePath | None = None,
    *,
    sondes: Sequence[FilePath] = (),
    forecast: Sequence[FilePath] = (),
    library: FilePath | None = None,
    config: FilePath | None = None,
    gamma: Mapping[str, float] | None = None,
    window: Window = Window(),  # noqa: B008
    options: Options = Options(),  # noqa: B008
) -> Deltas:
    """Against the sondes, or without any against the library. Each pass takes the forecast nearest in time."""
    passes, atmospheres, settings = _passes_in(inputs), load_library(library), load_config(config)
    if output is not None:
        check_output(output, [*(path for one in passes for path in one.inputs), *sondes, *forecast, library, config])
    platform, forecasts = find_platform(passes[0].platform), [*map(read_forecast, forecast)]
    model = forward_model(platform).with_gamma(gammas := gamma_of(platform, gamma))
    start, end = min(one.start for one in passes), max(one.end for one in passes)

    def boxes() -> Iterator[Boxes]:
        with progress(len(passes)) as step:
            for one in passes:
                step(os.path.basename(one.inputs[0]))
                middle = (one.start + one.end) / 2
                nearest = min(forecasts, key=lambda fields: np.abs(fields.times - middle).min(), default=None)
                yield make_boxes(read(one.inputs), settings, nearest)

    if sondes:
        launches = read_sondes(sondes, (start - window.seconds, end + window.seconds))
        found = against_sondes.fit_deltas(boxes(), launches, window, model, atmospheres, options)
        if found is None:
            span = " to ".join(str(np.datetime64(round(time), "s")) for time in (start, end))
            cause = f"no radiosonde lies within {window} of the passes ({span}; {len(launches)} launched then)"
            raise InputError(f"{sondes[0]}: {cause}")
    else:
        found = against_library.fit_deltas(boxes(), model, atmospheres, options)
    entries = zip(platform.channels, found[0], gammas.tolist(), strict=True)
    channels = {name: replace(entry, gamma=power) for name, entry, power in entries}
    provenance = {"threei_version": __version__, "library": atmospheres.name, "passes": len(passes)} | found[1]
    deltas = Deltas(platform.name, channels, "sondes" if sondes else "library", start, end, provenance)
    if output is not None:
        write_deltas(deltas, output)
    if left := [name for name, entry in channels.items() if not entry.corrected]:
        log.warning(
            "%s: left uncorrected: %s", output or "deltas", ", ".join(left) if deltas.corrected.any() else "all"
        )
    return deltas
