"""`threei.retrieve`: the pipeline, with the reading of the files that it is given."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from threei.api.deltas import GivenDeltas, choose_deltas, load_deltas
from threei.core import topography
from threei.core.arrays import FilePath
from threei.core.console.progress import Step, log_step
from threei.core.errors import InputError
from threei.core.kernels import aside, using_threads
from threei.core.shipped import data_digests
from threei.core.soundings import NONE, Soundings
from threei.core.swath import Swath
from threei.formats.paths import Paths
from threei.formats.products.config_file import load_config
from threei.formats.products.library_file import load_library
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.config import Config, config_from_table
from threei.retrieval.forecast import Forecast

if TYPE_CHECKING:
    import xarray

    from threei.retrieval.pipeline import Spill

GivenConfig = Config | Mapping[str, Any] | FilePath
FirstGuess = Literal["library", "forecast"]


def retrieve(
    swath: Swath,
    *,
    edition: str | None = None,
    library: Library | FilePath | None = None,
    forecast: "Forecast | Paths | xarray.Dataset | None" = None,
    deltas: GivenDeltas | None = None,
    config: GivenConfig | None = None,
    threads: int | None = None,
    oversample: bool | None = None,
    first_guess: FirstGuess | None = None,
    kernels: bool | None = None,
    self_calibration: bool | None = None,
    against_climate: bool | None = None,
    on_step: Step = log_step,
) -> Soundings:
    """Soundings from one pass, as `threei.read` gives it. Raises InputError for unusable input.

    `config` is a TOML file, a product, or a dictionary laid out as the TOML. `edition` ("modern", "1989" or "1988"),
    `oversample` and the modern edition's `first_guess`, `kernels`, `self_calibration` and `against_climate`
    override it.
    `forecast` is files, folders or an `xarray.Dataset`. `deltas` is files, folders, results of `calibrate`, or a
    dictionary such as {"hirs5": 0.4}, in K; of several, the pass takes its platform's that lie nearest in time.
    Results do not depend on `threads`. `on_step` is called with the name of each step as it begins.
    """
    if not isinstance(swath, Swath):
        raise TypeError(f"retrieve takes the Swath that threei.read returns, not {type(swath).__name__}")
    settings = resolve_config(config, edition, oversample, first_guess, kernels, self_calibration, against_climate)
    return retrieve_with(settings, swath, library, forecast, deltas, threads, on_step)


def retrieve_with(
    settings: Config,
    swath: Swath,
    library: Library | FilePath | None,
    forecast: "Forecast | Paths | xarray.Dataset | None",
    deltas: GivenDeltas | None,
    threads: int | None,
    on_step: Step,
    spill: "Spill | None" = None,
) -> Soundings:
    check_first_guess(settings, forecast)
    platform = find_platform(swath.platform).name
    time = np.concatenate([[], *(scans.time for scans in swath.scans.values())])
    if not time.size:
        raise InputError(f"{', '.join(swath.sources) or 'the swath'}: no scan lines")
    atmospheres = library if isinstance(library, Library) else load_library(library)
    fields = corrections = None
    if forecast is not None:
        fields = load_forecast(forecast).during(time.min(), time.max(), settings.forecast.max_time_difference)
    if deltas is not None:
        corrections = choose_deltas(load_deltas(deltas, platform), platform, time.min(), time.max())
        corrections.check(platform, time)
    from threei.retrieval.pipeline import retrieve_pass  # late, so that `warm_up` can import it

    with using_threads(threads), aside(data_digests):
        soundings = retrieve_pass(swath, settings, atmospheres, fields, corrections, on_step, spill)
    files = {
        "library_file": NONE if library is None or isinstance(library, Library) else os.path.abspath(library),
        "forecast": NONE
        if fields is None
        else "\n".join(map(os.path.abspath, fields.sources)) or "a dataset in memory",
    }
    return replace(soundings, attributes=soundings.attributes | files)


def load_forecast(forecast: "Forecast | Paths | xarray.Dataset") -> Forecast:
    from threei.formats.fields.forecast import read_forecast

    return forecast if isinstance(forecast, Forecast) else read_forecast(forecast)


def check_first_guess(settings: Config, forecast: object) -> None:
    if forecast is None and settings.as_table().get("modern", {}).get("first_guess") == "forecast":
        raise InputError("the first guess is to be the forecast, but there is none: give --forecast")


def warm_up(settings: Config) -> None:
    """Load what `retrieve` needs whatever the pass, while a child process reads it."""
    with aside(lambda: topography.surface_at(0, 0)):  # inflating releases the GIL
        from threei.retrieval.pipeline import edition_of

        edition_of(settings)


def load_tables(settings: Config, built_in_library: bool) -> None:
    """Likewise, while the pass is checked."""
    if built_in_library:
        load_library(None).digest  # noqa: B018  (it is computed once, and kept)
    from threei.retrieval.pipeline import edition_of

    edition_of(settings).load_tables()


def resolve_config(
    config: GivenConfig | None,
    edition: str | None = None,
    oversample: bool | None = None,
    first_guess: FirstGuess | None = None,
    kernels: bool | None = None,
    self_calibration: bool | None = None,
    against_climate: bool | None = None,
) -> Config:
    """The configuration that the arguments of `retrieve` amount to."""
    if isinstance(config, Mapping):
        config = config_from_table(config, edition)
    elif not isinstance(config, Config):
        config = load_config(config, edition)
    elif edition is not None and str(edition) != config.edition:
        raise InputError(f"the edition {edition} contradicts the configuration's, {config.edition}")
    calibrating = self_calibration or against_climate
    if config.edition != "modern" and (kernels or calibrating or first_guess == "forecast"):
        asked = "--kernels" if kernels else "self-calibration" if calibrating else "--first-guess forecast"
        raise InputError(
            f"{asked} belongs to the modern edition: {config.edition} takes its first guess from the library and the "
            "radiances as given, and has no averaging kernels"
        )
    switches = {
        "boxes": {"oversample": oversample},
        "modern": {"kernels": kernels, "self_calibration": self_calibration, "against_climate": against_climate},
    }
    table: dict[str, dict[str, Any]] = {
        step: {name: bool(on) for name, on in values.items() if on is not None} for step, values in switches.items()
    }
    if first_guess is not None:
        table["modern"]["first_guess"] = first_guess
    return config.with_values(table)
