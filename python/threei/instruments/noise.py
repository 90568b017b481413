"""The specified noise of one spot."""

import tomllib
from functools import cache

import numpy as np

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.instruments.platforms import Platform


@cache
def specified_noise(platform: Platform) -> tuple[Array, Array]:
    """One standard deviation: of the 19 HIRS radiances in mW m-2 sr-1 (cm-1)-1, and of the microwave channels in K."""
    table = tomllib.loads(shipped("noise.toml").read_text(encoding="utf-8"))
    return np.array(table["hirs"]), np.array(table[platform.microwave])
