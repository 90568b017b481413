"""The modern edition's results as the estimate that the product is made of, with the variables that are its own."""

from dataclasses import fields
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.quality import Quality
from threei.core.soundings import Variable
from threei.retrieval.estimate import Estimate, error_correlation
from threei.retrieval.modern.calibration import PREDICTORS, Calibration
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.results import Named
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.screening.screen import LAND, SEA, SEA_ICE, SNOW, Screening

_BOX, _CHANNEL, _LAYERS = ("box",), ("channel",), ("box", "layer", "other_layer")
# Dimensions, units and long name.
OWN_VARIABLES = {
    "clear_probability": (_BOX, "1", "chance of a clear third of the box"),
    "cloud_liquid_water_path": (_BOX, "kg m-2", "liquid water of the clouds, over open water"),
    "usable_down_to": (_BOX, "hPa", "in a box rejected only for cloud, the pressure above which temperatures hold"),
    "radiance_misfit": (_BOX, "1", "mean squared residual over its expected value"),
    "radiance_residual": ((*_BOX, *_CHANNEL), "K", "observed less computed brightness temperature"),
    "degrees_of_freedom": (_BOX, "1", "trace of the averaging kernel of the layer temperatures"),
    "layer_averaging_kernel": (_LAYERS, "1", "response of the layer's temperature to that of the other layer"),
    "layer_error_covariance": (_LAYERS, "K2", "covariance of the errors of the layer temperatures"),
    "assumed_channel_bias": (_CHANNEL, "K", "standard deviation allowed for miscalibration"),
    "assumed_noise_factor": (_CHANNEL, "1", "noise assumed, over the specified"),
    "removed_bias_offset": (_CHANNEL, "K", "self-calibration: bias removed everywhere"),
    "removed_bias_tilt": (_CHANNEL, "K", "self-calibration: times x, which runs from -1 to 1 across the scan"),
    "removed_bias_bow": (_CHANNEL, "K", "self-calibration: times x squared less 1/3"),
    "removed_bias_gain": (_CHANNEL, "K", "self-calibration: for each 20 K above removed_bias_pivot"),
    "removed_bias_daylight": (_CHANNEL, "K", "self-calibration: times the root of the solar zenith angle's cosine"),
    "removed_bias_pivot": (_CHANNEL, "K", "self-calibration: brightness temperature at which the gain adds nothing"),
}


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
            name: Variable(dimensions, own[name].astype(np.float32), {"long_name": long_name, "units": units})
            for name, (dimensions, units, long_name) in OWN_VARIABLES.items()
            if name in own
        },
    )
