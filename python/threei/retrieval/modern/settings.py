"""The [modern] table."""

from dataclasses import dataclass, field
from typing import Any, Literal


def _ranged(default: float, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class ModernSettings:
    """Every value is ours. Most were chosen on simulated cases, with `tools/measure/compare_designs.py`.

    The start was trained on such cases, so where they hardly care, the value that trusts it less was taken.
    """

    first_guess: Literal["library", "forecast"] = "library"  # "forecast" takes its profiles into the prior
    self_calibration: bool = True  # estimate the pass's biases, and remove them
    kernels: bool = False  # add each box's averaging kernel and error covariance to the product

    neighbours: int = _ranged(250, 10, 1_000_000)  # library members in the circle; at most a quarter of the library
    latitude_weight: float = _ranged(0.1, 0, 10)  # K of search distance per degree
    elevation_weight: float = _ranged(0.01, 0, 10)  # K of search distance per hPa of surface pressure
    water_weight: float = _ranged(1.0, 0, 100)  # K of search distance between land and sea
    prior_inflation: float = _ranged(0.85, 0.01, 100)  # multiplies the covariance of the circle
    prior_floor: float = _ranged(0.7, 0.01, 100)  # K: variability added to the circle's, for what the library lacks
    start_share: float = _ranged(0.6, 0, 1)  # the prior lies this far from the circle's mean toward the start
    start_doubt: float = _ranged(2.0, 0.01, 100)  # multiplies the start's errors in the priors of surface and clouds

    first_steps: int = _ranged(1, 1, 20)  # Gauss-Newton steps on each box's own radiances
    last_steps: int = _ranged(1, 1, 20)  # and with what its neighbours say
    neighbour_trust: float = _ranged(0.7, 0, 1)  # evidence keeps this share from box to box; 0 retrieves each alone
    neighbour_weight: float = _ranged(0.35, 0, 1)  # of all that arrives, since neighbours' errors are partly alike
    least_step: float = _ranged(0.15, 0.01, 100)  # K per 100 km: the least that the air is taken to vary
    step_factor: float = _ranged(1.0, 0, 100)  # multiplies the variation that the boxes themselves show
    # Neighbours err alike, most of all near clouds and ground, so a share of the stated variance is the box's alone.
    lone_error_share_low: float = _ranged(0.5, 0, 1)  # below 500 hPa
    lone_error_share_high: float = _ranged(0.1, 0, 1)  # above 200 hPa

    clear_chance: float = _ranged(0.3, 0, 1)  # a box is clear if it is at least this likely to have a clear third
    amount_spread: float = _ranged(1.0, 0.01, 10)  # how far cloud amounts may move from their start
    cloud_optics_error: float = _ranged(0.1, 0, 1)  # of each channel's cloud signal
    humidity_cloud_limit: float = _ranged(0.6, 0, 1)  # effective cloud on every spot that hides skin and humidity

    model_error: float = _ranged(0.1, 0.001, 10)  # K, of the forward model in the temperature channels
    detect_bias: bool = True  # seek the pass's biases; false takes the radiances for exact
    detect_noise: bool = True  # widen the errors of channels noisier than specified
    forecast_air_error: float = _ranged(1.5, 0.01, 100)  # K, at 1000 hPa
    forecast_sea_error: float = _ranged(0.6, 0.01, 100)  # K
    forecast_pressure_error: float = _ranged(3.0, 0.01, 100)  # hPa
    forecast_temperature_error: float = _ranged(1.0, 0.01, 100)  # K, as first guess; more above 30 hPa
    forecast_humidity_error: float = _ranged(0.25, 0.001, 10)  # of ln q, as first guess
    forecast_error_depth: float = _ranged(0.3, 0.01, 10)  # in ln p, over which those errors are alike

    misfit_limit: float = _ranged(4.0, 0, 1e9)  # mean squared residual, in units of its expected value
    surprise_limit: float = _ranged(80.0, 0, 1e9)  # squared Mahalanobis distance from the first guess
    distance_limit: float = _ranged(25.0, 0, 1e9)  # K, to the closest member of the library
    rain_chance: float = _ranged(0.2, 0, 1)  # of over 0.1 kg m-2 of rain, above which a box is flagged
    rain_liquid: float = _ranged(0.8, 0, 1e9)  # kg m-2 of liquid water, above which it rains
    rain_scattering: float = _ranged(0.15, 0, 1)  # likewise, the share of 183 GHz that falling ice turns back
    rain_emission: float = _ranged(0.06, 0, 1)  # likewise, the emissivity that showers seem to add to the open sea
