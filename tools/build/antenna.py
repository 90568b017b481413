"""Build data/antenna.npz from the antenna efficiencies in CRTM's spectral coefficient files.

python -m tools.build.antenna ../shared/data/antenna-efficiencies.nc
"""

import sys
from typing import Any

import netCDF4
import numpy as np

from threei.instruments.platforms import find_platform
from tools.build.packages import DATA


def main() -> None:
    tables: dict[str, Any] = {}
    with netCDF4.Dataset(sys.argv[1]) as source:
        source.set_auto_mask(False)
        for name, group in source.groups.items():
            instrument, satellite = name.split("_")
            platform = find_platform(satellite.replace("n", "noaa")).name
            tables[f"{instrument} {platform}"] = np.stack([group["earth"][:] + group["platform"][:], group["space"][:]])
    np.savez_compressed(DATA / "antenna.npz", **tables)


if __name__ == "__main__":
    main()
