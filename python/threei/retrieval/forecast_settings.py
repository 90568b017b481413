"""The [forecast] table: which forecasts are taken, and the check of the microwave channels against them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ForecastSettings:
    """The papers give none of these figures."""

    # Hours between a box and the nearest time of the forecast; the default admits fields that are 12 hours apart.
    max_time_difference: float = field(default=6.0, metadata={"range": (0, 240)})
    microwave_check: bool = True  # hold MSU against a forecast's whole profiles (1988, 2.9)
    # K, for MSU 2, 3 and 4: several times the error of a forecast, plus an uncorrected bias.
    microwave_limits: tuple[float, float, float] = field(default=(5.0, 5.0, 6.0), metadata={"range": (0.1, 100)})
