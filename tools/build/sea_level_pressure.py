"""Build data/sea_level_pressure.toml, annual zonal means, from the COADS climatology in ferret-datasets."""

import netCDF4
import numpy as np

from tools.build.packages import DATA, debian_package

LATITUDES = np.arange(-75, 90, 10)  # the middles of the bands; there is no sea further south


def main() -> None:
    path = debian_package("ferret-datasets") / "usr/share/ferret-vis/data/coads_climatology.cdf"
    with netCDF4.Dataset(path) as source:
        pressure, latitude = source["SLP"][:], source["COADSY"][:]  # (month, latitude, longitude)
    zonal = pressure.mean(axis=(0, 2))
    means = [round(float(zonal[np.abs(latitude - middle) < 5].mean())) for middle in LATITUDES]
    (DATA / "sea_level_pressure.toml").write_text(
        "# hPa: annual means of the COADS climatology in bands of 10 degrees.\n"
        f"latitude = {LATITUDES.tolist()}\npressure = {means}\n",
        encoding="utf-8",
    )


if __name__ == "__main__":
    main()
