"""`threei.retrieve`: the pipeline, with the reading of the files that it is given."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from threei.core import topography
from threei.core.arrays import FilePath
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.core.kernels import using_threads
from threei.core.progress import Step, log_step
from threei.core.shipped import data_digests
from threei.core.soundings import Soundings
from threei.core.swath import Swath
from threei.formats.products.config_file import load_config
from threei.formats.products.library_file import load_library
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.config import Config, config_from_table
from threei.retrieval.forecast import Forecast
from threei.retrieval.pipeline import edition_of, retrieve_pass
from threei.retrieval.provenance import NONE


def retrieve(
    swath: Swath,
    *,
    edition: str | None = None,
    library: Library | FilePath | None = None,
    forecast: Forecast | FilePath | None = None,
    deltas: Deltas | FilePath | None = None,
    config: Config | Mapping[str, Any] | FilePath | None = None,
    threads: int | None = None,
    oversample: bool | None = None,
    on_step: Step = log_step,
) -> Soundings:
    """Soundings from one pass, as `threei.read` gives it. Raises InputError for unusable input.

    `edition` is "modern", "1989" or "1988"; like `oversample`, it overrides `config`, which is a TOML file, a
    product, or a dictionary laid out as the TOML. `library`, `forecast` and `deltas` are files; the default library
    is built in. Results do not depend on `threads`. `on_step` is called with the name of each step as it begins.
    """
    if not isinstance(swath, Swath):
        raise TypeError(f"retrieve takes the Swath that threei.read returns, not {type(swath).__name__}")
    settings = resolve_config(config, edition, oversample)
    atmospheres = library if isinstance(library, Library) else load_library(library)
    fields, corrections = _forecast(forecast), _deltas(deltas, swath)
    with using_threads(threads):
        soundings = retrieve_pass(swath, settings, atmospheres, fields, corrections, on_step)
    files = {
        "library_file": NONE if library is None or isinstance(library, Library) else os.path.abspath(library),
        "forecast": NONE if fields is None else os.path.abspath(fields.source),
    }
    return replace(soundings, attributes=soundings.attributes | files)


def warm_up(settings: Config, built_in_library: bool) -> None:
    """Load ahead of time what `retrieve` needs whatever the pass."""
    edition_of(settings)
    data_digests()
    topography.surface_at(0, 0)
    if built_in_library:
        load_library(None).digest  # noqa: B018  (it is computed once, and kept)


def resolve_config(
    config: Config | Mapping[str, Any] | FilePath | None, edition: str | None, oversample: bool | None
) -> Config:
    """The configuration that the arguments of `retrieve` amount to."""
    if isinstance(config, Mapping):
        config = config_from_table(config, edition)
    elif not isinstance(config, Config):
        config = load_config(config, edition)
    elif edition is not None and str(edition) != config.edition:
        raise InputError(f"the edition {edition} contradicts the configuration's, {config.edition}")
    return config if oversample is None else replace(config, boxes=replace(config.boxes, oversample=bool(oversample)))


def _forecast(forecast: Forecast | FilePath | None) -> Forecast | None:
    if not isinstance(forecast, str | os.PathLike):
        return forecast
    from threei.formats.fields.forecast import read_forecast

    return read_forecast(forecast)


def _deltas(deltas: Deltas | FilePath | None, swath: Swath) -> Deltas | None:
    if isinstance(deltas, str | os.PathLike):
        from threei.formats.products.deltas_file import read_deltas

        deltas = read_deltas(deltas)
    if deltas is not None:
        deltas.check(
            find_platform(swath.platform).name, [time for scans in swath.scans.values() for time in scans.time]
        )
    return deltas
