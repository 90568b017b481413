"""Print what the real passes show, without δ: channels left out on Metop-B, sea temperature on NOAA-15, and the
noisy Metop-A orbit. The COADS climatology comes from Debian's ferret-datasets.

python -m tools.measure.real_passes ../shared
"""

import argparse
from pathlib import Path

import netCDF4
import numpy as np

import threei
from threei.cli.example import OBSERVATIONS
from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.shipped import shipped
from threei.core.soundings import Soundings
from threei.forward.gases import co2_ppmv, ozone_ppmv
from threei.forward.model import States, forward_model
from threei.instruments.platforms import find_platform
from threei.library.extension import complete
from threei.retrieval.boxing.boxes import box_means, make_boxes
from threei.retrieval.config import EDITIONS, edition_config
from tools.build.packages import debian_package

NOAA_15, METOP_A = "NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz", "metop-a-hirs4-2018-11-22.bufr"
LEFT_OUT = ("amsua6", "amsua8")


def robust_spread(values: Array) -> float:
    return float(1.4826 * np.nanmedian(np.abs(values - np.nanmedian(values))))


def left_out_channels(edition: str) -> tuple[float, Array]:
    """The share of the example's boxes accepted, and observed less simulated (box, channel) K for `LEFT_OUT`."""
    swath = threei.read([shipped("example", name) for name in OBSERVATIONS])
    product = threei.retrieve(swath, edition=edition, config={"boxes": {"excluded_channels": list(LEFT_OUT)}})
    accepted, platform = product["quality"] == 0, find_platform(swath.platform)

    def of(name: str) -> Array:
        return product[name][accepted].astype(float)

    own_levels = np.isin(product["pressure"].astype(np.float32), PRESSURE.astype(np.float32))
    temperature, vapour, _ = complete(of("air_temperature")[:, own_levels], of("specific_humidity")[:, own_levels])
    skin = np.where(np.isnan(of("skin_temperature")), of("surface_air_temperature"), of("skin_temperature"))
    states = States(
        *(temperature, vapour, ozone_ppmv(of("latitude"), of("time")), of("surface_pressure"), skin),
        *(
            of("satellite_zenith_angle"),
            co2_ppmv(of("time")),
            np.nan_to_num(of("microwave_emissivity"), nan=0.8)[:, None],
        ),
    )
    boxes, channels = make_boxes(swath, edition_config(edition)), [platform.channels.index(name) for name in LEFT_OUT]
    observed = np.column_stack([box_means(boxes.spots.brightness_temperature[..., c], boxes.members) for c in channels])
    return float(accepted.mean()), observed[accepted.ravel()] - forward_model(platform).clear(states)[:, channels]


def sea_temperature_errors(product: Soundings) -> Array:
    """Skin temperature less COADS in K, in the accepted clear boxes over open sea."""
    sea = (product["quality"] == 0) & (product["cloudy"] == 0) & (product["surface_type"] == 0)
    sea &= product["water_fraction"] > 0.99
    month = np.datetime64(int(np.nanmedian(product["time"])), "s").astype("datetime64[M]").astype(int) % 12
    with netCDF4.Dataset(next(debian_package("ferret-datasets").rglob("coads_climatology.cdf"))) as coads:
        latitudes, longitudes = coads["COADSY"][:], coads["COADSX"][:]
        climate = np.ma.filled(coads["SST"][month], np.nan) + 273.15
    row = np.abs(product["latitude"][sea][:, None] - latitudes).argmin(axis=1)
    column = np.abs((product["longitude"][sea][:, None] - longitudes + 180) % 360 - 180).argmin(axis=1)
    errors = product["skin_temperature"][sea] - climate[row, column]
    return errors[np.isfinite(errors)]


def tropical_scatter(product: Soundings) -> tuple[float, float]:
    """Of 700-500 hPa in the tropics, where the air hardly varies: its spread, and its stated error, in K."""
    chosen = (product["quality"] == 0) & (np.abs(product["latitude"]) < 15)
    if chosen.sum() < 10:
        return np.nan, np.nan
    return float(np.nanstd(product["layer_temperature"][chosen, 2])), float(
        np.nanmean(product["layer_temperature_error"][chosen, 2])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the figures of the real passes, as Markdown.")
    parser.add_argument("shared", type=Path, help="the folder of reference data")
    folder = parser.parse_args().shared / "data" / "observations"
    orbits = {"NOAA-15": threei.read(folder / NOAA_15), "Metop-A": threei.read(folder / METOP_A)}
    rows: dict[str, list[str]] = {}
    for edition in EDITIONS:
        share, departures = left_out_channels(edition)
        cells = {"Metop-B: boxes accepted": f"{share:.0%}"}
        for name, values in zip(LEFT_OUT, departures.T, strict=True):
            cells[f"... {name} left out: bias, deviation, K"] = f"{np.nanmean(values):+.2f}, {np.nanstd(values):.2f}"
        for name, swath in orbits.items():
            product = threei.retrieve(swath, edition=edition)
            errors = sea_temperature_errors(product)
            cells[f"{name}: boxes accepted of {product['quality'].size}"] = str((product["quality"] == 0).sum())
            cells[f"... {name} sea less COADS: median, spread, K"] = (
                f"{np.median(errors):+.2f}, {robust_spread(errors):.2f}"
            )
            cells[f"... {name} tropical 700-500 hPa: scatter, stated error, K"] = "{:.2f}, {:.2f}".format(
                *tropical_scatter(product)
            )
        for label, cell in cells.items():
            rows.setdefault(label, []).append(cell)
    print("| | " + " | ".join(f"`{edition}`" for edition in EDITIONS) + " |\n|" + "---|" * (1 + len(EDITIONS)))
    for label, row in rows.items():
        print(f"| {label} | " + " | ".join(row) + " |")


if __name__ == "__main__":
    main()
