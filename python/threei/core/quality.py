"""The bits of `quality`. A box with none of them is accepted."""

from enum import IntFlag


class Quality(IntFlag):
    NO_DATA = 1 << 0  # no located spot with enough usable channels
    CLOUDY_WITHOUT_MICROWAVE = 1 << 1
    OUTSIDE_TABLES = 1 << 2  # zenith angle or surface pressure beyond the forward model
    FORECAST_MICROWAVE = 1 << 3  # the microwave channels disagree with the forecast's (1988, 2.9)
    PROXIMITY_DISTANCE = 1 << 4  # first class: nothing in the library is close
    CHANNEL_DEPARTURE = 1 << 5  # first class: a channel is far from its first guess
    PROFILE_DEPARTURE = 1 << 6  # second class: the profile is far from its first guess
    SMALL_CIRCLE = 1 << 7  # third class: too few members in the distance circle
    UPPER_LOWER = 1 << 8  # the upper and lower profile moved too differently (Scott 1988, 8.2)
    RAIN = 1 << 9  # 1989, 5.3
    RADIANCE_MISFIT = 1 << 10  # the result does not reproduce the observations
    INVERSION_FAILED = 1 << 11  # a singular matrix or an unphysical result
