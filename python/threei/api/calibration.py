"""`threei.calibrate`: from many passes to a platform's deltas. One pass is in memory at a time."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from threei import __version__
from threei.api.retrieval import resolve_config
from threei.api.simulation import gamma_of
from threei.batching.passes import Pass, Unusable, examine_all, find_files, make_passes, read_pass
from threei.calibration import against_sondes
from threei.calibration.against_library import fit_deltas as fit_to_library
from threei.calibration.collocation import Window
from threei.calibration.fitting import Options
from threei.core.arrays import FilePath
from threei.core.boxes import Boxes
from threei.core.deltas import UNKNOWN_DELTA, Deltas
from threei.core.errors import InputError
from threei.core.output import check_output
from threei.core.progress import progress
from threei.core.swath import Swath
from threei.formats.fields.forecast import read_forecast
from threei.formats.paths import Paths, expand_paths
from threei.formats.products.deltas_file import write_deltas
from threei.formats.products.library_file import load_library
from threei.formats.sondes.files import read_sondes
from threei.forward.model import forward_model
from threei.instruments import antenna
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.boxing.boxes import make_boxes
from threei.retrieval.config import Config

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
) -> Deltas:
    """Each channel's δ in K, for `retrieve(deltas=...)`, from the files, folders or swaths of one `platform`.

    The reference is one of `sondes` and `against_library`. A sonde matches within `distance` km and `hours`, over the
    sea temperature of `forecast`. `scan` and `air_mass` add terms for those. A channel with under `min_count` matchups
    or a standard error over `max_error` K is left uncorrected. Raises InputError if nothing matches.
    """
    references = {"sondes": sondes is not None, "library": against_library}
    if sum(references.values()) != 1:
        raise InputError("give one reference: --sondes or --against-library")
    if forecast is not None and sondes is None:
        raise InputError("--forecast goes with --sondes, to which it adds the sea's temperature")
    method = max(references, key=references.__getitem__)
    window, options = Window(distance, hours), Options(scan, air_mass, min_count, max_error)
    atmospheres = library if isinstance(library, Library) else load_library(library)
    settings, files = resolve_config(config, None, None), expand_paths(() if sondes is None else sondes)
    passes = _passes(inputs, platform and find_platform(platform).name, microwave_alone=not against_library)
    fields = None if forecast is None else read_forecast(forecast)
    if output is not None:
        named = [item for item in (library, config) if isinstance(item, str | os.PathLike)]
        observed = [path for one, _ in passes for path in one.inputs]
        check_output(output, [*observed, *files, *named, *(fields.sources if fields else ())])
    satellite = find_platform(passes[0][0].platform)
    model = forward_model(satellite).with_gamma(gammas := gamma_of(satellite, gamma))
    start, end = min(one.start for one, _ in passes), max(one.end for one, _ in passes)

    def boxes() -> Iterator[Boxes]:
        with progress(len(passes)) as step:
            for one, swath in passes:
                step(os.path.basename(one.inputs[0]))
                yield make_boxes(antenna.corrected(swath or read_pass(one)), settings, fields)

    if method == "sondes":
        launches = read_sondes(files, (start - window.seconds, end + window.seconds))
        found = against_sondes.fit_deltas(boxes(), launches, window, model, atmospheres, options)
        if found is None:
            span = " to ".join(str(np.datetime64(round(time), "s")) for time in (start, end))
            cause = f"no radiosonde lies within {window} of the passes ({span}; {len(launches)} launched then)"
            raise InputError(f"{files[0] if files else 'sondes'}: {cause}")
    else:
        found = fit_to_library(boxes(), model, atmospheres, options)
    entries = zip(satellite.channels, found[0], gammas.tolist(), strict=True)
    channels = {name: replace(entry, gamma=power) for name, entry, power in entries}
    provenance = {"threei_version": __version__, "library": atmospheres.name, "passes": len(passes)} | found[1]
    deltas = Deltas(satellite.name, channels, method, start, end, provenance, antenna_corrected=True)
    if output is not None:
        write_deltas(deltas, output)
    if left := [name for name, entry in channels.items() if not entry.corrected]:
        log.warning(
            "%s: left uncorrected: %s", output or "deltas", ", ".join(left) if deltas.corrected.any() else "all"
        )
    return deltas
