"""The [modern] table: the choices that are a user's. Numbers that were fitted are in `errors.py`."""

from dataclasses import dataclass, field
from typing import Any, Literal


def _ranged(default: float, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class ModernSettings:
    """The defaults are ours."""

    first_guess: Literal["library", "forecast"] = "library"  # "forecast" takes its profiles into the prior
    kernels: bool = False  # add each box's averaging kernel and error covariance to the product
    detect_bias: bool = True  # seek the channels' biases; false takes the radiances for exact
    self_calibration: bool = True  # remove the biases that are found; false only widens the errors for them
    against_climate: bool = False  # seek them against the reanalysis of the pass's own month
    detect_noise: bool = True  # measure each channel's noise; false takes it as specified
    neighbour_trust: float = _ranged(0.7, 0, 1)  # share of its information that passes a box; 0 retrieves each alone

    forecast_temperature_error: float = _ranged(1.0, 0.01, 100)  # K, of a forecast's profile; more above 30 hPa
    forecast_humidity_error: float = _ranged(0.25, 0.001, 10)  # of ln q in a forecast's profile
    forecast_sea_error: float = _ranged(0.6, 0.01, 100)  # K, of a forecast's sea temperature

    clear_chance: float = _ranged(0.3, 0, 1)  # a box is clear if it is at least this likely to have a clear tercile
    humidity_cloud_limit: float = _ranged(0.6, 0, 1)  # effective cloud on every spot that hides skin and humidity
    misfit_limit: float = _ranged(6.0, 0, 1e9)  # a box with a greater `radiance_misfit` is rejected
    rain_chance: float = _ranged(0.2, 0, 1)  # a box that is likelier than this to hold 0.1 kg m-2 of rain is rejected
    rain_liquid: float = _ranged(0.8, 0, 1e9)  # kg m-2: so is a box with more liquid water than this
