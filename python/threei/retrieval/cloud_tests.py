"""Cloud detection: the appendix of Chedin (1988), and the sea-ice test of 1989."""

from enum import IntFlag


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
