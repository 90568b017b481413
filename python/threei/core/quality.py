"""The bits of `quality`, `cloud_tests` and `flux_quality`."""

from enum import IntFlag


class Quality(IntFlag):
    """A box with none of them is accepted."""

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


class CloudTest(IntFlag):
    """The tests that fired on a spot. The first two declare it clear, the others cloudy."""

    HOT_SURFACE = 1 << 0  # A1.1
    SNOW = 1 << 1  # A1.2
    MICROWAVE_WINDOW = 1 << 2  # A2.1
    ALBEDO = 1 << 3  # A2.2
    WINDOW_CHANNELS = 1 << 4  # A2.3
    INTERCHANNEL_REGRESSION = 1 << 5  # A2.4
    SURFACE_TEMPERATURE = 1 << 6  # A2.5
    LOW_CLOUD = 1 << 7  # A2.6
    ADJACENT_SPOTS = 1 << 8  # A2.7
    MAXIMUM_VALUE = 1 << 9  # A2.8
    CLOUD_OVER_SEA_ICE = 1 << 10  # 1989, 4 i
    NO_WINDOW_CHANNEL = 1 << 11  # nothing sees the surface, so the spot cannot be shown to be clear


class FluxQuality(IntFlag):
    """The first three leave a box without fluxes. The others say how its fluxes were made."""

    NOT_RETRIEVED = 1 << 0  # a rejected box, or an empty cell
    MISSING_INPUT = 1 << 1  # a dead channel, or humidity that cloud hides
    OUTSIDE_RANGE = 1 << 2  # of the network's training, or of what RRTMG can take
    CLOUD_CLEARED = 1 << 3
    WATER_ADJUSTED = 1 << 4
