"""Build data/ozone.npz, monthly zonal means on the 45 levels, from the CMIP7 climatology in jcm."""

import netCDF4
import numpy as np

from threei.core.levels import PRESSURE
from tools.build.packages import DATA, python_package

LATITUDES = np.arange(-90.0, 91, 5)


def main() -> None:
    with netCDF4.Dataset(python_package("jcm", "3.0.0") / "jcm/data/bc/t63/ozone.nc") as source:
        source.set_auto_mask(False)
        log_ozone = np.log(1e6 * source["O3"][:].mean(axis=-1))  # (month, level, latitude)
        log_pressure, latitude = np.log(source["level_pressure_pa"][:] / 100), source["lat"][:]
    order = np.argsort(latitude)
    log_ozone = np.apply_along_axis(lambda row: np.interp(LATITUDES, latitude[order], row[order]), 2, log_ozone)
    log_ozone = np.apply_along_axis(lambda column: np.interp(np.log(PRESSURE), log_pressure, column), 1, log_ozone)
    np.savez(DATA / "ozone.npz", latitude=LATITUDES, ppmv=np.exp(log_ozone).transpose(0, 2, 1).astype(np.float32))


if __name__ == "__main__":
    main()
