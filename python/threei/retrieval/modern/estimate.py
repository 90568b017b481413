"""The modern edition's results as the estimate that the product is made of, with the variables that are its own."""

from dataclasses import fields
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.quality import Quality
from threei.retrieval.estimate import Estimate, error_correlation
from threei.retrieval.modern.calibration import PREDICTORS, Calibration
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.results import Named
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.product_variables import VARIABLES
from threei.retrieval.screening.screen import LAND, SEA, SEA_ICE, SNOW, Screening


def make_estimate(
    found: Named, boxes: Boxes, screening: Screening, health: Health, calibration: Calibration, settings: ModernSettings
) -> Estimate:
    found["quality"][screening.quality & Quality.NO_DATA != 0] = 0  # that says it all
    quality, covariance = found["quality"] | screening.quality, found["layer_covariance"]
    found["usable_down_to"][quality != Quality.CLOUDY_WITHOUT_MICROWAVE] = np.nan
    own: dict[str, Array] = found | {
        "assumed_channel_bias": calibration.error,
        "assumed_noise_factor": health.noisiness,
        **{f"removed_bias_{name}": part for name, part in zip(PREDICTORS, calibration.coefficients, strict=True)},
        "removed_bias_pivot": calibration.usual,
        **({"layer_error_covariance": covariance} if settings.kernels else {}),
    }
    wet = np.isin(screening.surface_type, (SEA, SEA_ICE))
    kinds = np.where(wet, np.where(found["frozen"], SEA_ICE, SEA), np.where(found["white"], SNOW, LAND))
    named: dict[str, Any] = {item.name: found.pop(item.name) for item in fields(Estimate) if item.name in found}
    return Estimate(
        **named,
        surface_pressure=boxes.surface_pressure,
        buried_water=0.0,
        layer_temperature_error=np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)),
        error_correlation=error_correlation(covariance, quality == 0, screening.air_mass, named["cloudy"]),
        surface_type=np.where(np.isnan(found["radiance_misfit"]), screening.surface_type, kinds).astype(np.int8),
        errors={name.removesuffix("_error"): values for name, values in found.items() if name.endswith("_error")},
        extra={
            name: own[name] for name in VARIABLES if name in own and name not in named and not name.endswith("_error")
        },
    )
