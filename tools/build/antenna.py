"""Build data/antenna.npz from the antenna efficiencies in CRTM's coefficient files.

python -m tools.build.antenna ../shared/data/antenna-efficiencies.nc ../shared/data/centres/amsua_metop-c.ACCoeff.nc

The first file has a group for each sensor. Any others are in CRTM's own format for one sensor, ACCoeff.
"""

import sys
from typing import Any

import netCDF4
import numpy as np

from threei.instruments.platforms import find_platform
from tools.build.packages import DATA


def _key(sensor: str) -> str:
    """From CRTM's name, such as amsua_n19."""
    instrument, satellite = sensor.split("_")
    return f"{instrument} {find_platform(satellite.replace('n', 'noaa')).name}"


def main() -> None:
    tables: dict[str, Any] = {}
    with netCDF4.Dataset(sys.argv[1]) as source:
        source.set_auto_mask(False)
        for name, group in source.groups.items():
            tables[_key(name)] = np.stack([group["earth"][:] + group["platform"][:], group["space"][:]])
    for path in sys.argv[2:]:
        with netCDF4.Dataset(path) as source:
            earth, platform, space = (source[f"A_{name}"][:].filled().T for name in ("earth", "platform", "space"))
            tables[_key(source.Sensor_Id)] = np.stack([earth + platform, space]).astype(np.float32)
    np.savez_compressed(DATA / "antenna.npz", **tables)


if __name__ == "__main__":
    main()
