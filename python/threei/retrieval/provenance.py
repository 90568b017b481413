"""The product's global attributes: what went into a run, so that it can be repeated."""

import json
import os
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from threei import __version__
from threei.core.arrays import Array
from threei.core.swath import Swath
from threei.formats.products.product import FORMAT_VERSION
from threei.library.atmospheres import Library
from threei.retrieval.config import Config

if TYPE_CHECKING:
    from threei.formats.products.deltas_file import Deltas

NONE = "none"  # of a forecast or deltas that the run did without


def _stamp(time: float) -> str:
    return datetime.fromtimestamp(round(time), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def global_attributes(
    swath: Swath,
    time: Array,
    config: Config,
    model_digest: str,
    library: Library,
    library_file: str | None,
    forecast_file: str | None,
    deltas: "Deltas | None",
) -> dict[str, Any]:
    """They hold no clock time or host name: the same run gives the same file."""
    instruments = {"HIRS": swath.hirs, "MSU": swath.msu, "AMSU-A": swath.amsua}
    return {
        "Conventions": "CF-1.8",
        "title": f"3I soundings from {swath.platform}",
        "source": "satellite retrieval by the Improved Initialization Inversion (3I)",
        "history": f"retrieved by threei {__version__}, edition {config.edition}",
        "format_version": np.int32(FORMAT_VERSION),
        "threei_version": __version__,
        "platform": swath.platform,
        "instrument": ", ".join(name for name, scans in instruments.items() if scans is not None),
        "edition": config.edition,
        "time_coverage_start": _stamp(time.min()),
        "time_coverage_end": _stamp(time.max()),
        "inputs": json.dumps(sorted(map(os.path.abspath, swath.sources))),
        "input_faults": "\n".join(swath.faults) or NONE,
        "library": library.name,
        "library_file": os.path.abspath(library_file) if library_file else NONE,
        "library_digest": library.digest,
        "forward_model_digest": model_digest,
        "forecast": os.path.abspath(forecast_file) if forecast_file else NONE,
        "calibrated": "yes" if deltas is not None and deltas.corrected.any() else "no",
        "deltas_file": NONE if deltas is None else deltas.source,
        "deltas": NONE if deltas is None else deltas.text,
        "configuration": config.text,
    }
