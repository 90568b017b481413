"""The 3I retrieval, step by step (Chedin 1988, section 2)."""

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from threei.core import topography
from threei.core.arrays import FilePath
from threei.core.boxes import Boxes
from threei.core.errors import InputError
from threei.core.kernels import using_threads
from threei.core.progress import Step, log_step
from threei.core.quality import Quality
from threei.core.soundings import Soundings
from threei.core.swath import Swath
from threei.formats.products.library_file import load_library
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.assembly import product_variables
from threei.retrieval.boxing.boxes import make_boxes, remove_deltas
from threei.retrieval.boxing.mapping import microwave_noisiness
from threei.retrieval.config import Config, config_from_table, load_config
from threei.retrieval.forecast_check import disagrees_with_forecast
from threei.retrieval.provenance import global_attributes
from threei.retrieval.screening.screen import air_masses, screen

if TYPE_CHECKING:
    from threei.formats.fields.forecast import Forecast
    from threei.formats.products.deltas_file import Deltas

STEPS = 4  # calls of `on_step`


def retrieve(
    swath: Swath,
    *,
    edition: str | None = None,
    library: Library | FilePath | None = None,
    forecast: "Forecast | FilePath | None" = None,
    deltas: "Deltas | FilePath | None" = None,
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
    model = forward_model(find_platform(swath.platform))
    if corrections is not None and (corrections.gamma != 1).any():
        model = model.with_gamma(corrections.gamma)

    with using_threads(threads):
        on_step("making boxes")
        boxes = make_boxes(swath, settings, fields)
        if corrections is not None:
            boxes = _calibrated(boxes, corrections, model, atmospheres)

        on_step("finding air masses, surfaces and clouds")
        screening = screen(boxes, model, atmospheres, settings)
        screening = replace(screening, microwave_noisiness=microwave_noisiness(swath))

        on_step("searching the library and inverting")
        estimate = _method(settings).invert(boxes, screening, model, atmospheres, settings)

        on_step("checking, and deriving the product")
        quality = (screening.quality | estimate.quality).astype(np.int32)
        quality[(quality == 0) & ~np.isfinite(estimate.temperature).all(axis=1)] = Quality.INVERSION_FAILED
        if boxes.background is not None and settings.forecast.microwave_check:
            disagrees = disagrees_with_forecast(boxes, screening.air_mass, model, atmospheres, settings.forecast)
            quality[disagrees] |= Quality.FORECAST_MICROWAVE
        variables = product_variables(boxes, screening, estimate, quality, settings.derived)

    library_file = None if library is None or isinstance(library, Library) else os.fspath(library)
    forecast_file = None if fields is None else fields.source
    record = global_attributes(
        swath, boxes.time, settings, model.digest, atmospheres, library_file, forecast_file, corrections
    )
    return Soundings(variables, record)


def _method(settings: Config) -> Any:
    return import_module(f"threei.retrieval.{'modern' if settings.edition == 'modern' else 'classic'}.inversion")


def warm_up(settings: Config, built_in_library: bool) -> None:
    """Load ahead of time what `retrieve` needs whatever the pass."""
    _method(settings)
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


def _forecast(forecast: "Forecast | FilePath | None") -> "Forecast | None":
    if not isinstance(forecast, str | os.PathLike):
        return forecast
    from threei.formats.fields.forecast import read_forecast

    return read_forecast(forecast)


def _deltas(deltas: "Deltas | FilePath | None", swath: Swath) -> "Deltas | None":
    if isinstance(deltas, str | os.PathLike):
        from threei.formats.products.deltas_file import read_deltas

        deltas = read_deltas(deltas)
    if deltas is not None:
        deltas.check(swath.platform, () if swath.hirs is None else swath.hirs.time)
    return deltas


def _calibrated(boxes: Boxes, deltas: "Deltas", model: ForwardModel, library: Library) -> Boxes:
    """δ by air mass needs the air mass, which is found after the rest of δ has gone."""
    corrected = remove_deltas(boxes, deltas)
    return remove_deltas(boxes, deltas, air_masses(corrected, model, library)) if deltas.by_air_mass else corrected
