"""The specified noise of one spot."""

from functools import cache

from threei.core.arrays import Array
from threei.instruments.platforms import Platform


@cache
def specified_noise(platform: Platform) -> tuple[Array, Array]:
    """One standard deviation: of the 19 HIRS radiances in mW m-2 sr-1 (cm-1)-1, and of the microwave channels in K."""
    noise, infrared = platform.channels.column("noise"), platform.channels.infrared
    return noise[infrared], noise[~infrared]
